"""`aggregator solve` on 1,000 generated vehicles, against CBC on the model as printed."""

import json
import sys
import tempfile
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from aggregator.estimation.robust import History
from aggregator.methods.registry import best_plan
from jobs.research.cases import read_case
from tests.benchmarks.measuring import measure
from tests.support.fleets import case_of, generated
from tests.support.installations import COMMAND
from tests.support.printed_model import printed_model

VEHICLES = 1000
FEEDER_KW = {"regular": 2000, "sparse": 1200}
PRINTED_LIMIT_SECONDS = 900


def solvable_as_printed(brief):
    """The first vehicles that need no repair. A single other makes that model infeasible."""
    unlimited = replace(brief, terms=replace(brief.terms, feeder_kw=np.inf))
    is_served = best_plan("hf", unlimited).unmet_kwh == 0
    is_seen_away = brief.parameters.available_periods < len(brief.forecast_eur_per_mwh)
    rows = np.flatnonzero(is_served & is_seen_away)[:VEHICLES]
    assert len(rows) == VEHICLES
    history = History(*(by_week[:, rows] for by_week in vars(brief.history).values()))
    return replace(brief, fleet=brief.fleet.take(rows), history=history)


def solve_printed(path):
    model = printed_model(read_case(Path(path)).brief())
    began = time.perf_counter()
    status = model.optimize(max_seconds=PRINTED_LIMIT_SECONDS)
    seconds = time.perf_counter() - began
    print(json.dumps([seconds, status.name, model.objective_value]))


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.json"
        fleets = product(("regular", "sparse"), (1, 0), (60, 15), (False, True))
        for habit, v2g, minutes, limited in fleets:
            feeder_kw = FEEDER_KW[habit] if limited else np.inf
            brief, _ = generated(VEHICLES + 100, habit, v2g, minutes, feeder_kw=feeder_kw)
            path.write_text(json.dumps(case_of(solvable_as_printed(brief))))
            runs = [measure(folder, COMMAND, "solve", path, "--json") for _ in range(3)]
            ours = sorted(runs, key=lambda run: run.seconds)[1]
            answer = json.loads(ours.output)
            print(
                f"{habit}, V2G {v2g:.0%}, {minutes} min, feeder {feeder_kw} kW: {ours}, "
                f"{answer['objective_eur']:.4f} EUR, gap {answer['gap']:.0e}",
                flush=True,
            )
            if (habit, v2g, minutes) == ("regular", 1, 60):
                printed = measure(Path.cwd(), sys.executable, "-m", __name__, path)
                seconds, status, objective = json.loads(printed.output.splitlines()[-1])
                print(
                    f"  as printed: {seconds:.1f} s in CBC, {printed.gigabytes:.2f} GB, {status} "
                    f"at {objective} EUR; {seconds / ours.seconds:.0f} times as long",
                    flush=True,
                )
        runs = sorted(measure(folder, COMMAND, "--help").seconds for _ in range(9))
        print(f"--help: {runs[4]:.2f} s")


if __name__ == "__main__":
    solve_printed(sys.argv[1])
