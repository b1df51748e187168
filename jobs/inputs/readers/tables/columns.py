"""One of our columns, and the names that it goes by in others' files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from jobs.inputs.readers.text.names import bare_name, cores, phrases, squashed
from jobs.inputs.readers.text.units import Unit, foreign_currency, named_unit


@dataclass(frozen=True)
class Column:
    """One of our columns, and others' names for it as `bare_name` spells them, best first.

    aliases      Whole names.
    with_unit    Names that count only beside a unit that fits: "Total kWh", but not "Total".
    padding      Words that may stand around an alias: the "number" of "Card number".
    words        Parts of a name, which count if the values fit. Those after a comma count less.
    never        Parts of a name that rule out such a guess.
    last_resort  Names of something that is nearly this column.

    A column that `is_spare` is seldom needed, so no doubt about it stops an import.
    """

    name: str
    aliases: str = ""
    unit: Unit | None = None
    is_time: bool = False
    with_unit: str = ""
    padding: str = ""
    words: str = ""
    never: str = ""
    last_resort: str = ""
    is_duration: bool = False
    is_spare: bool = False

    @property
    def is_date(self) -> bool:
        return self.name.endswith("_date")

    def positions(self, header: Sequence[str]) -> list[int]:
        """Where in the header it may be, best first."""
        exact = [at for at, cell in enumerate(header) if squashed(cell) == squashed(self.name)]
        aliased = _positions_of(self.aliases, [{bare_name(cell)} for cell in header])
        if self.padding:
            aliased += _positions_of(self.aliases, [cores(cell, self.padding) for cell in header])
        # Beside "Energy (kWh)" there may be an "Energy (%)" or an "Energy (EUR)".
        aliased.sort(key=lambda at: not self._has_our_quantity(header[at]))
        measured = _positions_of(self.with_unit, [{bare_name(cell)} for cell in header])
        named = exact + aliased + [at for at in measured if self._has_our_quantity(header[at])]
        # "Start Wh" is no time, whatever its numbers look like.
        return [at for at in named if not (self.is_time and named_unit(header[at]))]

    def worded_positions(self, header: Sequence[str]) -> Iterator[list[int]]:
        """The names that contain one of its words, from the best words to the worst."""
        nearly = self.last_resorts(header)
        for words in filter(None, self.words.split(",")):
            yield [at for at in self._containing(words, header) if at not in nearly]

    def last_resorts(self, header: Sequence[str]) -> list[int]:
        return self._containing(self.last_resort, header)

    def may_be(self, title: str) -> bool:
        """Whether nothing in a name rules it out: no word, and no other unit."""
        has_other_unit = named_unit(title) or foreign_currency(title)
        fits = self._has_our_quantity(title) or not has_other_unit
        return fits and phrases(title).isdisjoint(self.never.split())

    def _containing(self, words: str, header: Sequence[str]) -> list[int]:
        places = dict.fromkeys(_positions_of(words, [phrases(cell) for cell in header]))
        return [at for at in places if self.may_be(header[at])]

    def _has_our_quantity(self, title: str) -> bool:
        unit = named_unit(title)
        return bool(unit and self.unit and unit.quantity == self.unit.quantity)


def _positions_of(aliases: str, spellings: Sequence[frozenset[str] | set[str]]) -> list[int]:
    ranks = _ranks(aliases)
    hits = [(ranks[n], at) for at, names in enumerate(spellings) for n in names if n in ranks]
    return [at for _, at in sorted(hits)]


@cache
def _ranks(aliases: str) -> dict[str, int]:
    return {alias: rank for rank, alias in enumerate(dict.fromkeys(aliases.split()))}
