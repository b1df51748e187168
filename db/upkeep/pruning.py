"""Dropping old per-vehicle detail. The log stays, and so do the loads that sites are billed on."""

from dataclasses import dataclass
from datetime import date

from sqlalchemy import delete, exists, or_
from sqlmodel import col, select

from aggregator.calendar import market_moment
from db.access.database import Database
from db.books.settlements import is_finished
from db.steering.chargers import prune_transactions
from db.steering.dispatches import prune_steering
from db.steering.drivers import prune_drivers
from db.tables.bids import Bid, BidVehicle
from db.tables.operations import Mail
from db.tables.settlements import Settlement, SettlementSite, SettlementVehicle, is_booked


@dataclass(frozen=True)
class Pruned:
    bids: int
    vehicle_rows: int


def prune(database: Database, before: date) -> Pruned:
    """Prune the superseded or finally settled bids, the mail and the limits of earlier days.

    Each bid is a transaction of its own, so that a live bid never waits long for the database.
    """
    has_plans = exists().where(col(BidVehicle.bid_id) == Bid.id)
    has_shares = exists().where(
        col(Settlement.bid_id) == Bid.id, col(SettlementVehicle.settlement_id) == Settlement.id
    )
    prunable = select(Bid.id).where(
        Bid.day < before,
        or_(~is_booked(), is_finished()),
        or_(has_plans, has_shares),
    )
    with database.reading() as session:
        bid_ids = list(session.exec(prunable))
    rows = sum(_prune_bid(database, bid_id) for bid_id in bid_ids)
    replaced = select(Settlement.id).join(Bid).where(Bid.day < before, ~col(Settlement.is_current))
    with database.writing() as session:
        session.exec(delete(SettlementSite).where(col(SettlementSite.settlement_id).in_(replaced)))
        session.exec(delete(Mail).where(col(Mail.queued_at) < market_moment(before)))
        prune_steering(session, market_moment(before))
        prune_drivers(session, market_moment(before))
        prune_transactions(session, market_moment(before))
    return Pruned(len(bid_ids), rows)


def _prune_bid(database: Database, bid_id: int) -> int:
    settlements = select(Settlement.id).where(Settlement.bid_id == bid_id)
    statements = (
        delete(BidVehicle).where(col(BidVehicle.bid_id) == bid_id),
        delete(SettlementVehicle).where(col(SettlementVehicle.settlement_id).in_(settlements)),
    )
    with database.writing() as session:
        return sum(session.connection().execute(statement).rowcount for statement in statements)
