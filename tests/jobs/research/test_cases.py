import json

import pytest

from aggregator.errors import InputError
from aggregator.solver import Solver
from jobs.research.cases import read_case, settle_case, solve_case
from tests.support.fleets import brief_of, case_of, fleet_of
from tests.support.installations import run_command
from tests.support.shared import SHARED, needs_shared


@pytest.fixture
def case():
    case = case_of(brief_of(fleet_of(), [[[1, 1, 1, 0]] * 4], 15, [30, 10, 20, 1]))
    case["vehicles"][0]["actual"] = {"available": [0, 1, 0, 0], "driving_kwh": [0, 0, 0, 12]}
    return {**case, "position_kw": [0, 10, 5, 0], "expected": {"hf": 99}}


def written(folder, case, encoding="utf-8"):
    (folder / "case.json").write_text(json.dumps(case), encoding=encoding)
    return folder / "case.json"


@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("cases/*.json")), ids=lambda path: path.stem)
def test_the_reference_cases_are_met(path):
    case, expected = read_case(path), json.loads(path.read_text())["expected"]
    found = {
        method: solve_case(case, method, Solver())["objective_eur"] for method in ("hf", "df", "sf")
    }
    found["feasibility"] = settle_case(case, Solver())["penalty_eur"]
    expected["feasibility"] = expected["feasibility"]["penalty_eur"]
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-3)


def test_the_command_prints_one_document_and_needs_no_installation(tmp_path, case):
    path = written(tmp_path, case, "utf-16")
    solved = json.loads(run_command(tmp_path, "solve", path, "--engine", "cbc", "--json").stdout)
    assert (solved["objective_eur"], solved["position_kw"]) == (pytest.approx(0.2), [0, 10, 5, 0])
    settled = json.loads(run_command(tmp_path, "solve", path, "--settle", "--json").stdout)
    assert (settled["penalty_eur"], settled["unmet_kwh"]) == pytest.approx((4000, 2))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda case: case.pop("period_minutes"), "period_minutes: Field required"),
        (lambda case: case["prices_eur_per_mwh"].append(float("nan")), r"prices_eur_per_mwh\[4\]"),
        (lambda case: case["position_kw"].pop(), "position_kw must have 4 values"),
        (lambda case: case["vehicles"][0].update(efficiency=95), r"vehicles\[0\].efficiency"),
        (lambda case: case["vehicles"][0].update(initial_kwh=101), "initial_kwh"),
        (lambda case: case["vehicles"][0]["history"][2]["available"].pop(), r"vehicles\[0\] must"),
        (lambda case: case["vehicles"][0].pop("history"), "no history"),
    ],
)
def test_a_faulty_case_is_refused_by_name(tmp_path, case, spoil, message):
    spoil(case)
    with pytest.raises(InputError, match=message):
        read_case(written(tmp_path, case)).brief()
