"""The columns that a kind of file has, and which of them it needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from aggregator.errors import InputError
from aggregator.zones import Zone
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.matching import Match, missing_columns

# From a header's cells and some rows below it to the positions of our columns.
Chooser = Callable[[Sequence[str], Sequence[Sequence[str]], Zone], Mapping[str, int]]


@dataclass(frozen=True)
class Layout:
    """A kind of table. It needs one column from each group in `required`.

    `by_order` places the columns of a header that is known by its order alone. Where there are
    rows and a zone to go by as well, `choose` takes its place. `advice` may say what to do about
    the columns that a header lacks, in place of the usual flags. If it `is_log`, its dates are
    expected to lie close together.
    """

    kind: str
    columns: tuple[Column, ...]
    required: tuple[tuple[str, ...], ...]
    by_order: Callable[[Sequence[str]], Mapping[str, int]] = lambda _: {}
    choose: Chooser | None = None
    advice: Callable[[list[str]], str] = lambda _: ""
    is_log: bool = True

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
        """The position of each of our columns in a header that has these rows `below` it."""
        match = Match(self.columns, self.required, header, below, len(header))
        match.find(mapped, self.by_order(header))
        return match.found

    def missing(self, found: Mapping[str, int]) -> list[str]:
        return missing_columns(self.required, found)
