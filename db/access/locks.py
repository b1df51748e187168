"""One process per job. The operating system or the server frees a dead holder's lock."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from filelock import FileLock, Timeout
from sqlalchemy import func, select
from sqlalchemy.exc import DBAPIError
from sqlmodel import Session

from aggregator.errors import TryLaterError
from db.access.columns import is_sqlite
from db.access.database import Database


class JobBusyError(TryLaterError):
    """Another process holds the job's lock."""


@contextmanager
def job_lock(database: Database, job: str) -> Iterator[None]:
    busy = JobBusyError(f"Another process is running the {job} job. Try again when it has ended.")
    if database.file is not None:
        try:
            held = FileLock(f"{database.file}.{job}.lock").acquire(blocking=False)
        except Timeout:
            raise busy from None
        with held:
            yield
        return
    key = zlib.crc32(job.encode())
    with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        if not connection.scalar(select(func.pg_try_advisory_lock(key))):
            raise busy
        try:
            yield
        finally:
            with suppress(DBAPIError):  # A lost connection has freed the lock already.
                connection.execute(select(func.pg_advisory_unlock(key)))


def take_turns(session: Session, subject: str) -> None:
    """Wait for other transactions on this subject to end. SQLite's writers always do."""
    if not is_sqlite(session):
        key = zlib.crc32(f"writing {subject}".encode())
        session.connection().execute(select(func.pg_advisory_xact_lock(key)))
