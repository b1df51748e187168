"""Finding a file's header, and with it the right separator, sheet or list."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, chain, islice, zip_longest

from aggregator.errors import InputError
from aggregator.zones import Zone
from jobs.inputs.readers import limits
from jobs.inputs.readers.formats.delimited import split_again
from jobs.inputs.readers.formats.detection import possible_grids
from jobs.inputs.readers.formats.grid import Grid, Row
from jobs.inputs.readers.options import ReadOptions
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.matching import NO_COLUMN, Match
from jobs.inputs.readers.text.contents import has_values
from jobs.inputs.readers.text.names import unnamed

WITHIN_ROWS = 50


@dataclass(frozen=True)
class Header:
    """The row of a grid that fits a layout best.

    `found` has the position of each of our columns, and `missing` the required ones that it lacks.
    `top` are the grid's first rows, this one among them.
    """

    grid: Grid
    line: int
    cells: list[str]
    match: Match
    top: list[Row]
    layout: Layout

    @classmethod
    def at(
        cls,
        grid: Grid,
        top: list[Row],
        line: int,
        cells: list[str],
        layout: Layout,
        mapped: Mapping[str, str],
        zone: Zone | None = None,
    ) -> "Header":
        """These cells as the header, with the rows after `line` below it."""
        below = [row[1] for row in top if row[0] > line]
        titles = [cell.strip() or unnamed(at) for at, cell in enumerate(cells[: limits.COLUMNS])]
        match = Match(layout.columns, layout.required, titles, below, len(titles) - grid.inherited)
        choose = layout.choose
        match.find(
            mapped, choose(titles, below, zone) if choose and zone else layout.by_order(titles)
        )
        return cls(grid, line, cells, match, top, layout)

    @property
    def found(self) -> dict[str, int]:
        return self.match.found

    @property
    def missing(self) -> list[str]:
        return self.layout.missing(self.found)

    @property
    def fit(self) -> tuple[int, int]:
        return -len(self.missing), len(self.found)

    @property
    def names(self) -> list[str]:
        return [cell.strip() for cell in self.cells if cell.strip()]

    @property
    def below(self) -> list[list[str]]:
        """The cells of the first rows under it."""
        return [cells for line, cells, _ in self.top if line > self.line]

    @property
    def unused(self) -> list[str]:
        titles = (self.title(at) for at, cell in enumerate(self.cells) if cell.strip())
        return [title for title in titles if title not in map(self.title, self.found.values())]

    @property
    def preamble(self) -> str:
        """The text above it."""
        return " ".join(cell for line, cells, _ in self.top if line < self.line for cell in cells)

    def title(self, at: int) -> str:
        return self.match.cells[at]

    def rows_below(self) -> Iterator[Row]:
        """They can be gone through only once."""
        return chain((row for row in self.top if row[0] > self.line), self.grid.rows)


def column_flag(ours: str, theirs: str) -> str:
    """The flag that names a column, ready to be pasted into a shell."""
    return f"--column {shlex.quote(f'{ours}={theirs}')}"


def find_header(content: bytes, layout: Layout, options: ReadOptions, zone: Zone) -> Header:
    """The best there is, even if it lacks columns."""
    usual = {name: name for name in layout.missing({})} | options.columns
    search = _Search(layout, options, zone)
    grids = possible_grids(content, options, zone, [*usual.values()])
    header = search.best_of(grids)
    while header.missing and (grids := [inner for grid in grids for inner in grid.nested()]):
        if chosen := [grid for grid in grids if options.sheet in (None, grid.sheet)]:
            header = max(header, search.best_of(chosen), key=lambda one: one.fit)
    if header.missing and len(header.names) == 1 and not header.grid.has_keys:
        return search.best_of(split_again(header.top, header.grid))
    return header


def check_header(header: Header, options: ReadOptions) -> None:
    """Refuse one that does not say where each column that we need is."""
    limits.check_limit(len(header.names), limits.COLUMNS, "columns")
    layout = header.layout
    for name, theirs in options.columns.items():
        if name not in header.found and theirs != NO_COLUMN:
            raise InputError(f"It has no column {theirs!r}, which --column names. {_seen(header)}")
    if header.missing:
        decoded = " If those look garbled, give --encoding." if header.grid.guessed_encoding else ""
        raise InputError(
            f"It has no column for {', '.join(header.missing)}. {_seen(header)} "
            f"{layout.advice(header.missing) or _usual_advice(header)}{decoded}"
        )
    for name, at in header.found.items():
        twins = [
            unnamed(p) for p, cell in enumerate(header.match.cells) if cell == header.title(at)
        ]
        if twins[1:] and not (layout.column(name).is_spare or options.columns.get(name) in twins):
            flags = " or ".join(column_flag(name, twin) for twin in twins)
            raise InputError(f"It has two columns named {header.title(at)!r}. Give {flags}.")


def _usual_advice(header: Header) -> str:
    """A flag for each missing column, with the columns whose values would fit it."""
    offers = []
    for name in header.missing:
        fitting = header.match.candidates(header.layout.column(name))
        titles = ", ".join(repr(header.title(at)) for at in fitting)
        offers.append(f"--column {name}=NAME" + (f" (values fit in {titles})" if titles else ""))
    has_chargers = any("charger" in group for group in header.layout.required)
    charger = " A charger is no vehicle: name its column with --column charger=NAME instead."
    remark = charger if has_chargers and "vehicle_id" in header.missing else ""
    return f"Say which is which with {' '.join(offers)}.{remark}"


def _seen(header: Header) -> str:
    shown = ", ".join(repr(name[: limits.ID_CHARACTERS]) for name in header.names)
    if header.cells[:1] == [unnamed(0)]:
        return f"It has no header row, so its columns are called {shown}."
    return (
        f"Its keys are: {shown}." if header.grid.has_keys else f"Line {header.line} has: {shown}."
    )


@dataclass(frozen=True)
class _Search:
    layout: Layout
    options: ReadOptions
    zone: Zone

    def best_of(self, grids: list[Grid]) -> Header:
        headers = [header for grid in grids if (header := self._best_row(grid))]
        if not headers:
            raise InputError("It is empty. Export it again.")
        best = max(headers, key=_rank)
        alike = [one.grid.sheet for one in headers if one.grid.sheet and one.fit == best.fit]
        if len(alike) > 1 and not best.missing:
            raise InputError(
                f"Its parts {alike} all hold {self.layout.kind}. Choose one with --sheet."
            )
        return best

    def _best_row(self, grid: Grid) -> Header | None:
        top = list(islice(grid.rows, WITHIN_ROWS))
        if grid.has_keys:
            return self._header(grid, top, *top[0][:2])
        # A wrong separator leaves every row as one cell, and one of those is enough to try.
        rows = [row for row in top if row[1][1:] or row is top[0] or not self.layout.required[1:]]
        headers = [self._header(grid, top, *row[:2]) for row in rows if not has_values(row[1])]
        complete = [header.line for header in headers if not header.missing]
        first = next((at for at, row in enumerate(top) if has_values(row[1])), 0)
        if first > 1 and (not complete or top[first - 2][0] in complete):
            headers += self._of_two_rows(grid, top, *top[first - 2 : first])
        if not complete:
            # A column may be named 2024, but a row that lacks columns too is no header.
            others = [self._header(grid, top, *row[:2]) for row in rows if has_values(row[1])]
            headers += [header for header in others if not header.missing]
            if others and (not first or 2 * len(top[first - 1][1]) <= len(top[first][1])):
                numbers = [unnamed(at) for at in range(len(top[first][1]))]
                headers.append(self._header(grid, top, top[first][0] - 1, numbers))
        return max(headers, key=_rank, default=None)

    def _of_two_rows(self, grid: Grid, top: list[Row], upper: Row, lower: Row) -> list[Header]:
        """Both as one header, if that has all columns. A name may span those to its right."""
        padded = upper[1] + [""] * (len(lower[1]) - len(upper[1]))
        spread: Iterator[str] = accumulate(padded, lambda last, name: name or last)
        joined = [f"{a} {b}".strip() for a, b in zip_longest(spread, lower[1], fillvalue="")]
        header = self._header(grid, top, lower[0], joined)
        is_title = len([*filter(None, padded)]) == 1
        return [] if header.missing or is_title else [header]

    def _header(self, grid: Grid, top: list[Row], line: int, cells: list[str]) -> Header:
        return Header.at(grid, top, line, cells, self.layout, self.options.columns, self.zone)


def _rank(header: Header) -> tuple[int, ...]:
    """Of rows that fit equally, the first. Else the widest: a wrong separator splits nothing."""
    return *header.fit, -header.line if header.found else 0, len(header.cells)
