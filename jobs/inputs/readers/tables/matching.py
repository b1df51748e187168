"""Finding our columns in a header, by their names and by the values below them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.text.contents import Content, content_at, has_values
from jobs.inputs.readers.text.names import bare_name, squashed, unnamed

# As in `--column site=none`, which keeps a column from being read.
NO_COLUMN = "none"
_DATED = Content.DATE | Content.STAMP


@dataclass
class Match:
    """A row taken as a header, with the position of each of our columns that it has.

    The cells from `own` on come from around a list in JSON. `guessed` are the columns that were
    taken for their values and a part of their name.
    """

    columns: Sequence[Column]
    required: Sequence[Sequence[str]]
    cells: Sequence[str]
    below: Sequence[Sequence[str]]
    own: int
    found: dict[str, int] = field(default_factory=dict)
    guessed: list[str] = field(default_factory=list)

    def find(self, mapped: Mapping[str, str], chosen: Mapping[str, int]) -> None:
        """What the user `mapped` counts first, then what the format has `chosen`, then names."""
        self.found = _mapped_positions(self.cells, mapped)
        columns = [column for column in self.columns if column.name not in mapped]
        for column in columns:
            self._take(column, [chosen[column.name]] if column.name in chosen else [])
        for column in columns:
            self._take(column, self._fitting(column, column.positions(self.cells)))
        for column in [] if has_values(self.cells) else columns:
            self._take_guess(column, self._by_words(column))
        for column in columns:
            nearly, names = (
                self._fitting(column, column.last_resorts(self.cells)),
                column.last_resort,
            )
            self._take(column, (at for at in nearly if bare_name(self.cells[at]) in names.split()))
            self._take_guess(column, nearly)
        for column in columns:
            # Its rows are then rejected one by one, which shows what is wrong with them.
            if not column.is_spare and self._is_wanted(column):
                named = column.positions(self.cells)
                self._take(column, (at for at in named if not self._contradicts(column, at)))

    def content(self, at: int) -> Content:
        return content_at(self.below, at)

    def candidates(self, column: Column) -> list[int]:
        """The unused columns that have values, and such as this one would have."""
        unused = (at for at in range(self.own) if at not in self.found.values())
        return [at for at in unused if column.may_be(self.cells[at]) and self._shows(column, at)]

    def _take(self, column: Column, places: Iterable[int]) -> bool:
        if column.name in self.found:
            return False
        for at in places:
            # A total or a range that stands around a list is not that of each row.
            is_ours = at < self.own or not (column.unit or column.is_time)
            if is_ours and at not in self.found.values():
                self.found[column.name] = at
                return True
        return False

    def _take_guess(self, column: Column, places: list[int]) -> None:
        if places and self._is_wanted(column) and self._take(column, places):
            self.guessed.append(column.name)

    def _fitting(self, column: Column, places: list[int]) -> list[int]:
        if column.is_time or column.unit:
            places = [
                p for p in places if self._shows(column, p) or self.content(p) == Content.EMPTY
            ]

        def is_unlikely(at: int) -> bool:
            """An empty "Badge name" gives way to a "Badge UUID"."""
            is_padded = column.padding and bare_name(self.cells[at]) not in column.aliases.split()
            is_idle = is_padded and self.content(at) == Content.EMPTY
            return bool(is_idle) or self._may_be_duration(column, at)

        return sorted(places, key=lambda at: (at >= self.own, is_unlikely(at)))

    def _shows(self, column: Column, at: int) -> bool:
        """Whether the values there are such as the column has."""
        content = self.content(at)
        if column.is_time:
            return bool(content & _DATED) or (Content.TIME in content and self._has_dates())
        if column.is_date:
            return Content.DATE in content
        if column.is_duration:
            return Content.NUMBER in content or not content & (_DATED | Content.EMPTY)
        return bool(content & (Content.NUMBER if column.unit else Content.NUMBER | Content.TEXT))

    def _may_be_duration(self, column: Column, at: int) -> bool:
        """As "Connection time" may, where it holds no more than 13:00."""
        if not column.is_time or Content.TIME not in self.content(at):
            return False
        return any(at in one.positions(self.cells) for one in self.columns if one.is_duration)

    def _contradicts(self, column: Column, at: int) -> bool:
        """A number or a time of day is no instant, unless there is a date to go with it."""
        is_partial = bool(self.content(at) & (Content.NUMBER | Content.TIME))
        return column.is_time and is_partial and not self._has_dates()

    def _has_dates(self) -> bool:
        return any(Content.DATE in self.content(at) for at in range(len(self.cells)))

    def _is_wanted(self, column: Column) -> bool:
        """Whether no other column does its job. A date alone leaves a time wanted, and so on."""
        group = next((group for group in self.required if column.name in group), ())
        others = [self.found[name] for name in group if name in self.found]
        if column.is_time or column.is_date:
            return not any(Content.STAMP in self.content(at) for at in others)
        return not others

    def _by_words(self, column: Column) -> list[int]:
        """The one column with the best of the known words and fitting values. None if two tie."""
        for places in column.worded_positions(self.cells):
            fitting = [at for at in places if at not in self.found.values()]
            fitting = [at for at in fitting if self._shows(column, at)]
            if column.is_time:
                fitting = [at for at in fitting if Content.DATE not in self.content(at)]
            if fitting:
                return fitting if len({bare_name(self.cells[at]) for at in fitting}) == 1 else []
        is_first_time = column is next((one for one in self.columns if one.is_time), None)
        if is_first_time and missing_columns(self.required, self.found):
            nameless = [at for at, cell in enumerate(self.cells) if cell == unnamed(at)]
            stamped = [at for at in nameless if Content.STAMP in self.content(at)]
            return stamped if len(stamped) == 1 else []
        return []


def missing_columns(required: Sequence[Sequence[str]], found: Mapping[str, int]) -> list[str]:
    """The first name of each required group that has no column."""
    return list(dict.fromkeys(group[0] for group in required if not set(group) & set(found)))


def _mapped_positions(header: Sequence[str], mapped: Mapping[str, str]) -> dict[str, int]:
    """By the very name if the header has it, else by its number, else by any spelling of it."""
    wanted = {ours: theirs for ours, theirs in mapped.items() if theirs != NO_COLUMN}
    numbers = [] if has_values(header) else [unnamed(at) for at in range(len(header))]
    found: dict[str, int] = {}
    for cells, spelling in ((header, str.strip), (numbers, str.strip), (header, _loosely)):
        spelled = [spelling(cell) for cell in cells]
        for ours, theirs in wanted.items():
            if spelling(theirs) and spelling(theirs) in spelled:
                found.setdefault(ours, spelled.index(spelling(theirs)))
    return found


def _loosely(name: str) -> str:
    return "" if squashed(name).isdigit() else squashed(name)
