"""What cannot be charged is pointed out when it is stated, and stored all the same."""

import pytest

from tests.support.commands_in_process import command
from tests.support.inputs import HEADER, Desk

SAID = "vehicle_id,statement,start,end,energy_kwh\n"
VANS = "vehicle_id,charge_kw,max_kwh,efficiency,site\n" + "".join(
    f"van{number},11,75,1,yard\n" for number in range(30)
)


def night(vehicle, kwh, start="18:00", end="11T07:00", statement="needs"):
    return f"{vehicle},{statement},2026-12-10T{start},2026-12-{end},{kwh}\n"


@pytest.fixture
def yard(desk):
    desk.load("vehicles", VANS)
    return desk


def warnings(desk, *rows):
    result = desk.load("declarations", SAID + "".join(rows))
    assert result.added == len(rows)
    return [note for note in result.notes if "cannot" in note]


def test_a_need_beyond_the_charger_or_the_battery_is_told_what_is_possible(yard):
    rows = night("van0", 60, end="10T20:00"), night("van1", 300), night("van2", 75)
    charger, battery = warnings(yard, *rows)
    assert "'van0' cannot get 60 kWh from 2026-12-10 18:00 to 2026-12-10 20:00" in charger
    assert "at 11 kW, at most 22 kWh" in charger
    assert "battery of 75 kWh, at most 75 kWh" in battery
    assert not warnings(yard, night("van3", 22, end="10T20:00"))


def test_needs_that_do_not_fit_their_site_together_are_told_by_the_one_too_many(yard, caplog):
    yard.load("sites", "site,limit_kw\nyard,45\n")
    assert not warnings(yard, *(night(f"van{number}", 58.5) for number in range(10)))
    span = "--from", "2026-12-10T18:00", "--to", "2026-12-11T07:00"
    command(yard, "declare", "van10", "needs", *span, "--kwh", 15)
    assert "The 600 kWh declared for 11 vehicles" in caplog.text
    (warning,) = warnings(yard, *(night(f"van{number}", 60) for number in range(11, 29)))
    assert "1,680 kWh" in warning
    assert "45 kW of site 'yard', at most 585 kWh" in warning


def test_a_crowded_hour_is_found_within_a_night_that_has_room(database, tmp_path):
    desk = Desk(database, tmp_path, feeder_kw=15)
    desk.load("vehicles", VANS)
    hurried = (night(f"van{number}", 10, "20:00", "10T21:00") for number in (1, 2))
    (warning,) = warnings(desk, night("van0", 30), *hurried)
    assert "The 50 kWh" in warning
    assert "of the feeder, at most 45 kWh" in warning


def test_a_correction_and_an_earlier_deadline_are_not_counted_twice(yard):
    yard.load("sites", "site,limit_kw\nyard,5\n")
    assert not warnings(
        yard, night("van0", 60), night("van0", 65), night("van0", 10, end="10T22:00")
    )


def test_an_absence_that_leaves_a_need_too_little_time_is_told(yard):
    assert not warnings(yard, night("van0", 60))
    (warning,) = warnings(yard, night("van0", "", "21:00", "11T09:00", "away"))
    assert "at most 33 kWh" in warning


def test_an_unstated_power_is_what_the_log_proves(desk):
    desk.load("sessions", HEADER + "car,2026-11-20T18:00,2026-11-20T19:00,20\n")
    assert not warnings(desk, night("car", 40, end="10T20:00"))
    (warning,) = warnings(desk, night("car", 41, end="10T20:00"))
    assert "20 kW (assumed; state its charge_kw), at most 40 kWh" in warning


@pytest.mark.parametrize("last", ["sites", "vehicles"])
@pytest.mark.parametrize(("stated", "is_stuck"), [(",", True), (",1", False), ("2.3,", False)])
def test_a_site_below_a_vans_least_power_is_told_by_either_import(desk, last, stated, is_stuck):
    files = {
        "sites": "site,limit_kw\nyard,2.5\n",
        "vehicles": f"vehicle_id,charge_kw,site,min_kw,phases\nvan-1,11,yard,{stated}\n",
    }
    *_, result = (desk.load(kind, files[kind]) for kind in sorted(files, key=last.__eq__))
    told = "such as 'van-1': it takes at least 4.2 kW, and site 'yard' allows 2.5 kW"
    assert [told in note for note in result.notes if "never" in note] == [True] * is_stuck
