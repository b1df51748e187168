"""When each row of a series starts and how long it lasts, whichever of its times it gives."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS
from aggregator.errors import InputError
from aggregator.fleet.screening import METER_MINUTES
from jobs.inputs.readers.cells.numbers import read_numbers
from jobs.inputs.readers.tables.header import column_flag
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.names import bare_name, spaced
from jobs.inputs.readers.text.spellings import take_apart
from jobs.inputs.readers.times.clocks import told_clock, utc_offsets
from jobs.inputs.readers.times.durations import read_durations
from jobs.inputs.readers.times.instants import Times, read_times, require_time_of_day
from jobs.inputs.readers.times.numbered import numbered_periods
from jobs.inputs.readers.times.split_columns import join_dates_and_times, split_ranges

START, END, DATE = "start_utc", "end_utc", "start_utc_date"
# A column of times that does not say which of the two it holds.
STAMP = "stamp"
# The `bare_name`s of a start in programs' own files. The plain ones might also be those of an end.
PLAIN_TIMES, PLAIN_DATES = "timestamp datetime time", "deliverydate date day datum"
START_NAMES = f"start starttime deliverystart periodstart intervalstart from {PLAIN_TIMES}"
# This many equal steps in a row are periods of that length, whatever the others are.
_ENOUGH_STEPS = 20
# The `spaced` names of a running total.
REGISTER = re.compile(r"za?e?hlerstand|meterstand|\b(index|stand)\b|[ck]umul")
_TIME_OF_DAY = re.compile(r"[:.,]\d\d")
_PLAIN_HOUR = re.compile(r"[01]?\d|2[0-3]")


def read_intervals(table: Table) -> tuple[Times, Floats]:
    """Each row's start, and its minutes as stated or by its end; NaN if it has neither."""
    split_ranges(table, START, END)
    dates = {START: DATE, END: f"{END}_date" if f"{END}_date" in table else DATE}
    joined = join_dates_and_times(table, dates if END in table else {START: DATE})
    # A month's total has an end that looks as if its day and month were swapped.
    start, end = read_times(quiet := replace(table, notes=[]), START, END)
    table.date_order = quiet.date_order
    read_times(table, START)
    require_time_of_day(table, START, start)
    if END in table and (overnight := joined[END] & (end.late <= start.early)).any():
        (end,) = read_times(quiet, END, days_later=overnight)
    # An end may be the last second of its period, or in either pass of the repeated hour.
    spans = np.array([end.early - start.early, end.late - start.early, end.early - start.late])
    spans = np.ceil(spans / 60)
    spans += np.isin(spans + 1, METER_MINUTES[3:])
    span = spans[np.isin(spans, METER_MINUTES).argmax(axis=0), np.arange(len(table))]
    minutes = _stated_minutes(table)
    return start, np.where(np.isnan(minutes), span, minutes)


