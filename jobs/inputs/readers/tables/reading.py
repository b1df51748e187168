"""The one way from a file of any format to a `Table`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from aggregator.arrays import Names
from aggregator.calendar import Calendar
from jobs.inputs.readers.formats.grid import Row
from jobs.inputs.readers.options import ReadOptions
from jobs.inputs.readers.tables.header import Header, check_header, find_header
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.contents import Content
from jobs.inputs.readers.text.shapes import means_nothing
from jobs.inputs.readers.text.units import exact_unit, foreign_currency
from jobs.inputs.readers.verdicts import Verdicts

_KEPT_CHARACTERS = 2_000
# In a list of vehicles, a comment or a footer would otherwise become one.
_REMARK = re.compile(r"# |(\S+ +){3}\S")
_WORDS = re.compile(r"\D+")
_NUMERAL = re.compile(r"(?<!CO)\d")
TOTAL = re.compile(
    r"\W*(grand total|(sub)?tota+l[ets]?|sum|summ[ae]|gesamt|i alt):? *([,;\t|]|$)", re.I
)


def read_table(content: bytes, layout: Layout, options: ReadOptions, calendar: Calendar) -> Table:
    layout.check_names(options.columns)
    if options.charger:
        layout = replace(layout, required=tuple(g for g in layout.required if "charger" not in g))
    header = find_header(content, layout, options, calendar.zone)
    check_header(header, options)
    table, _ = table_below(header, options, calendar)
    if len(table):
        _skip_headers_and_totals(table)
        _take_row_of_units(table)
        _skip_filler(table)
    if options.charger:
        named = table.text("charger")
        table.cells["charger"] = np.where(named == "", options.charger, named)
        table.titles.setdefault("charger", "--charger")
    if guessed := header.match.guessed:
        pairs = ", ".join(f"{name} from {header.title(header.found[name])!r}" for name in guessed)
        table.notes.append(f"Going by the values, it takes {pairs}. If not so, give --column.")
    return table


def table_below(
    header: Header, options: ReadOptions, calendar: Calendar, places: Iterable[int] = ()
) -> tuple[Table, dict[int, Names]]:
    """The table with the cells of our columns, and the cells of those and of these `places`."""
    separator, layout = header.grid.separator or ",", header.layout
    lines, contents, faults = [], [], []
    columns: dict[int, list[str]] = {at: [] for at in (*places, *header.found.values())}
    for line, row, fault in _full_rows(header, layout):
        lines.append(line)
        contents.append(separator.join(row)[:_KEPT_CHARACTERS])
        faults.append(fault)
        for at, column in columns.items():
            column.append("" if fault else row[at].strip())
    placed = {at: np.array(column, dtype=object) for at, column in columns.items()}
    cells = {name: placed[at].copy() for name, at in header.found.items()}
    titles = {name: header.title(at) for name, at in header.found.items()}
    reading = {"format": header.grid.description} | {n: repr(t) for n, t in titles.items()}
    verdicts, numbers = Verdicts(len(lines)), np.array(lines, dtype=np.int64)
    verdicts.reject_each(np.array(faults, dtype=object))
    parts = titles, cells, numbers, contents, verdicts, reading
    return Table(layout, options, calendar, header, *parts), placed


def _full_rows(header: Header, layout: Layout) -> Iterator[Row]:
    """Short rows are filled up. In a long one, a value may have moved to the wrong column."""
    named = [at for at, cell in enumerate(header.cells) if cell.strip()]
    width = max([0, *named, *header.found.values()]) + 1
    amounts = [at for name, at in header.found.items() if layout.column(name).unit]
    is_numeric = cache(lambda at: not header.match.content(at) & (Content.TEXT | Content.EMPTY))

    def has_overflowed(cells: list[str]) -> bool:
        """Columns with no name may hold a remark, or what a stray separator pushed there."""
        pairs = (cells[at].isdigit() and cells[at + 1].isdigit() for at in amounts)
        may_be_split = header.grid.separator == "," and any(pairs)
        if len(cells) > len(header.cells):
            return may_be_split or bool("".join(cells[width:]).strip())
        words = (at for at in named if _WORDS.fullmatch(cells[at]) and not means_nothing(cells[at]))
        return bool(cells[width].strip()) and (may_be_split or any(map(is_numeric, words)))

    for line, cells, fault in header.rows_below():
        if len(cells) == 1 < width and _REMARK.match(cells[0]):
            yield line, cells, fault or "a remark, not a row"
        elif len(cells) < width:
            yield line, cells + [""] * (width - len(cells)), fault
        elif len(cells) > width and header.grid.separator and has_overflowed(cells):
            yield line, cells, fault or "more cells than the header has; is a comma not in quotes?"
        else:
            yield line, cells, fault


def _skip_headers_and_totals(table: Table) -> None:
    """The header comes again in files that were joined."""
    again = [table.cells[name] == title for name, title in table.titles.items()]
    table.verdicts.skip(np.logical_and.reduce(again), "repeats the header")
    if TOTAL.match(table.contents[-1]):
        table.verdicts.skip(np.array([-1]), "a row of totals")


def _take_row_of_units(table: Table) -> None:
    """A first row with no numbers may go on with the header: its units, currencies and clocks."""
    first = {name: cells[0] for name, cells in table.cells.items()}
    measures = [cell for name, cell in first.items() if table.layout.column(name).unit]
    has_unit = any(exact_unit(cell) or foreign_currency(cell) for cell in measures)
    has_key = any(first.get(name) for name in table.layout.required[0])
    if (has_unit or not has_key) and not _NUMERAL.search(table.contents[0]):
        table.verdicts.skip(np.array([0]), "a row of units")
        table.titles = {name: f"{table.titles[name]} {first[name]}".strip() for name in first}


def _skip_filler(table: Table) -> None:
    """Spreadsheets leave rows that hold only what a formula made of nothing."""
    needed = {name for group in table.layout.required for name in group if name in table}
    # In a bare list of ids, NA is a name.
    if len(needed) > 1:
        rows = np.flatnonzero(table.verdicts.good)
        for name in needed:
            cells = table.cells[name][rows]
            rows = rows[np.array([means_nothing(cell.removeprefix("#")) for cell in cells], bool)]
        table.verdicts.skip(rows, "empty in the columns that count")
