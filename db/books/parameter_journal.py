"""The journal of settings, site limits and vehicle parameters: a row for each change."""

from collections.abc import Mapping
from datetime import datetime

from sqlalchemy import delete, func
from sqlmodel import Session, col, select

from db.access.bulk import insert_columns
from db.access.columns import listed
from db.tables.books import RulesVersion, VehicleVersion

_ID, _SINCE = col(VehicleVersion.vehicle_id), col(VehicleVersion.since)


def rules_at(session: Session, moment: datetime) -> RulesVersion | None:
    query = select(RulesVersion).where(RulesVersion.since <= moment)
    return session.exec(query.order_by(col(RulesVersion.since).desc()).limit(1)).first()


def journal_start(session: Session) -> datetime | None:
    return session.scalar(select(func.min(RulesVersion.since)))


def vehicles_at(session: Session, moment: datetime) -> dict[str, str]:
    """What was stated about each vehicle that the journal knew by then."""
    query = select(_ID, VehicleVersion.stated_json).where(moment >= _SINCE).order_by(_SINCE)
    return dict(session.exec(query).all())


def vehicles_changed_after(session: Session, moment: datetime) -> list[VehicleVersion]:
    """Every version of the vehicles that have one after that moment, the oldest first."""
    changed = select(_ID).where(moment < _SINCE)
    return list(session.exec(select(VehicleVersion).where(_ID.in_(changed)).order_by(_SINCE)))


def store_vehicle_versions(session: Session, since: datetime, stated: Mapping[str, str]) -> None:
    named = _ID.in_(select(listed(session, list(stated)).c.value))
    session.connection().execute(delete(VehicleVersion).where(_SINCE.in_([since]), named))
    columns = {"vehicle_id": list(stated), "stated_json": list(stated.values())}
    insert_columns(session, VehicleVersion, columns, since=since)
