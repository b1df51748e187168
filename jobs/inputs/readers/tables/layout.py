"""The columns that a kind of file has, and finding them in a header."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from aggregator.errors import InputError
from jobs.inputs.readers.tables.names import bare_name, squashed
from jobs.inputs.readers.tables.units import Unit, named_unit

_LIKE_A_TIME = re.compile(r"\d[:./ -]\w|\d{5}")


@dataclass(frozen=True)
class Column:
    """One of our columns. `aliases` are others' names as `bare_name` spells them, best first.

    The names in `with_unit` count only beside a unit that fits: "Total kWh", but not "Total".
    """

    name: str
    aliases: str = ""
    unit: Unit | None = None
    is_time: bool = False
    with_unit: str = ""

    def positions(self, header: Sequence[str]) -> list[int]:
        """Where in the header it may be, best first."""
        exact = [at for at, cell in enumerate(header) if squashed(cell) == squashed(self.name)]
        aliased = _positions_of(self.aliases, header)
        # Beside "Energy (kWh)" there may be an "Energy (%)" or an "Energy (EUR)".
        aliased.sort(key=lambda at: not self._has_our_quantity(header[at]))
        measured = _positions_of(self.with_unit, header)
        return exact + aliased + [at for at in measured if self._has_our_quantity(header[at])]

    def _has_our_quantity(self, title: str) -> bool:
        unit = named_unit(title)
        return bool(unit and self.unit and unit.quantity == self.unit.quantity)


@dataclass(frozen=True)
class Layout:
    """A kind of table. It needs one column from each group in `required`.

    `by_order` gives the positions of columns in a header that is known by its order alone.
    """

    kind: str
    columns: tuple[Column, ...]
    required: tuple[tuple[str, ...], ...]
    by_order: Callable[[Sequence[str]], Mapping[str, int]] = lambda _: {}

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    def check_names(self, mapped: Mapping[str, str]) -> None:
        ours = [column.name for column in self.columns]
        if unknown := [name for name in mapped if name not in ours]:
            raise InputError(
                f"--column {unknown[0]!r} is not a column of {self.kind}. "
                f"Write OURS=THEIRS, where OURS is one of: {', '.join(ours)}."
            )

    def match(
        self, header: Sequence[str], below: Sequence[Sequence[str]], mapped: Mapping[str, str]
    ) -> dict[str, int]:
        """The position of each of our columns that the header has.

        `below` are some rows that follow it, and `mapped` is what the user gave with --column.
        """
        found = _mapped_positions(header, mapped)
        ordered = self.by_order(header)
        for column in self.columns:
            places = column.positions(header)
            places += [ordered[column.name]] if column.name in ordered else []
            free = [at for at in places if at not in found.values()]
            if column.is_time:
                # A column named "start time" may hold no more than the hour.
                free.sort(key=lambda at: _holds_no_time(below, at))
            if free and column.name not in mapped:
                found[column.name] = free[0]
        return found

    def missing(self, found: Mapping[str, int]) -> list[str]:
        """The first name of each required group that has no column."""
        lacking = [group[0] for group in self.required if not set(group) & set(found)]
        return list(dict.fromkeys(lacking))


def _positions_of(aliases: str, header: Sequence[str]) -> list[int]:
    names = [bare_name(cell) for cell in header]
    return [at for alias in aliases.split() for at, name in enumerate(names) if name == alias]


def _mapped_positions(header: Sequence[str], mapped: Mapping[str, str]) -> dict[str, int]:
    """By the very name if the header has it, and else by any spelling of it."""
    found: dict[str, int] = {}
    for spelling in (str.strip, squashed):
        spelled = [spelling(cell) for cell in header]
        for ours, theirs in mapped.items():
            if spelling(theirs) and spelling(theirs) in spelled:
                found.setdefault(ours, spelled.index(spelling(theirs)))
    return found


def _holds_no_time(rows: Sequence[Sequence[str]], position: int) -> bool:
    cells = [row[position] for row in rows if position < len(row) and row[position].strip()]
    return bool(cells) and not any(_LIKE_A_TIME.search(cell) for cell in cells)
