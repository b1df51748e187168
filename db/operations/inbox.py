"""Remembering the inbox's files that were taken, but could not be moved out of it."""

from datetime import datetime

from sqlmodel import Session, select

from db.operations.runs import record_run
from db.tables.operations import Run, RunOutcome

_JOB = "inbox.move"


def record_unmoved(session: Session, now: datetime, file: str) -> None:
    """`file` has to tell this version of the file from any later one."""
    record_run(session, _JOB, None, now, 0, RunOutcome.FAILED, file)


def unmoved_files(session: Session) -> set[str]:
    return set(session.exec(select(Run.detail).where(Run.job == _JOB)))
