"""Queries of the OCPI link."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import func, update
from sqlalchemy.orm import defer
from sqlmodel import Session, col, select

from db.access.columns import listed
from db.tables.fleet import ChargingSession, Vehicle
from db.tables.steering import Answer, OcpiSession, SentProfile, SessionStage

_ADDRESS, _RECORD_ID = col(OcpiSession.address), col(OcpiSession.record_id)
_IS_OPEN = col(OcpiSession.stage) == SessionStage.OPEN
_DOCUMENT: Any = OcpiSession.document


def with_addresses(session: Session, addresses: Collection[str]) -> Sequence[OcpiSession]:
    wanted = select(listed(session, list(addresses)).c.value)
    return session.exec(select(OcpiSession).where(_ADDRESS.in_(wanted))).all()


def with_record_ids(session: Session, record_ids: Collection[str]) -> Sequence[OcpiSession]:
    wanted = select(listed(session, list(record_ids)).c.value)
    return session.exec(select(OcpiSession).where(_RECORD_ID.in_(wanted))).all()


def open_with_id(session: Session, session_id: str) -> Sequence[OcpiSession]:
    """Of any party, the latest first."""
    has_id = func.upper(OcpiSession.session_id) == func.upper(session_id)
    query = select(OcpiSession).where(_IS_OPEN, has_id).order_by(col(OcpiSession.plug_in).desc())
    return session.exec(query).all()


def open_sessions(session: Session) -> Sequence[tuple[Any, OcpiSession, Any, Any]]:
    """In order of start: the id in `sessions`, the session, and its `max_kwh` and `efficiency`."""
    query = (
        select(col(ChargingSession.id), OcpiSession, col(Vehicle.max_kwh), col(Vehicle.efficiency))
        .select_from(OcpiSession)
        .join(ChargingSession, col(ChargingSession.record_id) == _RECORD_ID)
        .outerjoin(Vehicle, col(Vehicle.vehicle_id) == OcpiSession.vehicle_id)
        .options(defer(_DOCUMENT))
    )
    return session.exec(query.where(_IS_OPEN).order_by(col(OcpiSession.plug_in))).all()


def last_accepted_profile(session: Session, record_id: str) -> SentProfile | None:
    """The last that the session's charger took, even if it has dropped it since."""
    verdict = func.coalesce(SentProfile.result, SentProfile.answer)
    query = select(SentProfile).where(
        ChargingSession.record_id == record_id,
        SentProfile.vehicle_id == ChargingSession.vehicle_id,
        SentProfile.plug_in == ChargingSession.plug_in,
        verdict.in_([Answer.ACCEPTED, Answer.CANCELLED]),
    )
    return session.exec(query.order_by(col(SentProfile.id).desc()).limit(1)).first()


def has_sent_no_result(session: Session, now: datetime) -> bool:
    """Whether the back end has accepted profiles, and never said what a charger made of one."""
    over_ocpi = select(SentProfile.id).where(col(SentProfile.channel).endswith("ocpi")).limit(1)
    overdue = over_ocpi.where(col(SentProfile.result_due) < now)
    told = over_ocpi.where(col(SentProfile.result).in_([Answer.ACCEPTED, Answer.REJECTED]))
    return session.exec(overdue).first() is not None and session.exec(told).first() is None


def forget_documents(session: Session, before: datetime) -> None:
    """Of the sessions that are not open, and were last heard of before then."""
    is_old = _DOCUMENT.is_not(None) & (col(OcpiSession.updated_at) < before) & ~_IS_OPEN
    session.connection().execute(update(OcpiSession).where(is_old).values(document=None))
