"""The record of what ran, from which the daemon works out what is due."""

from datetime import date, datetime

from sqlmodel import Session, col, select

from db.tables.operations import Run, RunOutcome


def record_run(
    session: Session,
    job: str,
    day: date | None,
    started_at: datetime,
    seconds: float,
    outcome: RunOutcome,
    detail: str = "",
) -> None:
    detail = detail.replace("\0", "").encode(errors="replace").decode()
    session.add(
        Run(
            job=job, day=day, started_at=started_at, seconds=seconds, outcome=outcome, detail=detail
        )
    )


def last_run(session: Session, job: str, outcome: RunOutcome | None = None) -> Run | None:
    query = select(Run).where(Run.job == job)
    if outcome:
        query = query.where(Run.outcome == outcome)
    newest_first = query.order_by(col(Run.started_at).desc(), col(Run.id).desc())
    return session.exec(newest_first.limit(1)).first()


def recorded_misses(session: Session, first: date) -> set[date]:
    """The days whose gate the daemon has seen close with no bid."""
    return days_with_outcome(session, "bid", RunOutcome.MISSED, first)


def days_with_outcome(session: Session, job: str, outcome: str, first: date) -> set[date]:
    query = select(col(Run.day)).where(
        Run.job == job, Run.outcome == outcome, col(Run.day) >= first
    )
    return {day for day in session.exec(query) if day}
