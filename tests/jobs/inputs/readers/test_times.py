"""Spellings of times, durations, and periods that go by number."""

from datetime import UTC, datetime

import numpy as np
import pytest

from aggregator.errors import InputError
from jobs.inputs.readers.kinds.sessions import SESSIONS, read_sessions
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.times.numbered import numbered_periods
from tests.support.inputs import utc

SPELLINGS = {
    "SAS": "14JAN2025:18:00:00",
    "SAS, short": "14JAN25:18:00:00.000",
    "Stata": "14jan2025 18:00:00",
    "SPSS": "14-JAN-2025 18:00:00.00",
    "R's chron": "(01/14/25 18:00:00)",
    "R abroad": "2025-01-14 09:00:00 PST",
    "MATLAB": "739631.75",
    "Oracle": "14-JAN-25 06.00.00.000000 PM",
    "Java": "Tue Jan 14 17:00:00 UTC 2025",
    "C": "Tue Jan 14 18:00:00 2025",
    "Boost": "2025-Jan-14 18:00:00",
    "Kibana": "January 14th 2025, 18:00:00",
    "microseconds": "1736874000000000",
    "nanoseconds": "1736874000000000000",
}


@pytest.mark.parametrize("program", SPELLINGS)
def test_the_spellings_of_programs(desk, program):
    table = desk.table(SESSIONS, f"car;start;end;kWh\na;{SPELLINGS[program]};;\n")
    assert utc(read_sessions(table)[1].plug_in[0]) == "2025-01-14 17:00"


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        *(("Duration", cell) for cell in ("26:30", "26:30:00", "1 day, 2:30:00", "1.02:30:00")),
        *(("Duration", cell) for cell in ("26h30m0s", "P1DT2H30M", "26 hrs 30 mins", "26,5 h")),
        ("ConnectedTimeHours", "26,5"),
        ("Connect Time (min)", "1590"),
        ("charging_time_s", "95400"),
        ("Duration (mm:ss)", "1590:00"),
    ],
)
def test_a_duration_is_elapsed_time_even_as_the_clock_changes(desk, title, cell):
    log = f"car;start;{title};kWh\na;2025-03-29 18:00;{cell};9\nb;2025-03-29 18:00;;\n"
    _, sessions = read_sessions(table := desk.table(SESSIONS, log))
    assert list(map(utc, sessions.plug_out)) == ["2025-03-30 19:30", None]
    assert ("understates" in table.notes[0]) == ("charging" in title)


def test_a_duration_with_no_unit_needs_the_flag(desk):
    log = "car,start,duration,kWh\na,2025-01-14 18:00,90,9\nb,2025-01-14 18:00,long,9\n"
    with pytest.raises(InputError, match="--duration-unit"):
        desk.load("sessions", log)
    desk.load("sessions", log, duration_unit="min")
    assert desk.sessions() == [("a", "2025-01-14 17:00", "2025-01-14 18:30", 9)]
    assert "is not a duration" in desk.rejects()[3]


def test_the_stay_outranks_the_charging_time_and_an_end_with_no_time(desk):
    log = (
        "car,start,end date,Charging time,Duration,kWh\na,2025-01-14 18:00,2025-01-15,1:00,9:00,9\n"
    )
    desk.load("sessions", log)
    assert desk.sessions()[0][2] == "2025-01-15 02:00"


def test_a_date_with_whole_hours(desk):
    result = desk.load("sessions", "car,date,start,end,kWh\na,2025-01-14,18,7,9\n")
    assert desk.sessions() == [("a", "2025-01-14 17:00", "2025-01-15 06:00", 9)]
    assert "whole hours" in result.notes[0]


NUMBERED = Layout(
    "periods", (Column("start_date", "date"), Column("period", "hour")), (("period",),)
)
HOURS = range(1, 25)
# A day, its first instant in UTC, the labels of its periods in order, and their minutes.
DAYS = {
    "from one": ("2025-01-14", (1, 13, 23), HOURS, 60),
    "from zero": ("2025-01-14", (1, 13, 23), range(24), 60),
    "ranges": ("2025-01-14", (1, 13, 23), [f"{h - 1:02}\xa0- {h % 24:02}" for h in HOURS], 60),
    "half-hours": ("2025-01-14", (1, 13, 23), range(1, 49), 30),
    "H1Q1": ("2025-01-14", (1, 13, 23), [f"H{h}Q{q}" for h in HOURS for q in "1234"], 15),
    "spring, counted": ("2025-03-30", (3, 29, 23), range(1, 24), 60),
    "spring, by the clock": ("2025-03-30", (3, 29, 23), [h for h in HOURS if h != 3], 60),
    "spring quarters": ("2025-03-30", (3, 29, 23), range(1, 93), 15),
    "autumn, counted": ("2025-10-26", (10, 25, 22), range(1, 26), 60),
    "autumn, by the clock": ("2025-10-26", (10, 25, 22), [1, 2, "3A", "3B", *HOURS[3:]], 60),
    "autumn quarters": ("2025-10-26", (10, 25, 22), range(1, 101), 15),
}


def periods(desk, rows, title="period"):
    text = f"date,{title}\n" + "".join(f"{day},{label}\n" for day, label in rows)
    return numbered_periods(desk.table(NUMBERED, text), "start_date", "period")


@pytest.mark.parametrize("name", DAYS)
def test_numbered_periods_follow_each_other_through_the_day(desk, name):
    day, first, labels, length = DAYS[name]
    start, minutes = periods(desk, [(day, label) for label in labels])
    midnight = datetime(2025, *first, tzinfo=UTC).timestamp()
    assert list(start) == list(midnight + 60 * length * np.arange(len(labels)))
    assert set(minutes) == {length}


def test_hours_may_give_way_to_quarters_and_the_last_day_may_be_cut_short(desk):
    days = {"2025-09-30": 24, "2025-10-01": 96, "2025-10-02": 24}
    start, minutes = periods(desk, [(day, n + 1) for day in days for n in range(days[day])])
    assert list(minutes) == [60] * 24 + [15] * 120
    assert list(np.diff(start)) == list(60 * minutes[:-1])


def test_a_header_alone_has_no_periods(desk):
    assert [len(column) for column in periods(desk, [])] == [0, 0]


def test_a_few_numbers_do_not_show_their_length_unless_they_are_called_hours(desk):
    rows = [("2025-01-14", 1), ("2025-01-14", 2)]
    with pytest.raises(InputError, match="whole days"):
        periods(desk, rows)
    assert utc(periods(desk, rows, "hour")[0][1]) == "2025-01-14 00:00"
