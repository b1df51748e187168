"""Reading columns of dates and times as instants in UTC."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS
from aggregator.errors import InputError
from aggregator.fleet.screening import is_unset
from jobs.inputs.readers.options import DateOrder
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.spellings import Spelling, Stamps, take_apart
from jobs.inputs.readers.times.clocks import column_clock, row_clocks, told_clock, utc_offsets
from jobs.inputs.readers.times.date_order import (
    days_since_1970,
    find_date_order,
    note_swapped_dates,
)


@dataclass(frozen=True)
class Times:
    """UTC seconds, NaN where the cell is empty.

    `early` and `late` differ only in autumn's repeated hour, whose two readings they are. A time in
    spring's skipped hour is read as on a clock that was not yet put forward.
    """

    early: Floats
    late: Floats
    in_skipped_hour: Bools
    has_time_of_day: Bools

    def in_order(self, stream: Ints | None = None) -> Floats:
        """The instants, with the repeated hour's passes told apart by each stream's order."""
        rows = pd.DataFrame({"stream": 0 if stream is None else stream, "time": self.early})
        steps = rows.groupby("stream")["time"].diff()
        rows = rows[::-1] if (steps < 0).sum() > (steps > 0).sum() else rows
        rows = rows[(self.late > self.early)[rows.index]]
        hours = rows.groupby(["stream", rows["time"] // HOUR_SECONDS])["time"]
        is_again = rows.duplicated() | (rows["time"] < hours.cummax())
        return np.where(
            is_again.reindex(range(len(self.early)), fill_value=False), self.late, self.early
        )


def read_times(
    table: Table,
    *names: str,
    clock: ZoneInfo | None = None,
    order: DateOrder | None = None,
    days_later: Bools | int = 0,
    seconds_later: Floats | int = 0,
) -> list[Times]:
    """Read columns that share one order of day and month, and reject the rows that cannot be.

    `clock` and `order` are what the format itself prescribes. `days_later` and `seconds_later`
    move the times on that clock.
    """
    columns = {name: take_apart(table.good_text(name)) for name in names}
    order = table.options.date_order or table.date_order or order or find_date_order(table, columns)
    table.date_order = order
    times = []
    for name, stamps in columns.items():
        days = days_since_1970(stamps, order, swapped=bool(table.options.swap_day_month))
        wall = (days + days_later) * DAY_SECONDS + stamps.seconds + seconds_later
        unreadable = np.isnan(wall) & (stamps.spelling != Spelling.EMPTY)
        table.reject_cells(name, np.flatnonzero(unreadable), "is not a date and time")
        if stamps.needs_order.any():
            table.reading["dates"] = order
        times.append(_in_utc(table, name, wall, stamps, clock))
    _note_short_years(table, columns)
    if table.layout.is_log:
        note_swapped_dates(table, columns, order)
    return times


def require_time_of_day(table: Table, name: str, times: Times) -> None:
    """Refuse a column that is mostly dates alone. A few are midnights with their 00:00 left out."""
    dated = np.isfinite(times.early)
    if 2 * (dated & ~times.has_time_of_day).sum() > dated.sum():
        raise InputError(
            f"The column {table.titles[name]!r} has dates but no time of day. If that is in "
            f"another column, give --column {name}_date=NAME --column {name}=NAME."
        )


def _in_utc(
    table: Table, name: str, wall: Floats, stamps: Stamps, prescribed: ZoneInfo | None
) -> Times:
    is_told = table.options.ignore_offsets
    offset = np.full(len(wall), np.nan) if is_told else stamps.offset
    early = wall - np.nan_to_num(offset)
    late, skipped = early.copy(), np.zeros(len(wall), dtype=bool)
    is_set = np.isfinite(wall) & ~is_unset(wall)
    pending = is_set & np.isnan(offset)

    def convert(rows: Bools, clock: ZoneInfo, fold: int | None = None) -> None:
        table.reading["clock"] = clock.key
        before, after = utc_offsets(wall[rows], clock)
        passes = before, np.minimum(before, after)
        early[rows] -= passes[fold == 1]
        late[rows] -= passes[fold != 0]
        skipped[rows] = after > before
        pending[rows] = False

    for rows, clock, fold in () if is_told else row_clocks(table, name):
        convert(rows & pending, clock, fold)
    if pending.any():
        clock = told_clock(table) if is_told else column_clock(table, name, prescribed)
        convert(pending.copy(), clock)
    if table.options.timezone:
        _note_unused_timezone(table, wall[is_set], early[is_set])
    return Times(early, late, skipped, stamps.has_time_of_day)


def _note_unused_timezone(table: Table, wall: Floats, instants: Floats) -> None:
    """Only where it would have made a difference."""
    before, after = utc_offsets(wall, told_clock(table))
    if ((wall - instants != before) & (wall - instants != after)).any():
        table.notes.append(
            f"--timezone {table.options.timezone} is not used, since the file states its clock by "
            "an offset such as Z, a column or its format. If the times are on that zone's clock "
            "all the same, import it with --ignore-offsets as well."
        )


def _note_short_years(table: Table, columns: dict[str, Stamps]) -> None:
    for name, stamps in columns.items():
        year = stamps.date[:, 0]
        rows = np.flatnonzero((stamps.spelling == Spelling.YEAR_FIRST) & (year < 69))
        if len(rows):
            example = table.text(name)[rows[0]]
            table.notes.append(
                f"Years lack their century: {example!r} is read as {2000 + year[rows[0]]}."
            )
            return
