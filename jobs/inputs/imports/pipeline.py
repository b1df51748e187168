"""Reading files, storing their good rows and keeping the others."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sqlmodel import Session

from aggregator.arrays import Bools
from aggregator.errors import InputError
from aggregator.fleet.screening import OVERLAP
from db.access.database import Database
from db.access.steps import ROWS_IN_ONE_TRANSACTION, write_in_steps
from db.fleet.erased import ERASED, any_erased, are_erased
from db.fleet.rejects import store_rejects, store_rejects_in_steps
from db.fleet.unfinished_imports import note_finished, note_unfinished
from jobs.common.logs import printable
from jobs.inputs.erasure.mentions import is_split, possible_ids
from jobs.inputs.imports.kinds import read_batch
from jobs.inputs.imports.results import Batch, ImportResult, summarise
from jobs.inputs.in_force import note_in_force
from jobs.inputs.readers.formats.archives import SourceFile, open_file, unpack
from jobs.inputs.readers.losses import may_be_misread
from jobs.inputs.readers.options import Kind, ReadOptions
from jobs.installation import Installation

_NOTHING_STORED = "Nothing was stored"


@dataclass(frozen=True)
class _File:
    name: str
    sha256: str
    kind: Kind
    batch: Batch


def import_files(
    installation: Installation,
    now: datetime,
    paths: Sequence[Path | str],
    options: ReadOptions,
    *,
    dry_run: bool = False,
    strict: bool = False,
    replace: bool = False,
    on_erased: Callable[[set[str]], None] | None = None,
) -> list[ImportResult]:
    """Import files of `options.kind`, or where that is None of whichever kind each is.

    Nothing is stored if a file cannot be read, if much of one is rejected without
    `options.partial`, or with `strict` if any row is. With `replace`, sessions, trades and prices
    take the place of stored ones that they contradict. `on_erased` is told the ids of the erased
    vehicles that a file names, which no result shows.

    A large import is judged first and then stored in steps. If it is cut short, run it again.
    """
    files = [
        _read(installation, now, source, options, replace)
        for path in paths
        for source in _sources(Path(path))
    ]
    allows_losses = dry_run or bool(options.partial)
    run = _Run(installation.database, now, dry_run, strict, allows_losses, on_erased)
    is_large = sum(len(file.batch.lines) for file in files) > ROWS_IN_ONE_TRANSACTION
    results = run.file_by_file(files) if is_large or len(files) == 1 else run.together(files)
    if not dry_run and any(file.kind in ("vehicles", "sites") for file in files):
        note_in_force(installation, now)
    if useless := [r for r, file in zip(results, files, strict=True) if _is_useless(file.batch)]:
        raise _failure(results, f"No row of {useless[0].file} could be used.")
    return results


@dataclass(frozen=True)
class _Run:
    """One command's way of storing its files."""

    database: Database
    now: datetime
    is_dry: bool
    is_strict: bool
    allows_losses: bool
    on_erased: Callable[[set[str]], None] | None

    def together(self, files: list[_File]) -> list[ImportResult]:
        with self.database.writing() as session:
            results = [_store(session, self.now, file, self.on_erased) for file in files]
            self._refuse_losses(files, results)
            if self.is_dry:
                session.rollback()
        return results

    def file_by_file(self, files: list[_File]) -> list[ImportResult]:
        """Only a file that clashes with an earlier one of them is refused after that is stored."""
        # What the vehicles state bears on which sessions are sound.
        if files[1:] and not self.is_dry and all(file.kind != "vehicles" for file in files):
            for file in files:
                with _verdicts_restored(file.batch):
                    dataclasses.replace(self, is_dry=True)._one(file)
        results: list[ImportResult] = []
        for file in files:
            try:
                results.append(self._one(file))
            except InputError as error:
                if self.is_dry or not results:
                    raise
                stored = f"Nothing of it was stored, but the {len(results)} file(s) before it were"
                raise InputError(str(error).replace(_NOTHING_STORED, stored)) from None
        return results

    def _one(self, file: _File) -> ImportResult:
        if file.batch.rehearse is None:
            return self.together([file])[0]
        with self.database.reading() as session, _naming(file.name):
            erased = _skip_erased(session, file.batch, self.on_erased)
            rehearsal = file.batch.rehearse(session)
        result = summarise(file.name, file.kind, file.batch, rehearsal.fates)
        self._refuse_losses([file], [result])
        if self.is_dry:
            return result
        rows = len(rehearsal.fates)

        def write(session: Session, first: int, end: int) -> int:
            end = rehearsal.write_step(session, first, end)
            if end == rows:
                note_finished(session, file.name, file.sha256)
            elif not first and result.added + result.updated:
                note_unfinished(session, self.now, file.name, file.sha256)
            return end

        write_in_steps(self.database, rows, write)
        rejects = _rejects(file.batch, erased)
        store_rejects_in_steps(self.database, self.now, file.kind, file.name, file.sha256, rejects)
        return summarise(file.name, file.kind, file.batch, rehearsal.fates)

    def _refuse_losses(self, files: list[_File], results: list[ImportResult]) -> None:
        if self.is_strict and (faulty := [result for result in results if result.rejected]):
            raise _failure(faulty, f"{_NOTHING_STORED}: --strict allows no rejected row.")
        if not self.allows_losses:
            # A document has no columns or flags by which it could be misread.
            pairs = zip(results, (file.batch.table for file in files), strict=True)
            if lossy := [(r, t) for r, t in pairs if t is not None and r.loses_too_much]:
                advice = "To keep the sound rows, give --partial."
                if any(may_be_misread(table) for _, table in lossy):
                    advice = "The rows that pass may be misread too, so mend the cause first."
                raise _failure([result for result, _ in lossy], f"{_NOTHING_STORED}. {advice}")


