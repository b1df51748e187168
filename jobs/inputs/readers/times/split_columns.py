"""Times whose date is in another column, and cells that hold two times."""

import re
from collections.abc import Mapping
from functools import cache

import numpy as np

from aggregator.arrays import Bools
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.shapes import means_nothing

_TIME_ONLY = re.compile(r"\d\d?[:h]\d\d(?![./-]\d+[./-]).*|\d\d?\.\d\d(\.\d\d)?|\d\d? ?[ap]m", re.I)
# A spreadsheet's time is a fraction of a day, but in Finland 0.25 is 25 minutes past midnight.
_FRACTION = re.compile(r"0|0?[.,]\d+")
_FRACTION_OR_TIME = re.compile(r"0|0\.[0-5]\d")
# Programs that have no type for a date or a time alone fill in the other half.
_MIDNIGHT = re.compile(r"[T ](0?0[:.]00([:.]00(\.0+)?)?|12:00(:00)? ?AM)$", re.I)
_DAY_ZERO = re.compile(r"^(1899-12-3[01]|1900-01-01)[T ]")
_HOUR = re.compile(r"[01]?\d|2[0-4]")
# No European clock is behind UTC, so 00:00-01:00 is a range and not a time with an offset.
_RANGE_DASH = re.compile(
    r" (?:[-–]|->) |(?<=\d[:.]\d\d)(?<!T\d\d:\d\d)(?<!:\d\d[:.]\d\d)[-–](?=\d\d?[:.]\d\d$)"
)
_SERIAL_DAY = re.compile(r"\d{5}")


def split_ranges(table: Table, name: str, ends: str) -> bool:
    """Make a start and an end of cells such as "00:00 - 00:15", and say whether there were any."""
    parts = [_RANGE_DASH.split(cell) for cell in table.text(name)]
    if has_ranges := any(len(part) > 1 for part in parts):
        table.cells[name] = np.array([part[0] for part in parts], dtype=object)
        table.cells[ends] = np.array([part[-1] for part in parts], dtype=object)
        table.titles.setdefault(ends, table.titles[name])
    return has_ranges


def join_dates_and_times(table: Table, date_columns: Mapping[str, str]) -> dict[str, Bools]:
    """Put a date before each cell that has only a time, and say which cells had.

    `date_columns` names the column that has the dates of each column of times. Where only the
    dates' column exists, it is taken to hold both.
    """
    split = [name for name, dates in date_columns.items() if name in table and dates in table]
    written = {cell for name in split for cell in table.good_text(name) if not means_nothing(cell)}
    times = _times_of_day(written)
    if written and all(map(_HOUR.fullmatch, written)):
        times = {hour: f"{hour}:00" for hour in written}
        table.notes.append("Its times are whole hours, and are read as the start of that hour.")
    joined = {name: np.zeros(len(table), dtype=bool) for name in date_columns}
    date_of = cache(_date)
    for name, dates in date_columns.items():
        if name in split:
            cells = table.cells[name]
            for row, (date, time) in enumerate(zip(table.cells[dates], cells, strict=True)):
                if time in times and not means_nothing(date):
                    cells[row], joined[name][row] = f"{date_of(date)} {times[time]}", True
        elif dates in table:
            table.cells[name], table.titles[name] = table.cells[dates], table.titles[dates]
    return joined


def _times_of_day(cells: set[str]) -> dict[str, str]:
    """Those cells that hold no date, each with the text that can follow one."""
    fractions = {cell for cell in cells if _FRACTION.fullmatch(cell)}
    if all(map(_FRACTION_OR_TIME.fullmatch, fractions)):
        fractions &= {"0"}
    times = {cell: _DAY_ZERO.sub("", cell) for cell in cells}
    times |= {cell: _time_of_fraction(cell) for cell in fractions}
    return {cell: time for cell, time in times.items() if _TIME_ONLY.fullmatch(time)}


def _time_of_fraction(text: str) -> str:
    seconds = round(float(text.replace(",", ".")) * DAY_SECONDS)
    return f"{seconds // HOUR_SECONDS:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _date(text: str) -> str:
    if _SERIAL_DAY.fullmatch(text):
        return str(np.datetime64("1899-12-30") + int(text))
    return _MIDNIGHT.sub("", text)
