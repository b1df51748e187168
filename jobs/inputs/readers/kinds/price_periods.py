"""When each row of a table of prices starts, and how long it lasts."""

import re
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Names
from aggregator.calendar import HOUR_SECONDS, MARKET_TIME
from aggregator.fleet.screening import PERIOD_MINUTES, is_unset
from jobs.inputs.readers.cells.numbers import read_numbers
from jobs.inputs.readers.intervals import market_days
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.contents import Content
from jobs.inputs.readers.text.names import bare_name
from jobs.inputs.readers.times.clocks import named_clock
from jobs.inputs.readers.times.instants import Times, read_times, require_time_of_day
from jobs.inputs.readers.times.numbered import numbered_periods
from jobs.inputs.readers.times.split_columns import join_dates_and_times, split_ranges

_HOUR_AND_MINUTE = re.compile(r"(\d\d?):(\d\d)")
_DAY_MINUTES = 24 * 60
_ANY_DAY = datetime(2025, 1, 1, tzinfo=UTC)


def read_periods(table: Table) -> tuple[Floats, Floats, Bools]:
    """Each row's start in UTC seconds, its minutes, and whether the clock skips that time."""
    if "period" in table and "start" not in table and _has_only_dates(table):
        return *_numbered(table), np.zeros(len(table), dtype=bool)
    split_ranges(table, "start", "end")
    times = _times(table)
    start = times.in_order()
    return start, _minutes(table, start), times.in_skipped_hour


def _numbered(table: Table) -> tuple[Floats, Floats]:
    """An auction counts its periods on the market's clock, also in Finland and Portugal."""
    if table.options.timezone:
        return numbered_periods(table, "start_date", "period")
    if table.calendar.timezone.utcoffset(_ANY_DAY) != MARKET_TIME.utcoffset(_ANY_DAY):
        table.notes.append(
            "Its periods are counted on the market's clock, CET. If they are on yours, give "
            f"--timezone {table.calendar.timezone.key} --replace."
        )
    return numbered_periods(table, "start_date", "period", MARKET_TIME)


def is_web_export(table: Table) -> bool:
    """ENTSO-E heads its times with MTU, for market time unit."""
    return bare_name(table.titles.get("start", "")) == "mtu"


def _times(table: Table) -> Times:
    join_dates_and_times(table, {"start": "start_date"})
    if is_web_export(table):
        table.name_source("ENTSO-E web export")
        clock = named_clock(table.header.preamble)
        (times,) = read_times(table, "start", clock=clock, order="day-first")
    else:
        (times,) = read_times(table, "start")
    require_time_of_day(table, "start", times)
    return times


def _minutes(table: Table, start: Floats) -> Floats:
    """Each period's length as stated, else by its end, else by the rows around it."""
    minutes = read_numbers(table, "minutes")[0]
    if "end" in table:
        # Across a change of the clock this is no usual length, and so is not used.
        begins = _minute_of_day(table.text("start"))
        span = (_minute_of_day(table.text("end")) - begins) % _DAY_MINUTES
        minutes = np.where(np.isnan(minutes) & np.isin(span, PERIOD_MINUTES), span, minutes)
        # From one midnight, or 12:00 AM, to the next is a day's mean and not its first hour.
        is_day = (span == 0) & (begins % (_DAY_MINUTES / 2) == 0)
        minutes[is_day & (table.text("end") != table.text("start"))] = _DAY_MINUTES
    return np.where(np.isnan(minutes), _usual_minutes(start), minutes)


def _minute_of_day(cells: Names) -> Floats:
    found = map(_HOUR_AND_MINUTE.search, cells)
    return np.array([60 * int(time[1]) + int(time[2]) if time else np.nan for time in found])


def _usual_minutes(start: Floats) -> Floats:
    """For each row, the commonest step between the rows of its delivery day, an hour at most."""
    start = np.where(is_unset(start), np.nan, start)
    ordered = np.unique(start[np.isfinite(start)])
    steps = pd.DataFrame({"day": market_days(ordered[:-1]), "seconds": np.diff(ordered)})
    steps = steps[steps["seconds"] <= HOUR_SECONDS]
    counts = steps.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    commonest = counts.reset_index().drop_duplicates("day").set_index("day")["seconds"]
    days = market_days(start)
    # With no step to go by, the longest period on which all the starts lie.
    fitting = np.gcd.reduce(ordered.astype(np.int64), initial=HOUR_SECONDS)
    every_day = commonest.reindex(np.unique(days)).ffill().bfill().fillna(fitting)
    return every_day.reindex(days).to_numpy(dtype=np.float64) / 60


def _has_only_dates(table: Table) -> bool:
    return Content.STAMP not in table.header.match.content(table.header.found["start_date"])
