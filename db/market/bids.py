"""Storing and finding bids."""

from datetime import date, timedelta

import numpy as np
from sqlalchemy import case, func, inspect
from sqlmodel import Session, col, select

from aggregator.arrays import Floats, Names
from db.access.bulk import insert_columns
from db.access.packing import unpack
from db.access.records import DayRecord
from db.tables.bids import Bid, BidPeriod, BidVehicle, Fallback, Kind

_SOUND_FOR = timedelta(days=60)


def store_bid(session: Session, record: DayRecord) -> Bid:
    """Store the next revision.

    A live bid supersedes the day's live bid of any method, and the shadow of its own. One that
    is held back is stored as not current, and supersedes nothing.
    """
    bid = Bid(**record.fields)
    is_live = bid.kind == Kind.LIVE
    for earlier in session.exec(select(Bid).where(Bid.day == bid.day)).all():
        if earlier.kind == bid.kind and (is_live or earlier.method == bid.method):
            earlier.is_current &= not bid.is_current
            bid.revision = max(bid.revision, earlier.revision + 1)
        elif is_live and earlier.kind == Kind.SHADOW and earlier.method == bid.method:
            earlier.is_current &= not bid.is_current
    session.add(bid)
    session.flush()
    insert_columns(session, BidPeriod, record.periods, bid_id=bid.id)
    insert_columns(session, BidVehicle, record.vehicles, bid_id=bid.id)
    return bid


def current_bids(
    session: Session,
    first: date | None = None,
    last: date | None = None,
    *,
    kind: str | None = None,
    method: str | None = None,
) -> list[Bid]:
    """The latest revisions, in order of day, kind and method."""
    query = select(Bid).where(
        Bid.is_current, col(Bid.day).between(first or date.min, last or date.max)
    )
    if kind:
        query = query.where(Bid.kind == kind)
    if method:
        query = query.where(Bid.method == method)
    return list(session.exec(query.order_by(col(Bid.day), Bid.kind, Bid.method)))


def live_bid(session: Session, day: date) -> Bid | None:
    return next(iter(current_bids(session, day, day, kind=Kind.LIVE)), None)


def latest_revision(session: Session, day: date) -> Bid | None:
    """The day's live bid, or a later revision that is held back."""
    query = select(Bid).where(Bid.day == day, Bid.kind == Kind.LIVE, Bid.revision > 0)
    return session.exec(query.order_by(col(Bid.revision).desc())).first()


def sound_bids(session: Session, last: date) -> list[Bid]:
    """The recent bids up to that day that a plan stands behind and nobody doubts, latest first.

    The shadows of a doubted bid had the same inputs, and so are left out with it.
    """
    query = select(Bid).where(col(Bid.day).between(last - _SOUND_FOR, last))
    bids = session.exec(query.order_by(col(Bid.day).desc(), col(Bid.id).desc())).all()
    latest = {bid.day: bid for bid in reversed(bids) if bid.kind == Kind.LIVE}
    doubted = {day for day, bid in latest.items() if bid.is_doubted}
    return [
        bid
        for bid in bids
        if (bid.is_current or bid.kind == Kind.LIVE)
        and bid.revision > 0
        and bid.fallback not in (Fallback.PREVIOUS_DAY, Fallback.NOTHING)
        and not (bid.is_doubted if bid.kind == Kind.LIVE else bid.day in doubted)
    ]


def record_of(session: Session, bid: Bid, *, with_vehicles: bool = True) -> DayRecord:
    """A stored bid, ready to be stored again as another revision."""

    def columns(table: type[BidPeriod | BidVehicle]) -> dict[str, list[object]]:
        query = select(table).where(table.bid_id == bid.id)
        rows = session.exec(query.order_by(*inspect(table).primary_key)).all()
        names = table.model_fields.keys() - {"bid_id"} if rows else ()
        return {name: [getattr(row, name) for row in rows] for name in names}

    vehicles = columns(BidVehicle) if with_vehicles else {}
    return DayRecord(bid.model_dump(exclude={"id"}), columns(BidPeriod), vehicles)


def bid_periods(session: Session, bid: Bid) -> list[BidPeriod]:
    query = select(BidPeriod).where(BidPeriod.bid_id == bid.id)
    return list(session.exec(query.order_by(col(BidPeriod.start_utc))))


def packed_schedules(session: Session, bid: Bid) -> tuple[Names, list[bytes]]:
    """The vehicles' ids in order, and the power planned for each, packed for its column."""
    query = select(BidVehicle.vehicle_id, BidVehicle.schedule_kw).where(BidVehicle.bid_id == bid.id)
    rows = sorted(session.exec(query))
    return np.array([name for name, _ in rows], dtype=object), [packed for _, packed in rows]


def bid_schedules(session: Session, bid: Bid, periods: int) -> tuple[Names, Floats]:
    ids, packed = packed_schedules(session, bid)
    return ids, unpack(packed, periods)


def latest_bids(session: Session, before: date, count: int, kind: str | None = None) -> list[Bid]:
    """Current bids for earlier days, latest day first."""
    query = select(Bid).where(Bid.is_current, Bid.day < before)
    if kind:
        query = query.where(Bid.kind == kind)
    return list(session.exec(query.order_by(col(Bid.day).desc(), Bid.method).limit(count)))


def traded_at_forecast(session: Session, first: date, last: date) -> dict[int, tuple[float, float]]:
    """By current bid, its purchases and its sales in EUR at the prices it expected."""
    power_kw = col(BidPeriod.power_kw)
    eur = power_kw * BidPeriod.forecast_eur_per_mwh * Bid.minutes / 60_000.0
    bought, sold = case((power_kw > 0, eur), else_=0.0), case((power_kw < 0, -eur), else_=0.0)
    query = (
        select(Bid.id, func.sum(bought), func.sum(sold))
        .join(BidPeriod)
        .where(Bid.is_current, col(Bid.day).between(first, last))
        .group_by(col(Bid.id))
    )
    return {bid_id: (purchase, revenue) for bid_id, purchase, revenue in session.exec(query)}
