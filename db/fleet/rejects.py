"""Keeping the rows that an import set aside."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import delete, select
from sqlmodel import Session, col

from db.access.bulk import insert_columns
from db.tables.fleet import RejectedRow


def store_rejects(
    session: Session,
    now: datetime,
    kind: str,
    file: str,
    sha256: str,
    columns: Mapping[str, list[Any]],
) -> None:
    """Put these rows in place of what an earlier import of the same bytes set aside."""
    of_file = (col(RejectedRow.file_sha256) == sha256) & (col(RejectedRow.kind) == kind)
    earlier = select(col(RejectedRow.line), col(RejectedRow.reason)).where(of_file)
    stored = {(line, reason) for line, reason in session.connection().execute(earlier)}
    if stored != set(zip(columns["line"], columns["reason"], strict=True)):
        session.connection().execute(delete(RejectedRow).where(of_file))
        constants = {"rejected_at": now, "kind": kind, "file": file, "file_sha256": sha256}
        insert_columns(session, RejectedRow, columns, **constants)
