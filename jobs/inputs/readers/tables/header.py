"""Finding a file's header, and with it the right separator or sheet."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from aggregator.errors import InputError
from aggregator.zones import Zone
from jobs.inputs.readers import limits
from jobs.inputs.readers.formats.delimited import split_again
from jobs.inputs.readers.formats.detection import possible_grids
from jobs.inputs.readers.formats.grid import Grid, Row
from jobs.inputs.readers.options import ReadOptions
from jobs.inputs.readers.tables.layout import Layout

_WITHIN_ROWS = 50


@dataclass(frozen=True)
class Header:
    """The row of a grid that fits a layout best.

    `found` has the position of each of our columns, and `missing` the required ones that it lacks.
    `top` are the grid's first rows, this one among them.
    """

    grid: Grid
    line: int
    cells: list[str]
    found: dict[str, int]
    missing: list[str]
    top: list[Row]

    @property
    def fit(self) -> tuple[int, int]:
        return -len(self.missing), len(self.found)

    @property
    def names(self) -> list[str]:
        return [cell.strip() for cell in self.cells if cell.strip()]

    @property
    def preamble(self) -> str:
        """The text above it."""
        return " ".join(cell for line, cells, _ in self.top if line < self.line for cell in cells)

    def rows_below(self) -> Iterator[Row]:
        """They can be gone through only once."""
        return chain((row for row in self.top if row[0] > self.line), self.grid.rows)


def find_header(content: bytes, layout: Layout, options: ReadOptions, zone: Zone) -> Header:
    """The best there is, even if it lacks columns."""
    usual = {name: name for name in layout.missing({})} | options.columns
    header = _best_of(possible_grids(content, options, zone, [*usual.values()]), layout, options)
    if header.missing and len(header.names) == 1:
        return _best_of(split_again(header.top, header.grid), layout, options)
    return header


def check_header(header: Header, options: ReadOptions) -> None:
    """Refuse one that does not say where each column that we need is."""
    limits.check_limit(len(header.names), limits.COLUMNS, "columns")
    shown = ", ".join(repr(name[:40]) for name in header.names[:30])
    seen = f"Line {header.line} has: {shown}." if header.line else f"Its keys are: {shown}."
    if absent := [theirs for name, theirs in options.columns.items() if name not in header.found]:
        raise InputError(f"It has no column {absent[0]!r}, which --column names. {seen}")
    if header.missing:
        flags = " ".join(f"--column {name}=NAME" for name in header.missing)
        decoded = " If those look garbled, give --encoding." if header.grid.guessed_encoding else ""
        raise InputError(
            f"It has no column for {', '.join(header.missing)}. {seen} "
            f"Give it a header row, or say which is which with {flags}.{decoded}"
        )
    for at in header.found.values():
        if header.names.count(header.cells[at].strip()) > 1:
            raise InputError(f"It has two columns named {header.cells[at]!r}. Rename one.")


def _best_of(grids: list[Grid], layout: Layout, options: ReadOptions) -> Header:
    headers = [header for grid in grids if (header := _best_row(grid, layout, options))]
    if not headers:
        raise InputError("It is empty. Export it again.")
    best = max(headers, key=_rank)
    alike = [one.grid.sheet for one in headers if one.grid.sheet and one.fit == best.fit]
    if len(alike) > 1 and not best.missing:
        raise InputError(f"The sheets {alike} all hold {layout.kind}. Choose one with --sheet.")
    return best


def _best_row(grid: Grid, layout: Layout, options: ReadOptions) -> Header | None:
    top = list(islice(grid.rows, _WITHIN_ROWS))
    headers = []
    for position, (line, cells, _) in enumerate(top):
        below = [row[1] for row in top[position + 1 :]]
        found = layout.match(cells[: limits.COLUMNS], below, options.columns)
        headers.append(Header(grid, line, cells, found, layout.missing(found), top))
    return max(headers, key=_rank, default=None)


def _rank(header: Header) -> tuple[int, ...]:
    """Of rows that fit equally, the first. Else the widest: a wrong separator splits nothing."""
    return *header.fit, -header.line if header.found else 0, len(header.cells)
