"""Queries of the chargers that connect over OCPP."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, delete, exists, func, update
from sqlmodel import Session, col, select

from db.access.columns import Seconds, listed
from db.tables.fleet import ChargingSession, Vehicle
from db.tables.ocpp import OcppCharger, OcppTransaction

IS_OPEN = col(OcppTransaction.ended_at).is_(None)
# The one clock that every process shares.
_DATABASE_TIME = Seconds(func.current_timestamp())
_CHANGE = update(OcppCharger).execution_options(synchronize_session=False)


def all_chargers(session: Session) -> list[OcppCharger]:
    return sorted(session.exec(select(OcppCharger)), key=lambda charger: charger.charger_id)


def online_chargers(session: Session) -> set[str]:
    query = select(OcppCharger.charger_id).where(col(OcppCharger.online_until) > _DATABASE_TIME)
    return set(session.exec(query))


def mark_online(session: Session, charger_ids: Sequence[str], now: datetime) -> None:
    """For a minute, so that none stays online if the central system dies."""
    is_listed = col(OcppCharger.charger_id).in_(select(listed(session, charger_ids).c.value))
    session.exec(_CHANGE.where(is_listed).values(online_until=_DATABASE_TIME + 60, seen_at=now))


def mark_offline(session: Session, charger_id: str | None = None) -> None:
    """That charger, or all."""
    named = [col(OcppCharger.charger_id) == charger_id] if charger_id else []
    session.exec(_CHANGE.where(*named).values(online_until=None))


def transactions_of(
    session: Session, charger_id: str, *conditions: ColumnElement[bool] | bool
) -> list[OcppTransaction]:
    """One charger's transactions that meet the conditions, the latest first."""
    query = select(OcppTransaction).where(OcppTransaction.charger_id == charger_id, *conditions)
    return list(session.exec(query.order_by(col(OcppTransaction.started_at).desc()).limit(100)))


def open_transactions(session: Session) -> list[OcppTransaction]:
    return list(session.exec(select(OcppTransaction).where(IS_OPEN)))


def open_sessions(session: Session) -> Sequence[tuple[int | None, OcppTransaction, bool]]:
    """The open transactions that are in the log, each with the id of its row there and whether
    its vehicle states its power or its phases."""
    is_stated = exists().where(
        col(Vehicle.vehicle_id) == OcppTransaction.vehicle_id,
        col(Vehicle.charge_kw).is_not(None) | col(Vehicle.phases).is_not(None),
    )
    query = select(col(ChargingSession.id), OcppTransaction, is_stated)
    return session.exec(
        query.where(IS_OPEN, ChargingSession.record_id == OcppTransaction.record_id)
    ).all()


def is_id_in_use(session: Session, transaction_id: str) -> bool:
    query = select(OcppTransaction.record_id).where(
        OcppTransaction.transaction_id == transaction_id
    )
    return session.exec(query.limit(1)).first() is not None


def chargers_with_orders(session: Session) -> list[str]:
    """Those for which a profile waits to be sent."""
    query = select(OcppTransaction.charger_id).where(col(OcppTransaction.due_profile_id) > 0)
    return list(session.exec(query))


def stored_spelling(session: Session, card: str) -> str:
    """OCPP's cards ignore case, so a card keeps the spelling under which it is already known."""
    names = col(Vehicle.vehicle_id), col(OcppTransaction.vehicle_id)
    exact = [(name, name == card) for name in names]
    caseless = [(name, func.lower(name) == card.lower()) for name in names]
    found = (session.scalar(select(name).where(fits).limit(1)) for name, fits in exact + caseless)
    return next(filter(None, found), card)


def most_charge_kw(session: Session) -> float:
    """The highest power that any vehicle states, or zero."""
    charge_kw = col(Vehicle.charge_kw)
    return session.scalar(select(func.max(charge_kw)).where(charge_kw.between(0, 2000))) or 0.0


def prune_transactions(session: Session, before: datetime) -> None:
    """Delete those that were last heard of before then. Their sessions stay."""
    times = OcppTransaction.ended_at, OcppTransaction.read_at, OcppTransaction.started_at
    session.exec(delete(OcppTransaction).where(func.coalesce(*times) < before))