def import_content(
    installation: Installation, now: datetime, name: str, content: bytes, options: ReadOptions
) -> ImportResult:
    """Import one answer of a live feed. Its sound rows are stored, whatever the others are."""
    trusting = options.model_copy(update={"new_vehicles": True})
    file = _read(installation, now, SourceFile(name, content), trusting, replace=False)
    with installation.database.writing() as session:
        return _store(session, now, file)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Readers say what is wrong with "it". This says which file that is."""
    try:
        yield
    except InputError as error:
        raise InputError(printable(f"{name}: {error} {_NOTHING_STORED}.")) from None


def _sources(path: Path) -> list[SourceFile]:
    with _naming(str(path)):
        return unpack(open_file(path))


def _read(
    installation: Installation,
    now: datetime,
    source: SourceFile,
    options: ReadOptions,
    replace: bool,
) -> _File:
    with _naming(source.name):
        kind, batch = read_batch(installation, now, source, options, replace)
    return _File(source.name, hashlib.sha256(source.content).hexdigest(), kind, batch)


def _store(
    session: Session,
    now: datetime,
    file: _File,
    on_erased: Callable[[set[str]], None] | None = None,
) -> ImportResult:
    batch = file.batch
    erased = _skip_erased(session, batch, on_erased)
    with _naming(file.name):
        fates = batch.store(session)
    store_rejects(session, now, file.kind, file.name, file.sha256, _rejects(batch, erased))
    return summarise(file.name, file.kind, batch, fates)


def _rejects(batch: Batch, erased: Bools) -> dict[str, list[Any]]:
    rows = np.flatnonzero(~batch.verdicts.good & ~erased)
    vehicle_ids = np.full(len(rows), "") if batch.vehicle_ids is None else batch.vehicle_ids[rows]
    return {
        "line": batch.lines[rows].tolist(),
        "vehicle_id": [name or None for name in vehicle_ids.tolist()],
        "reason": batch.verdicts.reasons[rows].tolist(),
        "content": [batch.contents[row] for row in rows.tolist()],
    }


@contextmanager
def _verdicts_restored(batch: Batch) -> Iterator[None]:
    verdicts = {name: column.copy() for name, column in vars(batch.verdicts).items()}
    notes = list(batch.notes)
    yield
    vars(batch.verdicts).update(verdicts)
    batch.notes[:] = notes


def _skip_erased(
    session: Session, batch: Batch, on_erased: Callable[[set[str]], None] | None
) -> Bools:
    """The rows of erased vehicles, which are not even kept as rejects."""
    erased = np.zeros(len(batch.lines), dtype=bool)
    if batch.vehicle_ids is None or not any_erased(session):
        return erased
    # A row that could not be split has the id only somewhere in its text.
    read = pd.Series(batch.vehicle_ids)
    distinct = set(read.unique())
    garbled = read.isin([name for name in distinct if not is_split(name)]).to_numpy()
    unsplit = {
        row: possible_ids(batch.contents[row], batch.vehicle_ids[row])
        for row in np.flatnonzero(~batch.verdicts.good | garbled).tolist()
    }
    names = np.array(list(distinct.union(*unsplit.values())), dtype=object)
    ids = set(names[are_erased(session, names)])
    erased |= read.isin(ids).to_numpy()
    erased[[row for row, named in unsplit.items() if named & ids]] = True
    batch.verdicts.reasons[erased] = ERASED
    batch.verdicts.good[erased], batch.verdicts.skipped[erased] = False, True
    if on_erased:
        on_erased(ids)
    return erased


def _is_useless(batch: Batch) -> bool:
    """Whether no row is sound by itself, as one that only overlaps a stored session would be."""
    verdicts = batch.verdicts
    return bool(
        verdicts.rejected.any() and not (verdicts.good | (verdicts.reasons == OVERLAP)).any()
    )


def _failure(results: list[ImportResult], conclusion: str) -> InputError:
    losses = [result.loss for result in results if result.loss]
    return InputError(printable("\n".join([*losses, conclusion, *(r.describe() for r in results)])))
