"""Numbers as locales and spreadsheets write them, in our units."""

import re
from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.errors import InputError
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.shapes import by_shape
from jobs.inputs.readers.text.units import (
    KWH,
    Unit,
    exact_unit,
    foreign_currency,
    named_unit,
    word_per_energy,
)

# These match shapes, in which 0 stands for any digit.
_NUMBER = re.compile(
    r"(?P<before>[-+(]? ?(?:€|EUR)? ?-?)(?P<digits>[0.,][0.,' ’]*?)(?P<exponent>[eE][-+]?0+)?"
    r"(?P<after>[-)]?) ?(?P<unit>[^0.,' ()-][^0]*)?"
)
_LONGEST_NUMBER = 60
_MARKS = {"point": ".", "comma": ","}
_WITH_MARK = {
    ".": re.compile(r"(0*|0{1,3}([,' ’]000)+)(\.0*)?"),
    ",": re.compile(r"(0*|0{1,3}([.' ’]000)+)(,0*)?"),
}
# Nine decimals keep every real digit, and drop those that a change of unit or a meter's
# difference invents.
DECIMALS = 9


@dataclass(frozen=True)
class _Group:
    """Cells of one shape. `marks` are the decimal marks with which they would be numbers."""

    name: str
    rows: Ints
    texts: list[str]
    match: re.Match[str]
    marks: str

    @property
    def is_in_doubt(self) -> bool:
        """Whether its value depends on the decimal mark, as that of 1,234 does."""
        return len(self.marks) > 1 and bool(self.match["digits"].strip("0' ’"))


def read_numbers(table: Table, *names: str, unit: str | None = None) -> list[Floats]:
    """Each column in its layout's unit, with NaN where it is empty. `unit` overrides the file's."""
    values = {name: np.full(len(table), np.nan) for name in names}
    groups = [group for name in names for group in _groups(table, name)]
    evidence = {group.marks for group in groups if len(group.marks) == 1}
    units = {name: column_unit(table, name, unit) for name in names}
    for group in groups:
        stated = _cell_unit(group, units[group.name])
        if stated is None:
            table.reject_cells(group.name, group.rows, "is not a number in a unit that fits")
            continue
        numbers = _convert(group, _decimal_mark(table, group, evidence, stated))
        wanted = _our_unit(table, group.name)
        if stated.factor != wanted.factor:
            numbers = np.round(numbers * stated.factor / wanted.factor, DECIMALS)
        values[group.name][group.rows] = numbers
        table.reject_cells(group.name, group.rows[np.isinf(numbers)], "is too large")
    return [np.where(np.isinf(column), np.nan, column) for column in values.values()]


def attach_units(table: Table, *names: str) -> None:
    """Where the file has a column of units, put each row's after its numbers."""
    units = table.text("unit")
    # "Unit" may also head the numbers of flats or of chargers.
    known = {unit for unit in set(units) - {""} if exact_unit(unit) or foreign_currency(unit)}
    for name in names if known else ():
        for row, (number, unit) in enumerate(zip(table.cells[name], units, strict=True)):
            if unit in known and number[-1:].isdigit():
                table.cells[name][row] = f"{number} {unit}"


def column_unit(table: Table, name: str, told: str | None = None) -> Unit:
    """As told, else as the header says, else ours."""
    wanted, title = _our_unit(table, name), table.titles.get(name, "")
    if wanted.quantity == "price" and (currency := foreign_currency(title)):
        raise InputError(f"The currency of {title!r} is {currency}. Convert it to EUR.")
    unit = exact_unit(told or "") or named_unit(title) or wanted
    if wanted.quantity == "price" and unit.quantity == "energy":
        _check_is_in_euros(table, name)
        unit = exact_unit(f"EUR/{unit.name}") or unit
    if unit.quantity != wanted.quantity:
        raise InputError(
            f"The column {title!r} is in {unit.name}, which is not a unit of {wanted.quantity}. "
            f"Rename it, or choose another with --column {name}=NAME."
        )
    return unit


def _check_is_in_euros(table: Table, name: str) -> None:
    """A title such as "Price per kWh" is. "Price (p/kWh)" is in money that we do not know."""
    title, aliases = table.titles[name], table.layout.column(name).aliases
    if (word := word_per_energy(title)) and not (len(word) > 3 and word in aliases):
        raise InputError(
            f"The column {title!r} is in {word!r}, which is not known as euros or cents. Convert "
            "it to EUR, or name its unit in the header or with --price-unit."
        )


def _our_unit(table: Table, name: str) -> Unit:
    unit = table.layout.column(name).unit
    assert unit is not None
    return unit


def _groups(table: Table, name: str) -> list[_Group]:
    groups, unreadable = [], [np.zeros(0, dtype=np.int64)]
    for shape, rows, texts in by_shape(table.good_text(name)):
        match = _NUMBER.fullmatch(shape) if len(shape) <= _LONGEST_NUMBER else None
        if match and (marks := _possible_marks(match, texts)):
            groups.append(_Group(name, rows, texts, match, marks))
        else:
            unreadable.append(rows)
    table.reject_cells(name, np.concatenate(unreadable), "is not a number")
    return groups


def _possible_marks(match: re.Match[str], texts: list[str]) -> str:
    digits = match["digits"]
    if "0" not in digits or ("(" in match["before"]) != (match["after"] == ")"):
        return ""
    marks = "".join(mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(digits))
    written = "".join(mark for mark in marks if mark in digits)
    first = match.start("digits")
    # Neither 0,123 nor 1,234e5 has a mark between thousands.
    if written and (match["exponent"] or any(text[first] == "0" for text in texts)):
        return written
    return marks


def _cell_unit(group: _Group, unit: Unit) -> Unit | None:
    """The unit that follows the number, or else the column's. None if it does not fit."""
    written = group.match["unit"]
    if not written or (unit.quantity == "price" and written.upper() in ("€", "EUR")):
        return unit
    stated = exact_unit(written)
    return stated if stated and stated.quantity == unit.quantity else None


def _decimal_mark(table: Table, group: _Group, evidence: set[str], unit: Unit) -> str:
    """By the cells themselves, else the flag, else `evidence`: the marks that others must have."""
    if not group.is_in_doubt:
        return group.marks[0]
    written = "." if "." in group.match["digits"] else ","
    if table.options.decimal:
        return _MARKS[table.options.decimal]
    if len(evidence) == 1:
        return next(iter(evidence))
    # No vehicle has thousands of kWh or kW, though a meter may.
    is_small = unit.factor >= KWH.factor and unit.quantity != "price" and "meter" not in group.name
    # Files with commas between their cells come from where a point is the decimal mark.
    is_english = written == "." and table.header.grid.separator in (",", None) and not evidence
    if is_small or is_english:
        return written
    raise InputError(
        f"Line {table.lines[group.rows[0]]} has {group.texts[0]!r}, and nothing shows whether "
        f"{written!r} marks decimals or thousands. Give --decimal comma or --decimal point."
    )


def _convert(group: _Group, mark: str) -> Floats:
    match = group.match
    span = slice(match.start("digits"), match.start("after"))
    changes = dict.fromkeys(map(ord, ".,' ’"), "") | {ord(mark): "."}
    joined = "\0".join(text[span] for text in group.texts).translate(changes)
    sign = -1 if {"-", "("} & set(match["before"] + match["after"]) else 1
    return sign * np.array(joined.split("\0"), dtype=np.float64) + 0.0  # No negative zero.
