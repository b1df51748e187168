"""Recording what each saved report said, and finding it again."""

from datetime import date, datetime

from sqlmodel import Session, col, select

from db.tables.reports import ReportEdition
from db.tables.settlements import Settlement


def edition_of(day: date, settlement: Settlement, now: datetime) -> ReportEdition:
    return ReportEdition(
        day=day,
        written_at=now,
        state=settlement.state,
        basis=settlement.basis,
        cost_eur=settlement.cost_eur,
        need_kwh=settlement.need_kwh,
        left_behind_kwh=settlement.left_behind_kwh or 0.0,
    )


def editions_by_day(session: Session, first: date, last: date) -> dict[date, list[ReportEdition]]:
    """In order of day, and each day's in the order of their writing."""
    query = select(ReportEdition).where(col(ReportEdition.day).between(first, last))
    by_day: dict[date, list[ReportEdition]] = {}
    for edition in session.exec(query.order_by(col(ReportEdition.day), col(ReportEdition.id))):
        by_day.setdefault(edition.day, []).append(edition)
    return by_day
