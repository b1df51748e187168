"""Importing whether a car left full, and a vehicle's least power and phases."""

import json

import numpy as np
from sqlalchemy import text

from tests.support.commands_in_process import command
from tests.support.inputs import HEADER

STATING = HEADER.replace("\n", ",was_full\n")
NAN = np.nan


def night(vehicle, kwh=20):
    return f"{vehicle},2024-03-04T18:00:00Z,2024-03-05T06:00:00Z,{kwh}"


def test_was_full_is_read_as_people_write_it_and_comes_back_from_the_export(any_desk):
    cells = ["true", "FALSE", "", "Yes", "0", "n/a", "nearly"]
    any_desk.load("sessions", STATING + "".join(f"{night(n)},{c}\n" for n, c in enumerate(cells)))
    np.testing.assert_equal(any_desk.log().sessions.was_full, [1, 0, NAN, 1, 0, NAN])
    assert any_desk.rejects() == {8: "was_full 'nearly' is not true, false or empty"}
    exported = command(any_desk, "export", "sessions")
    last_cells = [line.split(",")[-1] for line in exported.split()]
    assert last_cells == ["was_full", "true", "false", "", "true", "false", ""]
    as_json = command(any_desk, "export", "sessions", "--json")
    assert [row["was_full"] for row in json.loads(as_json)[:3]] == [True, False, None]
    assert [any_desk.load("sessions", each).unchanged for each in (exported, as_json)] == [6, 6]


def test_a_later_row_changes_was_full_only_by_stating_it(any_desk):
    def after(content):
        return any_desk.load("sessions", content).updated, *any_desk.log().sessions.was_full

    assert after(f"{STATING}{night('a')},false\n{night('a')},\n") == (0, 0)
    assert after(HEADER + night("a")) == (0, 0)
    assert after(f"{STATING}{night('a', 21)},") == (1, 0)
    assert after(f"{STATING}a,2024-03-04T18:00:00Z,,5,true") == (0, 0)
    assert after(f"{STATING}{night('a', 21)},true") == (1, 1)


def test_a_car_that_is_not_full_yet_has_not_left_short(desk):
    desk.load("sessions", f"{STATING}a,2024-03-04T18:00:00Z,,5,false")
    desk.load("sessions", HEADER + night("a"))
    assert np.isnan(desk.log().sessions.was_full).all()


def test_a_back_end_may_write_was_full_as_text(any_desk):
    any_desk.load("sessions", HEADER + night("a"))
    with any_desk.database.writing() as session:
        session.execute(text("UPDATE sessions SET was_full = 'false'"))
    assert any_desk.log().sessions.is_cut_short.all()


def test_least_power_and_phases_are_checked_kept_and_exported(any_desk):
    rows = "a,11,4140,3\nb,11,,\nc,11,12000,3\nd,11,,4\ne,11,,1.5\n"
    any_desk.load("vehicles", "vehicle_id,charge_kw,Min power (W),phases\n" + rows)
    assert any_desk.rejects() == {
        4: "min_kw is above charge_kw",
        5: "phases is not 1, 2 or 3",
        6: "phases is not 1, 2 or 3",
    }
    any_desk.load("vehicles", "vehicle_id,max_kwh\na,75\n")
    fleet = any_desk.log().fleet
    np.testing.assert_equal([fleet.min_kw, fleet.phases], [[4.14, NAN], [3, NAN]])
    header, first, _ = command(any_desk, "export", "vehicles").split()
    assert header.endswith("ready_by,min_kw,phases")
    assert first.endswith(",4.14,3")
