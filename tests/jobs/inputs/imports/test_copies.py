"""A log that is exported again under other ids, or imported again under other times."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from aggregator.errors import InputError
from tests.support.commands_in_process import command
from tests.support.inputs import HEADER


def log(name, vehicles=4, days=6, seed=0, timespec="seconds"):
    random, rows = np.random.default_rng(seed), []
    for day in range(days):
        for vehicle in range(vehicles):
            start = datetime(2024, 3, 1 + day, 16, tzinfo=UTC) + timedelta(
                seconds=random.uniform(0, 7200)
            )
            end = start + timedelta(hours=random.uniform(9, 14))
            times = ",".join(time.isoformat(timespec=timespec) for time in (start, end))
            rows.append(f"{name.format(vehicle)},{times},{random.uniform(2, 30):.2f}\n")
    return "".join(rows)


def test_the_history_in_lower_case_stops_until_it_is_said_to_be_new(any_desk):
    any_desk.load("sessions", HEADER + log("CAR-{}"))
    before, again = any_desk.sessions(), any_desk.file(HEADER + log("car-{}"))
    with pytest.raises(InputError, match=r"24 of its .*'car-(\d)' .* 'CAR-\1'.*--new-vehicles"):
        command(any_desk, "import", "sessions", again)
    assert any_desk.sessions() == before
    assert "24 added" in command(any_desk, "import", "sessions", again, "--new-vehicles")
    assert "24 unchanged" in command(any_desk, "import", "sessions", again)


@pytest.mark.parametrize(
    "rows",
    [
        log("token {}", timespec="minutes"),
        log("token {}", days=28),
        log("token {}", days=2),
        log("CAR-{}").replace("CAR-2", "token") + log("new {}", vehicles=30, seed=1),
        log("car 00{}", vehicles=1, days=1),
    ],
    ids=["rounded", "longer", "shorter", "one among new ones", "one respelled"],
)
def test_other_ids_are_noticed(desk, rows):
    desk.load("sessions", HEADER + log("CAR-{}"))
    with pytest.raises(InputError, match="under new ids"):
        desk.load("sessions", HEADER + rows)


def test_a_second_fleet_and_one_more_bus_on_the_timetable_are_no_copies(desk):
    timetable = log("{{}}", vehicles=1, seed=9).replace("{}", "{0}")
    desk.load("sessions", HEADER + log("a{}", 1500) + timetable.format("x") + timetable.format("y"))
    assert desk.load("sessions", HEADER + log("b{}", 1500, seed=1)).added == 9000
    assert desk.load("sessions", HEADER + timetable.format("z")).added == 6


@pytest.mark.parametrize(
    ("flag", "first"),
    [("--ignore-offsets", "2024-03-04 17:00"), ("--swap-day-month", "2024-04-03 18:00")],
)
def test_a_flag_that_moves_times_takes_the_misread_sessions_back(any_desk, flag, first):
    any_desk.load("sessions", HEADER + "b,2024-03-04T18:00Z,2024-03-04T21:00Z,9\n")
    path = any_desk.file(
        HEADER + "a,2024-03-04T18:00Z,2024-03-04T21:00Z,10\na,2024-03-05T18:00Z,,2\n"
    )
    command(any_desk, "import", "sessions", path)
    assert "2 session(s) that it stored" in command(any_desk, "import", "sessions", path, flag)
    assert "2 unchanged" in command(any_desk, "import", "sessions", path, flag)
    stored = any_desk.sessions()
    assert ([row[0] for row in stored], stored[0][1]) == (["a", "a", "b"], first)
