"""Reading files, storing their good rows and keeping the others."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from sqlmodel import Session

from aggregator.errors import InputError
from aggregator.fleet.screening import OVERLAP
from db.rejects import store_rejects
from jobs.common.logs import printable
from jobs.inputs.imports.declarations import declaration_batch
from jobs.inputs.imports.prices import document_batch, is_xml, price_batch
from jobs.inputs.imports.results import Batch, ImportResult, summarise
from jobs.inputs.imports.sessions import session_batch
from jobs.inputs.imports.vehicles import vehicle_batch
from jobs.inputs.readers.formats.archives import Source, open_file, unpack
from jobs.inputs.readers.kinds.recognition import LAYOUTS, recognise_kind, refuse_other_kind
from jobs.inputs.readers.options import Kind, ReadOptions
from jobs.inputs.readers.tables.reading import read_table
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
) -> list[ImportResult]:
    """Import files of `options.kind`, or where that is None of whichever kind each is.

    Nothing is stored if a file cannot be read, or with `strict` if any row is rejected. With
    `replace`, a session takes the place of the stored ones that it overlaps.
    """
    files = [
        _read(installation, now, source, options, replace)
        for path in paths
        for source in _sources(Path(path))
    ]
    with installation.database.writing() as session:
        results = [_store(session, now, file) for file in files]
        if strict and (faulty := [result for result in results if result.rejected]):
            raise _failure(faulty, "Nothing was stored: --strict allows no rejected row.")
        if dry_run:
            session.rollback()
    if useless := [r for r, file in zip(results, files, strict=True) if _is_useless(file.batch)]:
        raise _failure(results, f"No row of {useless[0].file} could be used.")
    return results


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Readers say what is wrong with "it". This says which file that is."""
    try:
        yield
    except InputError as error:
        raise InputError(printable(f"{name}: {error} Nothing was stored.")) from None


def _sources(path: Path) -> list[Source]:
    with _naming(str(path)):
        return unpack(open_file(path))


def _read(
    installation: Installation, now: datetime, source: Source, options: ReadOptions, replace: bool
) -> _File:
    with _naming(source.name):
        if is_xml(source) and options.kind in (None, "prices"):
            kind: Kind = "prices"
            batch = document_batch(installation, source, now)
        else:
            calendar = installation.calendar
            kind = options.kind or recognise_kind(source.content, options, calendar.zone)
            table = read_table(source.content, LAYOUTS[kind], options, calendar)
            refuse_other_kind(table)
            match kind:
                case "vehicles":
                    batch = vehicle_batch(table)
                case "sessions":
                    batch = session_batch(table, now, replace=replace)
                case "declarations":
                    batch = declaration_batch(table, now)
                case "prices":
                    batch = price_batch(table, now)
    return _File(source.name, hashlib.sha256(source.content).hexdigest(), kind, batch)


def _store(session: Session, now: datetime, file: _File) -> ImportResult:
    batch = file.batch
    with _naming(file.name):
        fates = batch.store(session)
    rows = np.flatnonzero(~batch.verdicts.good)
    vehicle_ids = np.full(len(rows), "") if batch.vehicle_ids is None else batch.vehicle_ids[rows]
    columns = {
        "line": batch.lines[rows].tolist(),
        "vehicle_id": [name or None for name in vehicle_ids.tolist()],
        "reason": batch.verdicts.reasons[rows].tolist(),
        "content": [batch.contents[row] for row in rows.tolist()],
    }
    store_rejects(session, now, file.kind, file.name, file.sha256, columns)
    return summarise(file.name, file.kind, batch, fates)


def _is_useless(batch: Batch) -> bool:
    """Whether no row is sound by itself, as one that only overlaps a stored session would be."""
    verdicts = batch.verdicts
    return bool(
        verdicts.rejected.any() and not (verdicts.good | (verdicts.reasons == OVERLAP)).any()
    )


def _failure(results: list[ImportResult], conclusion: str) -> InputError:
    return InputError(printable("\n".join([conclusion, *(r.describe() for r in results)])))
