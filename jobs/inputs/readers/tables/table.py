"""A file's rows as columns of text under our names."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import Calendar
from aggregator.fleet.merging import same
from jobs.inputs.readers.options import DateOrder, ReadOptions
from jobs.inputs.readers.tables.header import Header
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.verdicts import DUPLICATE, Verdicts


@dataclass
class Table:
    """The rows below a header, and all that is found out about them while they are read.

    `titles` and `cells` have the file's name and text for each of our columns that it has.
    `lines` and `contents` have each row's number and whole text, which are kept if it is set aside.
    `reading` says how the file was understood, and `notes` are what its user should know.
    """

    layout: Layout
    options: ReadOptions
    calendar: Calendar
    header: Header
    titles: dict[str, str]
    cells: dict[str, Names]
    lines: Ints
    contents: list[str]
    verdicts: Verdicts
    reading: dict[str, str]
    notes: list[str] = field(default_factory=list)
    date_order: DateOrder | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def text(self, name: str) -> Names:
        """Empty throughout where the file lacks the column."""
        return self.cells[name] if name in self else np.full(len(self), "", dtype=object)

    def good_text(self, name: str) -> Names:
        """Empty also in the rows that are set aside, so that those are evidence of nothing."""
        return np.where(self.verdicts.good, self.text(name), "")

    def name_source(self, source: str) -> None:
        """Say which system wrote the file."""
        self.reading["format"] = f"{source}, {self.reading['format']}"

    def reject_cells(self, name: str, rows: Ints, problem: str) -> None:
        """Reject these rows, each with its own cell quoted."""
        reasons = np.full(len(self), "", dtype=object)
        reasons[rows] = [f"{name} {cell[:60]!r} {problem}" for cell in self.text(name)[rows]]
        self.verdicts.reject_each(reasons)

    def reject_unknown(self, name: str, would_clear: Bools) -> None:
        """Only an empty cell clears what is stored. Text such as n/a says that it is not known."""
        rows = np.flatnonzero(would_clear & (self.text(name) != ""))
        self.reject_cells(name, rows, "is no value; to clear a stored one, leave the cell empty")


def keep_last_of_each(table: Table, key: list[Any], values: Floats, key_name: str) -> None:
    """Of good rows that are equal in all the columns of `key`, set all but the last aside."""
    rows = np.flatnonzero(table.verdicts.good)
    groups = pd.Series(rows).groupby([column[rows] for column in key], sort=False)
    last = groups.transform("last").to_numpy(dtype=np.int64)
    agrees = same(values[rows], values[last]).all(axis=1)
    table.verdicts.skip(rows[(rows != last) & agrees], DUPLICATE)
    table.verdicts.reject(rows[rows != last], f"a later row has the same {key_name}")
