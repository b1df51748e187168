"""Keeping the rows that an import set aside."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, delete, select
from sqlmodel import Session, col

from db.access.bulk import insert_columns
from db.access.database import Database
from db.access.steps import write_in_steps
from db.tables.fleet import RejectedRow

_KEY = col(RejectedRow.id)


def store_rejects(
    session: Session,
    now: datetime,
    kind: str,
    file: str,
    sha256: str,
    columns: Mapping[str, list[Any]],
) -> None:
    """Put these rows in place of what an earlier import of the same bytes set aside."""
    if not _are_stored(session, kind, sha256, columns):
        session.connection().execute(delete(RejectedRow).where(_of_file(kind, sha256)))
        constants = {"rejected_at": now, "kind": kind, "file": file, "file_sha256": sha256}
        insert_columns(session, RejectedRow, columns, **constants)


def store_rejects_in_steps(
    database: Database,
    now: datetime,
    kind: str,
    file: str,
    sha256: str,
    columns: Mapping[str, list[Any]],
) -> None:
    """As `store_rejects`, in short transactions. If it is cut short, the next import mends that."""
    with database.reading() as session:
        if _are_stored(session, kind, sha256, columns):
            return
        earlier = session.scalars(select(_KEY).where(_of_file(kind, sha256)).order_by(_KEY)).all()

    def remove(session: Session, first: int, end: int) -> int:
        some = _KEY.between(earlier[first], earlier[end - 1])
        session.connection().execute(delete(RejectedRow).where(some, _of_file(kind, sha256)))
        return end

    def add(session: Session, first: int, end: int) -> int:
        some = {name: values[first:end] for name, values in columns.items()}
        constants = {"rejected_at": now, "kind": kind, "file": file, "file_sha256": sha256}
        insert_columns(session, RejectedRow, some, **constants)
        return end

    if earlier:
        write_in_steps(database, len(earlier), remove)
    write_in_steps(database, len(columns["line"]), add)


def _are_stored(session: Session, kind: str, sha256: str, columns: Mapping[str, list[Any]]) -> bool:
    earlier = select(col(RejectedRow.line), col(RejectedRow.reason)).where(_of_file(kind, sha256))
    stored = {(line, reason) for line, reason in session.connection().execute(earlier)}
    return stored == set(zip(columns["line"], columns["reason"], strict=True))


def _of_file(kind: str, sha256: str) -> ColumnElement[bool]:
    return (col(RejectedRow.file_sha256) == sha256) & (col(RejectedRow.kind) == kind)
