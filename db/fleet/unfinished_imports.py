"""Which files are stored only in part, because their import is still running or was cut short."""

from datetime import datetime, timedelta

from sqlalchemy import delete
from sqlmodel import Session, col, select

from db.tables.fleet import UnfinishedImport

# By then bids learn from later weeks.
_REMEMBERED = timedelta(weeks=8)


def note_unfinished(session: Session, now: datetime, file: str, sha256: str) -> None:
    session.merge(UnfinishedImport(file_sha256=sha256, file=file, started_at=now))


def note_finished(session: Session, file: str, sha256: str) -> None:
    """A newer export under the same name makes up for the old one too."""
    is_it = (col(UnfinishedImport.file_sha256) == sha256) | (col(UnfinishedImport.file) == file)
    session.exec(delete(UnfinishedImport).where(is_it))


def unfinished_imports(session: Session, now: datetime) -> list[UnfinishedImport]:
    recent = select(UnfinishedImport).where(UnfinishedImport.started_at > now - _REMEMBERED)
    return list(session.exec(recent.order_by(col(UnfinishedImport.started_at))))
