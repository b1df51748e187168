"""Reading files, storing their good rows and keeping the others."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from sqlmodel import Session

from aggregator.arrays import Bools
from aggregator.errors import InputError
from aggregator.fleet.screening import OVERLAP
from db.fleet.erased import ERASED, any_erased, are_erased
from db.fleet.rejects import store_rejects
from jobs.common.logs import printable
from jobs.inputs.erasure.mentions import is_split, possible_ids
from jobs.inputs.imports.kinds import read_batch
from jobs.inputs.imports.results import Batch, ImportResult, summarise
from jobs.inputs.in_force import note_in_force
from jobs.inputs.readers.formats.archives import SourceFile, open_file, unpack
from jobs.inputs.readers.options import Kind, ReadOptions
from jobs.installation import Installation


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
    """
    files = [
        _read(installation, now, source, options, replace)
        for path in paths
        for source in _sources(Path(path))
    ]
    with installation.database.writing() as session:
        results = [_store(session, now, file, on_erased) for file in files]
        if strict and (faulty := [result for result in results if result.rejected]):
            raise _failure(faulty, "Nothing was stored: --strict allows no rejected row.")
        if dry_run:
            session.rollback()
        elif not options.partial:
            # A document has no columns or flags by which it could be misread.
            tables = [r for r, f in zip(results, files, strict=True) if f.batch.table is not None]
            if lossy := [result for result in tables if result.loses_too_much]:
                raise _failure(lossy, "Nothing was stored. To keep the sound rows, give --partial.")
    if not dry_run and any(file.kind in ("vehicles", "sites") for file in files):
        note_in_force(installation, now)
    if useless := [r for r, file in zip(results, files, strict=True) if _is_useless(file.batch)]:
        raise _failure(results, f"No row of {useless[0].file} could be used.")
    return results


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
        raise InputError(printable(f"{name}: {error} Nothing was stored.")) from None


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
    erased_ids, erased = _skip_erased(session, batch)
    if on_erased:
        on_erased(erased_ids)
    with _naming(file.name):
        fates = batch.store(session)
    rows = np.flatnonzero(~batch.verdicts.good & ~erased)
    vehicle_ids = np.full(len(rows), "") if batch.vehicle_ids is None else batch.vehicle_ids[rows]
    columns = {
        "line": batch.lines[rows].tolist(),
        "vehicle_id": [name or None for name in vehicle_ids.tolist()],
        "reason": batch.verdicts.reasons[rows].tolist(),
        "content": [batch.contents[row] for row in rows.tolist()],
    }
    store_rejects(session, now, file.kind, file.name, file.sha256, columns)
    return summarise(file.name, file.kind, batch, fates)


def _skip_erased(session: Session, batch: Batch) -> tuple[set[str], Bools]:
    """The erased ids that the file names, and their rows, which are not even kept as rejects."""
    erased = np.zeros(len(batch.lines), dtype=bool)
    if batch.vehicle_ids is None or not any_erased(session):
        return set(), erased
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
    return ids, erased


def _is_useless(batch: Batch) -> bool:
    """Whether no row is sound by itself, as one that only overlaps a stored session would be."""
    verdicts = batch.verdicts
    return bool(
        verdicts.rejected.any() and not (verdicts.good | (verdicts.reasons == OVERLAP)).any()
    )


def _failure(results: list[ImportResult], conclusion: str) -> InputError:
    losses = [result.loss for result in results if result.loss]
    return InputError(printable("\n".join([*losses, conclusion, *(r.describe() for r in results)])))
