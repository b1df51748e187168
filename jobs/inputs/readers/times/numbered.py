"""Periods that are given as a date with the number of an hour, a half-hour or a quarter-hour."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from aggregator.arrays import Floats, Ints
from aggregator.errors import InputError
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.times.instants import read_times

# Such as 7, H07, 3B, H7Q2, and the 06 - 07 that counts from zero.
_LABEL = re.compile(r"[a-z\s]*(\d{1,3})(?:\.0)?[ab]?(?:\s?q([1-4]))?(\s?[-–]\s?\d\d?)?", re.I)
_HOURS = re.compile(r"(delivery.?)?(hour|hora|heure|stunde|uur|ora|godzina|hodina)", re.I)
# The length of a period by the highest number of a day, from the shortest day to the longest.
_MINUTES = ((range(23, 26), 60), (range(46, 51), 30), (range(92, 101), 15))


def numbered_periods(
    table: Table,
    dates: str,
    numbers: str,
    clock: ZoneInfo | None = None,
    stream: Ints | None = None,
) -> tuple[Floats, Floats]:
    """Each row's start in UTC seconds, and its length in minutes.

    On a day when the clock changes, numbers may count the periods, or name them by the clock and
    so skip or repeat an hour. The rows of that day show which, each `stream` by itself.
    """
    labels = [_LABEL.fullmatch(cell) for cell in table.good_text(numbers)]
    table.reject_cells(
        numbers, np.flatnonzero([not one for one in labels]), "is no period's number"
    )
    number = np.array([_number(label) if label else np.nan for label in labels])
    number -= np.nanmin(number, initial=1)
    (midnight,) = read_times(table, dates, clock=clock)
    (following,) = read_times(table, dates, clock=clock, days_later=1)
    minutes = _minutes(table, numbers, number, midnight.early)
    elapsed = number * minutes * 60
    (on_clock,) = read_times(replace(table, notes=[]), dates, clock=clock, seconds_later=elapsed)
    rows = pd.DataFrame({"day": midnight.early, "number": number})[table.verdicts.good]
    last = rows.groupby("day")["number"].transform("max").reindex(range(len(table))).to_numpy()
    by_clock = (last + 1) * minutes == 24 * 60
    start = np.where(by_clock, on_clock.in_order(stream), midnight.early + elapsed)
    table.verdicts.skip(by_clock & on_clock.in_skipped_hour, "the time is in spring's skipped hour")
    table.verdicts.reject(start >= following.early, "its day has no period of that number")
    return start, minutes


def _number(label: re.Match[str]) -> int:
    number, quarter, end = label.groups()
    return 4 * int(number) - 4 + int(quarter) if quarter else int(number) + bool(end)


def _minutes(table: Table, name: str, number: Floats, day: Floats) -> Floats:
    """By the day's own count. A day that is cut short takes after the nearest whole one."""
    counts = pd.Series(number + 1).where(table.verdicts.good).groupby(day).max()
    lengths = counts.map({count: minutes for span, minutes in _MINUTES for count in span})
    # 24 periods at the end of a file of quarter-hours are a morning, not a day.
    lengths.iloc[-1:] = lengths.iloc[-2:].min()
    lengths = lengths.mask(lengths.isna() & (counts > 50), 15).ffill().bfill()
    title = table.titles[name]
    if lengths.isna().any() and (counts.max() > 25 or not _HOURS.match(title)):
        raise InputError(
            f"No day is whole, so nothing shows how long the periods in {title!r} are. "
            "Export whole days."
        )
    return np.asarray(lengths.fillna(60).reindex(day), dtype=np.float64)