def read_spans(table: Table, stream: Ints, has_figure: Bools) -> tuple[Floats, Floats, Times]:
    """Each row's start in UTC seconds and its minutes, and the times that they were read from.

    The rows of one `stream` follow each other, as those of one meter and direction do.
    """
    if STAMP in table and split_ranges(table, STAMP, END):
        _rename(table, STAMP, START)
    name = next(name for name in (START, END, STAMP) if name in table)
    if _are_numbered(table, name):
        start, minutes = numbered_periods(table, DATE, name, stream=stream)
        return start, minutes, Times(start, start, *np.zeros((2, len(table)), dtype=bool))
    if START in table:
        name, (times, stated) = START, read_intervals(table)
    else:
        join_dates_and_times(table, {name: DATE})
        times, stated = _lone_times(table, name, stream), _stated_minutes(table)
    instants = times.in_order(stream)
    is_stated = np.isfinite(stated)
    minutes = np.where(is_stated, stated, _usual_minutes(instants, stream))
    if name == START or (name == STAMP and not _are_ends(table, instants, minutes, has_figure)):
        return instants, minutes, times
    minutes = np.where(is_stated, stated, _usual_minutes(-instants, stream))
    # An end may be written on its start's clock: 03:00 twice in autumn, and 02:00 in spring.
    (by_start,) = read_times(
        replace(table, notes=[]), name, seconds_later=-60 * np.nan_to_num(minutes)
    )
    start = instants - 60 * minutes
    on_start_s_clock = by_start.in_order(stream)
    is_repeated = (by_start.late > by_start.early) & (times.late == times.early)
    rows = pd.DataFrame({"stream": stream, "start": start})
    is_twice = is_repeated & rows.duplicated(keep=False).to_numpy()
    is_moved = np.isin(start // DAY_SECONDS, start[is_twice] // DAY_SECONDS)
    start = np.where(is_moved & (by_start.late > by_start.early), on_start_s_clock, start)
    is_skipped = times.in_skipped_hour & by_start.in_skipped_hour
    return start, minutes, replace(times, in_skipped_hour=is_skipped)


def is_plain(title: str) -> bool:
    """Whether it is a program's usual name for a time, which is a start unless something shows."""
    return bare_name(title) in f"{PLAIN_TIMES} {PLAIN_DATES}".split()


def _rename(table: Table, old: str, new: str) -> None:
    table.cells[new], table.titles[new] = table.cells.pop(old), table.titles.pop(old)


def _stated_minutes(table: Table) -> Floats:
    if any(cell.upper().startswith("P") for cell in set(table.text("minutes"))):
        return read_durations(table, "minutes") / 60
    return read_numbers(table, "minutes")[0]


def _are_numbered(table: Table, name: str) -> bool:
    """Whether the column counts the periods of a day. Hours up to 23 may be the clock's."""
    labels = set(table.good_text(name)) - {""}
    has_times = 2 * sum(map(bool, map(_TIME_OF_DAY.search, labels))) >= len(labels)
    if DATE not in table or has_times or (START in table and END in table):
        return False
    if not all(map(_PLAIN_HOUR.fullmatch, labels)):
        return True
    has_zero = not labels.isdisjoint({"0", "00"})
    is_of_the_clock = is_plain(table.titles[name]) and labels.isdisjoint({"1", "01"})
    if name == STAMP and (has_zero or is_of_the_clock):
        _rename(table, STAMP, START)
    elif name == STAMP:
        raise _start_or_end(table, "hours are counted from 0 or from 1")
    return name == END and not has_zero


def _lone_times(table: Table, name: str, stream: Ints) -> Times:
    """The midnight that ends a day may be written with that day's date."""
    (times,) = read_times(table, name)
    require_time_of_day(table, name, times)
    back = -pd.Series(times.early).groupby(stream).diff().to_numpy()
    is_midnight = times.has_time_of_day & (take_apart(table.good_text(name)).seconds == 0)
    closes_day = is_midnight & (np.abs(back - DAY_SECONDS + HOUR_SECONDS / 2) <= 1.5 * HOUR_SECONDS)
    return read_times(table, name, days_later=closes_day)[0] if closes_day.any() else times


def _usual_minutes(instants: Floats, stream: Ints) -> Floats:
    """How far each row is from the next: its stream's commonest step, unless the step changes."""
    rows = pd.DataFrame({"stream": stream, "time": instants}).dropna()
    rows = rows.sort_values(["stream", "time"])
    steps = -rows.groupby("stream")["time"].diff(-1) / 60
    steps = steps.where(steps > 0)
    run = (steps != steps.shift()).cumsum()
    is_steady = (run.map(run.value_counts()) >= _ENOUGH_STEPS) & steps.isin(METER_MINUTES)
    steady = steps.where(is_steady).groupby(rows["stream"])
    usual = steps.groupby(rows["stream"]).transform(lambda some: some.mode().min())
    minutes = pd.concat([steady.ffill(), steady.bfill()], axis=1).min(axis=1).fillna(usual)
    return minutes.fillna(steps.mode().min()).reindex(range(len(stream))).to_numpy(np.float64)


def _are_ends(table: Table, instants: Floats, minutes: Floats, has_figure: Bools) -> bool:
    """By where whole days begin and end, on the clock as written and on the fleet's.

    The days may be whole with their rows that have no figure, or without.
    """
    rows = np.flatnonzero(table.verdicts.good & np.isfinite(instants + minutes))
    if not len(rows):
        return False
    written = take_apart(table.good_text(STAMP))
    if (written.seconds[rows] == DAY_SECONDS).any():
        return True
    edges = set()
    for some in (rows, rows[has_figure[rows]]) if has_figure[rows].any() else (rows,):
        ends = some[[instants[some].argmin(), instants[some].argmax()]]
        local = instants[ends] + utc_offsets(instants[ends], told_clock(table))[0]
        for clock in (written.seconds[ends], local):
            edges.add(tuple(clock % DAY_SECONDS // 60))
    first_step, last_step = minutes[ends]
    are_starts, are_ends = (0, 24 * 60 - last_step) in edges, (first_step, 0) in edges
    # A register is read at the end of a period, and the figure beside it is how far it has run.
    has_register = any(REGISTER.search(spaced(name)) for name in table.header.names)
    if is_plain(table.titles[STAMP]) and not are_ends:
        # A few hours from 01:00 say nothing of where days begin.
        is_telling = first_step < 60 or np.ptp(instants[ends]) >= DAY_SECONDS
        may_be_ends = any(
            last == 0 or (first == first_step and is_telling) for first, last in edges
        )
        are_starts |= any(first == 0 != last for first, last in edges) or not may_be_ends
    if are_starts == are_ends or (are_starts and has_register):
        raise _start_or_end(table, "it holds the start or the end of each period")
    side, other = ("end", START) if are_ends else ("start", END)
    table.notes.append(
        f"Going by its name and where its days begin, {table.titles[STAMP]!r} holds each period's "
        f"{side}. If not so, give {column_flag(other, table.titles[STAMP])}."
    )
    return are_ends


def _start_or_end(table: Table, doubt: str) -> InputError:
    title, first = table.titles[STAMP], next(filter(None, table.good_text(STAMP)), "")
    return InputError(
        f"Nothing shows whether in {title!r} {doubt}. If {first!r} is the end of its "
        f"period, give {column_flag(END, title)}; if it is the start, {column_flag(START, title)}."
    )
