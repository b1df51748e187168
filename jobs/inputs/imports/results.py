"""What an import did with each row."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Ints, Names
from aggregator.fleet.merging import Fate
from jobs.common.phrases import count
from jobs.inputs.readers.losses import likely_cause
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.tables.table import keep_last_of_each as keep_last_of_each
from jobs.inputs.readers.verdicts import Verdicts

_SHOWN_REASONS = 8
_LARGE_LOSS = 1 / 5
# A loss beyond both is seldom dirt. The file is misread, and so may be the rows that pass.
_INTOLERABLE_LOSS, _INTOLERABLE_ROWS = 1 / 3, 20


class Rehearsal(Protocol):
    """A file's rows, judged against the stored ones without writing, and then stored in steps."""

    @property
    def fates(self) -> Ints:
        """For each row that is still good: what will become of it, or has."""

    def write_step(self, session: Session, first: int, end: int) -> int:
        """As `write_in_steps` calls it, for as many rows as there were fates."""


@dataclass(frozen=True)
class Batch:
    """One file's rows, read and not yet stored.

    `store` gives a `Fate` for each row that is still good when it returns. A kind whose files can
    be too large for one transaction also has `rehearse`.
    """

    lines: Ints
    contents: Sequence[str]
    verdicts: Verdicts
    reading: dict[str, str]
    notes: list[str]
    store: Callable[[Session], Ints]
    vehicle_ids: Names | None = None
    table: Table | None = None
    rehearse: Callable[[Session], Rehearsal] | None = None

    @classmethod
    def of_table(
        cls, table: Table, store: Callable[[Session], Ints], vehicle_ids: Names | None = None
    ) -> "Batch":
        parts = table.lines, table.contents, table.verdicts, table.reading, table.notes
        return cls(*parts, store, vehicle_ids, table)

    @classmethod
    def of_rehearsal(
        cls,
        table: Table,
        rehearse: Callable[[Session], Rehearsal],
        vehicle_ids: Names | None = None,
    ) -> "Batch":
        def store(session: Session) -> Ints:
            rehearsal = rehearse(session)
            rehearsal.write_step(session, 0, len(rehearsal.fates))
            return rehearsal.fates

        return replace(cls.of_table(table, store, vehicle_ids), rehearse=rehearse)


@dataclass(frozen=True)
class SetAside:
    """The rows that were set aside for one reason."""

    reason: str
    rows: int
    first_line: int


@dataclass(frozen=True)
class ImportResult:
    """`rows` is the sum of the five counts that follow it. `reasons` has the commonest.

    `loss` is empty unless a large share was rejected, and then gives the likely cause.
    """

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
    loss: str = ""

    @property
    def loses_too_much(self) -> bool:
        """Whether it brings something new, but rejects too much to be stored unasked."""
        least = max(_INTOLERABLE_ROWS, _INTOLERABLE_LOSS * (self.rows - self.skipped))
        return self.rejected >= least and self.added + self.updated > 0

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
        loss=_loss(file, batch),
    )


def _loss(file: str, batch: Batch) -> str:
    rejected, rows = batch.verdicts.rejected.sum(), (~batch.verdicts.skipped).sum()
    if not rejected or rejected < _LARGE_LOSS * rows:
        return ""
    cause = "" if batch.table is None else likely_cause(batch.table)
    share = f"{rejected:,} of its {count(rows, 'row')} ({rejected / rows:.0%})"
    return f"{file} loses {share}. {cause}".strip()


def _commonest_reasons(batch: Batch) -> list[SetAside]:
    rows = np.flatnonzero(~batch.verdicts.good)
    reasons = batch.verdicts.reasons[rows]
    first_lines = dict(zip(reasons[::-1], batch.lines[rows][::-1].tolist(), strict=True))
    commonest = Counter(reasons).most_common(_SHOWN_REASONS)
    return [SetAside(reason, count, first_lines[reason]) for reason, count in commonest]
