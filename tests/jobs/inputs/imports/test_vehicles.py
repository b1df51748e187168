"""Vehicle lists, declarations, retirement and erasure."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from aggregator.errors import InputError
from aggregator.fleet.log import Statement
from jobs.inputs import vehicles
from tests.support.inputs import HEADER, NOW, utc

MONDAY = datetime(2027, 1, 4, tzinfo=UTC)
DAY = timedelta(days=1)
DECLARATIONS = "vehicle_id,statement,start,end,energy_kwh\n"


def test_a_missing_column_keeps_a_value_and_an_empty_cell_clears_it(any_desk):
    any_desk.load("vehicles", "vehicle_id,charge_kw,max_kwh\na,11,60\nb,11,60\n")
    result = any_desk.load(
        "vehicles", "Car;Charge power (W);Colour\na;;red\nb;11000;red\nc;3700;\n"
    )
    assert (result.added, result.updated, result.unchanged) == (1, 1, 1)
    assert "'Colour'" in result.notes[0]
    fleet = any_desk.log().fleet
    np.testing.assert_equal([fleet.charge_kw, fleet.max_kwh], [[np.nan, 11, 3.7], [60, 60, np.nan]])


def test_impossible_vehicles_are_rejected(desk):
    desk.load("vehicles", "vehicle_id,max_kwh\nsmall,20\n")
    rows = {
        "a,7400,,,": "charge_kw",
        "b,,-1,,": "min_kwh",
        "c,,,95,": "0.95",
        "d,,10,,5": "initial_kwh",
        "small,,30,,": "max_kwh is not above min_kwh",
        ",11,,,": "no vehicle id",
        "e,11,,,": "a later row",
    }
    text = "vehicle_id,charge_kw,min_kwh,efficiency,initial_kwh\n" + "\n".join(rows) + "\ne,22,,,\n"
    assert desk.load("vehicles", text).added == 1
    assert all(cause in desk.rejects()[line] for line, cause in enumerate(rows.values(), 2))
    assert desk.log().fleet.charge_kw[0] == 22


def test_declarations_from_a_file(any_desk):
    any_desk.load("vehicles", "vehicle_id\na\n")
    text = DECLARATIONS + (
        "a,Away,2027-01-04,2027-01-05,\n"
        "a,plugged in,2027-01-04 18:00,2027-01-05 07:00,\n"
        "a,needs,2027-01-04 18:00,2027-01-05 07:00,30\n"
        "a,needs,2027-01-04,2027-01-05,\n"
        "a,asleep,2027-01-04,2027-01-05,\n"
        "typo,away,2027-01-04,2027-01-05,\n"
    )
    assert any_desk.load("declarations", text).rejected == 3
    before = any_desk.everything()
    assert any_desk.load("declarations", text).unchanged == 3
    assert any_desk.everything() == before
    found = any_desk.log().declarations
    assert list(found.statement) == ["away", "plugged", "needs"]
    assert (utc(found.start[0]), utc(found.end[0])) == ("2027-01-03 23:00", "2027-01-05 23:00")
    assert found.energy_kwh[2] == 30


def test_saying_it_again_counts_only_after_something_else_was_said(any_desk):
    any_desk.load("vehicles", "vehicle_id\na\n")

    def say(statement, at=NOW):
        return vehicles.declare(any_desk.installation, at, "a", statement, MONDAY, MONDAY + DAY)

    order = [Statement.AWAY, Statement.AWAY, Statement.PLUGGED, Statement.AWAY, Statement.AWAY]
    assert [say(statement) for statement in order] == [True, False, True, True, False]
    assert say(Statement.AWAY, at=NOW - DAY)
    assert vehicles.withdraw(any_desk.installation, "a", MONDAY + DAY, MONDAY + 2 * DAY) == 0
    assert vehicles.withdraw(any_desk.installation, "a", MONDAY, MONDAY + DAY) == 4


def test_a_declaration_after_the_gate_warns(desk, caplog):
    desk.load("vehicles", "vehicle_id\na\n")
    vehicles.declare(desk.installation, MONDAY, "a", Statement.AWAY, MONDAY, MONDAY + DAY)
    assert "gate for 2027-01-04 has closed" in caplog.text
    assert (
        "gate"
        in desk.load("declarations", DECLARATIONS + "a,away,2024-01-01,2024-01-02,").notes[-1]
    )


def test_a_retirement_outlasts_a_new_vehicle_list(any_desk):
    any_desk.load("sessions", HEADER + "a,2024-03-04T18:00Z,2024-03-05T06:00Z,10\n")
    vehicles.retire(any_desk.installation, ["a"], MONDAY)
    any_desk.load("vehicles", "vehicle_id,charge_kw\na,11\n")
    assert any_desk.log().retired_at[0] == MONDAY.timestamp()
    vehicles.retire(any_desk.installation, ["a"], None)
    log = any_desk.log()
    assert (log.retired_at[0], log.fleet.charge_kw[0], len(log.sessions)) == (np.inf, 11, 1)
    with pytest.raises(InputError, match="no vehicle 'b'"):
        vehicles.retire(any_desk.installation, ["a", "b"], MONDAY)


def test_erasing_leaves_no_trace_and_spares_the_others(any_desk):
    for name in ("secret_1", "secretX1"):
        any_desk.load("vehicles", f"vehicle_id\n{name}\n")
        any_desk.load("declarations", DECLARATIONS + f"{name},away,2027-01-04,2027-01-05,\n")
        rows = f'{name},2024-03-04T18:00Z,,\n{name},never,,\n"{name},broken\n'
        any_desk.load("sessions", HEADER + rows)
    with pytest.raises(InputError, match="Nothing was erased"):
        vehicles.erase(any_desk.installation, ["secret_1", "nobody"])
    counts = vehicles.erase(any_desk.installation, ["secret_1"])
    assert sum(counts.values()) == 5
    left = str(any_desk.everything())
    assert "secret_1" not in left
    assert left.count("secretX1") == 6
    if file := any_desk.database.file:
        assert not any(b"secret_1" in p.read_bytes() for p in file.parent.glob(f"{file.name}*"))


def test_erasing_leaves_the_rejected_prices_that_happen_to_hold_the_id(desk):
    desk.load("vehicles", "vehicle_id\n4\n")
    desk.load("prices", "time,price\n2024-03-04T00:00Z,5\n2024-03-04T01:00Z,high\n")
    vehicles.erase(desk.installation, ["4"])
    assert list(desk.rejects()) == [3]


def test_sizes_that_the_log_contradicts_are_pointed_out(any_desk):
    any_desk.load("sessions", HEADER + "a,2024-03-04T18:00Z,2024-03-04T22:00Z,40\n")
    header = "vehicle_id,charge_kw,max_kwh\n"
    assert not any_desk.load("vehicles", header + "a,11,40\nb,1,4\n").notes
    power, battery = any_desk.load("vehicles", header + "a,1.1,4\n").notes
    assert "'a' has 1.1 kW, and a session of 10.0 kW" in power
    assert "'a' has 4 kWh, and a session of 40.0 kWh" in battery
