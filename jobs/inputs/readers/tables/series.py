"""Tables with a row for each interval, found by their dates whatever their columns are called."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, takewhile, zip_longest

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import Calendar
from aggregator.errors import InputError
from jobs.inputs.readers import limits
from jobs.inputs.readers.formats.delimited import split_again
from jobs.inputs.readers.formats.detection import possible_grids
from jobs.inputs.readers.formats.grid import Grid, Row
from jobs.inputs.readers.options import ReadOptions
from jobs.inputs.readers.tables.header import WITHIN_ROWS, Header, check_header
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.reading import TOTAL, table_below
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.contents import Content, content_at, has_values, written_dates
from jobs.inputs.readers.text.names import unnamed
from jobs.inputs.readers.text.shapes import means_nothing

_TIME_AS_TITLE = re.compile(r"(h|hour|hora)? ?\d\d?([:.]\d\d.*|( ?- ?\d\d?)?)", re.I)
# What a row of units has above the dates.
_CLOCK = re.compile(r"[\[(]?(utc|gmt|[cew]es?t)[\])]?", re.I)
_NO_TITLE = re.compile(rf"|[km]?wh?|-|[\[(].*|.*(yy|jj|hh:).*|{_CLOCK.pattern}", re.I)
_FEWEST_PERIODS = 23


@dataclass(frozen=True)
class Heading:
    """A header's titles, what stands over and under each of them, and the cells further up."""

    titles: Sequence[str]
    around: Sequence[Sequence[str]]
    preamble: Sequence[str]


@dataclass(frozen=True)
class Series:
    """A table with the cells of all its `columns`. `is_dated` are the rows with a date.

    Joined files have several `headings`, and `part` says which of them each row is under.
    """

    table: Table
    columns: list[Names]
    headings: list[Heading]
    part: Ints
    is_dated: Bools

    @cached_property
    def distinct(self) -> list[list[str]]:
        """Each column's different values in the dated rows, in the order in which they come."""
        found = (pd.unique(cells[self.is_dated]) for cells in self.columns)
        return [[cell for cell in cells if not means_nothing(cell)] for cells in found]

    def holding(self, content: Content) -> list[int]:
        """The columns with such values."""
        samples = ([[cell] for cell in cells[:WITHIN_ROWS]] for cells in self.distinct)
        return [at for at, rows in enumerate(samples) if content & content_at(rows, 0)]

    def title(self, at: int) -> str:
        return self.table.header.title(at)

    def is_total(self, row: int) -> bool:
        return any(TOTAL.match(cells[row]) for cells in self.columns)

    def take(self, name: str, at: int) -> None:
        """Make that column ours of this name."""
        table = self.table
        table.cells[name], table.titles[name] = self.columns[at].copy(), self.title(at)
        table.header.found[name], table.reading[name] = at, repr(self.title(at))


def read_series(content: bytes, layout: Layout, options: ReadOptions, calendar: Calendar) -> Series:
    layout.check_names(options.columns)
    grids = possible_grids(content, options, calendar.zone, ["start_utc", "energy_kwh"])
    header, dates_at = _dated_header(grids, layout, options)
    check_header(header, options)
    width = max([at + 1 for at, cell in enumerate(header.cells) if cell.strip()], default=1)
    table, cells = table_below(header, options, calendar, range(min(width, limits.COLUMNS)))
    columns = list(cells.values())
    dated = [written_dates(cells[at], or_counted=True) for at in dates_at if at in cells]
    is_dated = max(dated, key=np.count_nonzero, default=np.zeros(len(table), dtype=bool))
    if not is_dated.any() and (header.top[1:] or len(header.names) < 2):
        seen = ", ".join(repr(cell[:40]) for cell in header.top[0][1][:12])
        raise InputError(f"No column holds dates, such as 2025-01-14 18:00. It begins: {seen}.")
    above = [cells for line, cells, _ in header.top if line <= header.line]
    headings, part = [_heading(header.match.cells, above)], np.zeros(len(table), dtype=np.int64)
    since = 0
    for row in np.flatnonzero(~is_dated).tolist():
        since = row if row and is_dated[row - 1] else since
        if columns[0][row] == header.title(0) and not has_values([c[row] for c in columns]):
            above = [text.split(header.grid.separator or ",") for text in table.contents[since:row]]
            headings.append(_heading([cells[row] for cells in columns], above))
            part[row:] += 1
            table.verdicts.overrule(slice(since, row + 1), "repeats the header")
    return Series(table, columns, headings, part, is_dated)


def _heading(titles: Sequence[str], above: Sequence[list[str]]) -> Heading:
    """A lone cell above the table is about all of it, not about the first column."""
    near = [*takewhile(lambda cells: not has_values(cells), reversed(above))]
    stacked = [cells for cells in near if any(cells[1:])]
    around = list(zip_longest(titles, *stacked, fillvalue=""))
    others = [cells for cells in above if cells not in near[:1]]
    return Heading(titles, around, [cell.strip() for cells in others for cell in cells])


