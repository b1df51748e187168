"""Storing and reading the operator's statements that the fleet will grow, shrink or close."""

from datetime import date, datetime

from sqlmodel import Session, col, select

from aggregator.fleet.changes import FleetChange
from db.tables.fleet_changes import StatedChange


def read_changes(session: Session) -> dict[FleetChange, datetime]:
    """In order of their first days, each with when it was stated."""
    rows = session.exec(
        select(StatedChange).order_by(col(StatedChange.first_day), col(StatedChange.id))
    )
    return {_change_of(row): row.stated_at for row in rows}


def store_change(session: Session, change: FleetChange, now: datetime) -> None:
    session.add(
        StatedChange(
            first_day=change.first,
            last_day=change.last,
            scale=change.scale,
            site=change.site,
            stated_at=now,
        )
    )


def withdraw_changes(session: Session, first: date, site: str | None) -> list[FleetChange]:
    """Remove those about that site, or about the whole fleet, that begin on that day."""
    query = select(StatedChange).where(StatedChange.first_day == first, StatedChange.site == site)
    rows = session.exec(query).all()
    for row in rows:
        session.delete(row)
    return [_change_of(row) for row in rows]


def _change_of(row: StatedChange) -> FleetChange:
    return FleetChange(row.first_day, row.last_day, row.scale, row.site)
