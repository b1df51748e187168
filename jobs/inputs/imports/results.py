"""What an import did with each row."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Ints, Names
from aggregator.fleet.merging import Fate
from jobs.common.phrases import count
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.verdicts import Verdicts

_SHOWN_REASONS = 8


@dataclass(frozen=True)
class Batch:
    """One file's rows, read and not yet stored.

    `store` gives a `Fate` for each row that is still good when it returns.
    """

    lines: Ints
    contents: Sequence[str]
    verdicts: Verdicts
    reading: dict[str, str]
    notes: list[str]
    store: Callable[[Session], Ints]
    vehicle_ids: Names | None = None

    @classmethod
    def of_table(
        cls, table: Table, store: Callable[[Session], Ints], vehicle_ids: Names | None = None
    ) -> "Batch":
        parts = table.lines, table.contents, table.verdicts, table.reading, table.notes
        return cls(*parts, store, vehicle_ids)


@dataclass(frozen=True)
class SetAside:
    """The rows that were set aside for one reason."""

    reason: str
    rows: int
    first_line: int


@dataclass(frozen=True)
class ImportResult:
    """`rows` is the sum of the five counts that follow it. `reasons` has the commonest."""

    file: str
    kind: str
    rows: int
    added: int
    updated: int
    unchanged: int
    skipped: int
    rejected: int
    reasons: list[SetAside] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reading: dict[str, str] = field(default_factory=dict)

    def describe(self, *, with_reading: bool = False) -> str:
        lines = [
            f"{self.file}: {count(self.rows, 'row')} of {self.kind}: {self.added} added, "
            f"{self.updated} updated, {self.unchanged} unchanged, {self.skipped} skipped, "
            f"{self.rejected} rejected."
        ]
        if with_reading:
            lines += [f"  {name}: {value}" for name, value in self.reading.items()]
        lines += [
            f"  {r.rows} row(s), first on line {r.first_line}: {r.reason}" for r in self.reasons
        ]
        return "\n".join(lines + [f"  Note: {note}" for note in self.notes])


def summarise(file: str, kind: str, batch: Batch, fates: Ints) -> ImportResult:
    verdicts = batch.verdicts
    counts = np.bincount(fates, minlength=len(Fate)).tolist()
    return ImportResult(
        file=file,
        kind=kind,
        rows=len(batch.lines),
        added=counts[Fate.ADDED],
        updated=counts[Fate.UPDATED],
        unchanged=counts[Fate.UNCHANGED],
        skipped=int(verdicts.skipped.sum()),
        rejected=int(verdicts.rejected.sum()),
        reasons=_commonest_reasons(batch),
        notes=list(dict.fromkeys(batch.notes)),
        reading=batch.reading,
    )


def _commonest_reasons(batch: Batch) -> list[SetAside]:
    rows = np.flatnonzero(~batch.verdicts.good)
    reasons = batch.verdicts.reasons[rows]
    first_lines = dict(zip(reasons[::-1], batch.lines[rows][::-1].tolist(), strict=True))
    commonest = Counter(reasons).most_common(_SHOWN_REASONS)
    return [SetAside(reason, count, first_lines[reason]) for reason, count in commonest]
