"""Queries about single drivers: their stay, their word, their week and their links."""

from collections.abc import Sequence
from datetime import datetime, time
from typing import NamedTuple

from sqlalchemy import delete, exists, func
from sqlalchemy.orm import aliased
from sqlmodel import Session, col, select

from aggregator.calendar import from_seconds, to_seconds
from aggregator.fleet.log import Statement
from db.access.columns import Seconds, as_floats, is_empty
from db.fleet.declarations import IS_EXPECTATION
from db.tables.drivers import DriverLink, WeekdayTime
from db.tables.fleet import ChargingSession, Declaration, Vehicle
from db.tables.steering import Answer, DriverReport, SentProfile, SteeredSession


class OpenStay(NamedTuple):
    plug_in: datetime
    # NaN while there is no reading.
    read_kwh: float


def open_stay(session: Session, vehicle_id: str) -> OpenStay | None:
    """The vehicle's last session, unless that has ended."""
    came = Seconds(col(ChargingSession.plug_in))
    query = select(came, Seconds(col(ChargingSession.plug_out)), ChargingSession.energy_kwh)
    query = query.where(ChargingSession.vehicle_id == vehicle_id, came.is_not(None))
    last = session.exec(query.order_by(came.desc()).limit(1)).first()
    if last is None or last[1] is not None:
        return None
    return OpenStay(from_seconds(last[0]), float(as_floats([last[2]])[0]))


def steered_stay(
    session: Session, vehicle_id: str, plug_in: datetime
) -> tuple[SteeredSession | None, SentProfile | None]:
    """What steering knows of that session, and the last profile that its charger took."""
    query = select(SentProfile).where(
        SentProfile.vehicle_id == vehicle_id,
        SentProfile.plug_in == plug_in,
        func.coalesce(SentProfile.result, SentProfile.answer) == Answer.ACCEPTED.value,
    )
    profile = session.exec(query.order_by(col(SentProfile.id).desc()).limit(1)).first()
    return session.get(SteeredSession, (vehicle_id, plug_in)), profile


def last_word(session: Session, vehicle_id: str, now: datetime) -> Declaration | None:
    """The latest `expects` or withdrawal whose span has begun."""
    query = select(Declaration).where(
        Declaration.vehicle_id == vehicle_id,
        IS_EXPECTATION,
        Seconds(col(Declaration.start_utc)) <= to_seconds(now),
    )
    order = Seconds(col(Declaration.declared_at)).desc(), col(Declaration.id).desc()
    return session.exec(query.order_by(*order).limit(1)).first()


def read_week(session: Session, vehicle_id: str) -> Sequence[WeekdayTime]:
    return session.exec(select(WeekdayTime).where(WeekdayTime.vehicle_id == vehicle_id)).all()


def store_week(
    session: Session, vehicle_id: str, times: dict[int, time], kwh: float | None
) -> None:
    session.exec(delete(WeekdayTime).where(col(WeekdayTime.vehicle_id) == vehicle_id))
    session.add_all(
        WeekdayTime(vehicle_id=vehicle_id, weekday=day, ready_by=f"{at:%H:%M}", energy_kwh=kwh)
        for day, at in times.items()
    )


def unspoken_weeks(session: Session, vehicle_id: str | None = None) -> Sequence[WeekdayTime]:
    """The weeks of the plugged-in vehicles, or of that one, for whose stay no `expects` stands."""
    later = aliased(Declaration)
    is_replaced = exists().where(
        col(later.vehicle_id) == Declaration.vehicle_id,
        col(later.id) > Declaration.id,
        col(later.statement).in_([Statement.EXPECTS.value, Statement.WITHDRAWS.value]),
    )
    is_spoken = exists().where(
        col(Declaration.vehicle_id) == ChargingSession.vehicle_id,
        col(Declaration.statement) == Statement.EXPECTS.value,
        Seconds(col(Declaration.end_utc)) > Seconds(col(ChargingSession.plug_in)),
        ~is_replaced,
    )
    unspoken = select(ChargingSession.vehicle_id).where(
        is_empty(session, col(ChargingSession.plug_out)),
        exists()
        .where(col(WeekdayTime.vehicle_id) == ChargingSession.vehicle_id)
        .correlate(ChargingSession),
        ~is_spoken,
    )
    if vehicle_id is not None:
        unspoken = unspoken.where(ChargingSession.vehicle_id == vehicle_id)
    return session.exec(select(WeekdayTime).where(col(WeekdayTime.vehicle_id).in_(unspoken))).all()


def delete_links(session: Session, vehicle_id: str) -> int:
    removal = delete(DriverLink).where(col(DriverLink.vehicle_id) == vehicle_id)
    return session.connection().execute(removal).rowcount


def prune_drivers(session: Session, before: datetime) -> None:
    """Delete the links and weeks of the vehicles that had retired by then."""
    retired_at = Seconds(col(Vehicle.retired_at))
    retired = select(Vehicle.vehicle_id).where(retired_at < to_seconds(before))
    for table in (DriverLink, WeekdayTime):
        session.exec(delete(table).where(col(table.vehicle_id).in_(retired)))


def charging_now(session: Session, ids: Sequence[str], early_seconds: float) -> set[str]:
    """Those of the vehicles that were told to in their open session, or at most so long before."""
    asked_at = Seconds(col(DriverReport.charge_now_at))
    query = select(DriverReport.vehicle_id).where(
        col(DriverReport.vehicle_id).in_(ids),
        ChargingSession.vehicle_id == DriverReport.vehicle_id,
        is_empty(session, col(ChargingSession.plug_out)),
        asked_at >= Seconds(col(ChargingSession.plug_in)) - early_seconds,
    )
    return set(session.exec(query))
