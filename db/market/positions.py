"""Which position stood on a day: what was traded, or else the revision that was handed over."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import delete
from sqlmodel import Session, col, select

from aggregator.arrays import Floats
from aggregator.calendar import HOUR_SECONDS, DeliveryDay
from db.market.bids import bid_periods
from db.market.trades import read_trades
from db.tables.bids import Bid, Kind
from db.tables.operations import Handover
from db.tables.settlements import Source

# The channel under which the operator's word is kept that a revision was traded.
_BY_HAND = "operator"
_OUTBOX = "outbox"


@dataclass(frozen=True)
class Position:
    """Power by period. `revision` is set where a bid gave it, and `paid_eur` where trades did."""

    power_kw: Floats
    source: Source
    revision: int | None = None
    paid_eur: float | None = None


def position_of(session: Session, bid: Bid) -> Position:
    """What a bid is settled on. A shadow or a backfill is taken to have been traded as it is."""
    delivery = DeliveryDay(bid.day, bid.minutes)
    if bid.kind == Kind.LIVE:
        return live_position(session, delivery)
    return Position(_bid_kw(session, bid, delivery), Source.BID, bid.revision)


def live_position(session: Session, delivery: DeliveryDay) -> Position:
    """The day's trades if it has any; else the revision that was handed over; else nothing."""
    if trades := read_trades(session, delivery.start, delivery.end):
        energy_kwh = trades.power_kw[:, None] * _shared_hours(trades.start, trades.end, delivery)
        paid_eur = float(trades.eur_per_mwh @ energy_kwh.sum(axis=1)) / 1000
        power_kw = energy_kwh.sum(axis=0) / delivery.period_hours
        return Position(power_kw, Source.TRADES, paid_eur=paid_eur)
    if bid := _handed_over(session, delivery):
        source = Source.BID if bid.is_current else Source.EARLIER_REVISION
        return Position(_bid_kw(session, bid, delivery), source, bid.revision)
    return Position(np.zeros(delivery.periods), Source.NONE)


def live_revisions(session: Session, delivery: DeliveryDay) -> list[Bid]:
    """The day's live bids, the latest first."""
    query = select(Bid).where(Bid.day == delivery.day, Bid.kind == Kind.LIVE, Bid.revision > 0)
    return list(session.exec(query.order_by(col(Bid.revision).desc())))


def vouch_for(session: Session, bid: Bid, now: datetime) -> None:
    """Record that this revision is the one that was traded, whatever its channels did."""
    of_day = col(Handover.bid_id).in_(select(Bid.id).where(Bid.day == bid.day))
    session.exec(delete(Handover).where(of_day, col(Handover.channel) == _BY_HAND))
    session.add(Handover(bid_id=bid.id, channel=_BY_HAND, attempts=1, done_at=now))


def _handed_over(session: Session, delivery: DeliveryDay) -> Bid | None:
    revisions = live_revisions(session, delivery)
    query = select(Handover).where(col(Handover.bid_id).in_([bid.id for bid in revisions]))
    handovers = list(session.exec(query))
    if not handovers:  # A program that only calls `api.bid` passes the order on by itself.
        return next((bid for bid in revisions if bid.is_current), None)
    vouched = [row for row in handovers if row.channel == _BY_HAND]
    for bid in revisions:
        own = [row for row in vouched or handovers if row.bid_id == bid.id]
        # Beside a command or a webhook, the outbox is only a copy.
        outward = [row for row in own if row.channel != _OUTBOX]
        if any(row.done_at for row in outward or own):
            return bid
    return None


def _bid_kw(session: Session, bid: Bid, delivery: DeliveryDay) -> Floats:
    """The bid's power in the periods of `delivery`, which may be longer or shorter than its own."""
    power_kw = np.array([period.power_kw for period in bid_periods(session, bid)])
    edges = DeliveryDay(bid.day, bid.minutes).edges.astype(np.float64)
    shares = _shared_hours(edges[:-1], edges[1:], delivery) / delivery.period_hours
    return np.asarray(power_kw @ shares, dtype=np.float64)


def _shared_hours(start: Floats, end: Floats, delivery: DeliveryDay) -> Floats:
    """How much of each interval lies in each period of the day."""
    return np.diff(delivery.edges.clip(start[:, None], end[:, None]), axis=1) / HOUR_SECONDS