def _dated_header(
    grids: list[Grid], layout: Layout, options: ReadOptions
) -> tuple[Header, list[int]]:
    """That of the separator, sheet or list with our columns or most dates, and where those are."""
    found = []
    while grids:
        chosen = [grid for grid in grids if options.sheet in (None, grid.sheet) or not grid.sheet]
        found += [_above_dates(grid, layout, options) for grid in chosen]
        grids = [inner for grid in grids for inner in grid.nested()]
    _, header, dates_at = max(found, key=lambda one: one[0])
    if not header.top:
        raise InputError("It is empty. Export it again.")
    if len(header.cells) == 1 and not header.grid.has_keys:
        found = [_above_dates(one, layout, options) for one in split_again(header.top, header.grid)]
    best, header, dates_at = max(found, key=lambda one: one[0])
    alike = [one.grid.sheet for rank, one, _ in found if one.grid.sheet and rank[:3] == best[:3]]
    if alike[1:] and best[2]:
        raise InputError(f"Its parts {alike} all hold dated rows. Choose one with --sheet.")
    return header, dates_at


def _above_dates(
    grid: Grid, layout: Layout, options: ReadOptions
) -> tuple[tuple[int, ...], Header, list[int]]:
    """How well the grid suits, its header, and the columns that have dates."""
    grid = _periods_as_rows(grid)
    top = list(islice(grid.rows, WITHIN_ROWS))
    rows = [cells[: limits.COLUMNS] for _, cells, _ in top] or [[]]
    cells = np.array(
        [[cell.strip() for cell in column] for column in zip_longest(*rows, [""], fillvalue="")],
        object,
    ).T[:-1]
    dated = written_dates(cells.ravel()).reshape(cells.shape)
    if dated.sum() < len(rows) / 4:
        dated = written_dates(cells.ravel(), or_counted=True).reshape(cells.shape)
    counts, filled = dated.sum(axis=0), (cells != "").sum(axis=1)
    dates_at = np.flatnonzero(2 * counts >= counts.max()).tolist()
    is_data = dated[:, dates_at[0]].copy()
    is_data &= filled >= max(2, np.median(filled[is_data]) - 1 if is_data.any() else 0)
    first = int(np.argmax(is_data)) if is_data.any() else len(top)
    worded = [at for at in range(first) if not has_values(rows[at])]
    run = [at for n, at in enumerate(worded, 1) if at - n == worded[-1] - len(worded)]
    is_titled = [not _NO_TITLE.fullmatch(title) for title in cells[:, dates_at[0]]]
    at = max(run, key=lambda at: (filled[at] > 1, is_titled[at], at), default=0)
    if grid.has_keys or (run and (filled[at] > 1 or not is_data.any())):
        line, titles = top[0 if grid.has_keys else run[-1]][0], rows[0 if grid.has_keys else at]
        if not grid.has_keys and at != run[-1]:
            clocks = [cell if _CLOCK.fullmatch(cell) else "" for cell in cells[run[-1]]]
            titles = [f"{one} {clock}".strip() for one, clock in zip(titles, clocks, strict=False)]
    else:
        line, titles = top[first][0] - 1 if top[first:] else 0, [*map(unnamed, range(filled.max()))]
    header = Header.at(grid, top, line, titles, layout, options.columns)
    has_times = Content.STAMP in header.match.content(dates_at[0]) or any(
        Content.TIME in header.match.content(at) for at in range(len(titles))
    )
    is_even = titles[:1] != [unnamed(0)] and (
        not top[first:] or abs(len(rows[first]) - len(titles)) <= 1
    )
    rows_found = int(is_data.sum())
    rank = bool(rows_found) and has_times, len(header.found) > 1, rows_found, is_even, len(titles)
    return rank, header, dates_at


def _periods_as_rows(grid: Grid) -> Grid:
    """Where a row is a day with a column for each period, each of those cells becomes a row."""
    top = list(islice(grid.rows, WITHIN_ROWS))
    for number, (line, titles, _) in enumerate(top):
        is_period = [bool(_TIME_AS_TITLE.fullmatch(title.strip())) for title in titles]
        if sum(is_period) >= _FEWEST_PERIODS and not has_values(titles[:1]):
            header = line, [*titles[: is_period.index(True)], "time", "value"], ""
            days = _unfolded(titles, is_period, chain(top[number + 1 :], grid.rows))
            return replace(grid, rows=chain(top[:number], [header], days))
    return replace(grid, rows=chain(top, grid.rows))


def _unfolded(titles: list[str], is_period: list[bool], days: Iterator[Row]) -> Iterator[Row]:
    for line, cells, fault in days:
        lead = cells[: is_period.index(True)]
        fault = fault or ("more cells than the header has" if any(cells[len(titles) :]) else "")
        for title, is_wanted, cell in zip(titles, is_period, cells, strict=False):
            if is_wanted:
                yield line, [*lead, title, cell], fault


def group_numbers(*columns: Names | Floats | Ints) -> Ints:
    """The same number for rows that are equal in all these columns."""
    frame = pd.DataFrame(dict(enumerate(columns)))
    return np.asarray(frame.groupby([*frame], sort=False, dropna=False).ngroup(), dtype=np.int64)
