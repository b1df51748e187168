"""Storing and finding settlements."""

from datetime import date

from sqlalchemy import Exists, exists
from sqlmodel import Session, col, select

from db.access.bulk import insert_columns
from db.access.records import DayRecord
from db.books.touched_days import IS_REOPENED
from db.tables.bids import Bid
from db.tables.settlements import (
    MISSED_REVISION,
    Settlement,
    SettlementPeriod,
    SettlementSite,
    SettlementVehicle,
    State,
    is_booked,
)


def store_settlement(session: Session, bid: Bid, record: DayRecord) -> Settlement:
    settlement = Settlement(bid_id=bid.id, **record.fields)
    if earlier := settlement_of(session, bid):
        earlier.is_current = False
        settlement.revision = earlier.revision + 1
    session.add(settlement)
    session.flush()
    insert_columns(session, SettlementPeriod, record.periods, settlement_id=settlement.id)
    insert_columns(session, SettlementVehicle, record.vehicles, settlement_id=settlement.id)
    insert_columns(session, SettlementSite, record.sites, settlement_id=settlement.id)
    return settlement


def is_missed(bid: Bid) -> bool:
    """Whether it only stands in for the live bid of a day whose gate was missed."""
    return bid.revision == MISSED_REVISION


def booked_bids(session: Session, first: date | None = None, last: date | None = None) -> list[Bid]:
    """The current bids and the stand-ins for missed gates, by day, kind and method."""
    days = col(Bid.day).between(first or date.min, last or date.max)
    query = select(Bid).where(is_booked(), days)
    return list(session.exec(query.order_by(col(Bid.day), Bid.kind, Bid.method)))


def settlement_of(session: Session, bid: Bid) -> Settlement | None:
    query = select(Settlement).where(Settlement.bid_id == bid.id, Settlement.is_current)
    return session.exec(query).first()


def settled_bids(
    session: Session, first: date | None = None, last: date | None = None
) -> list[tuple[Bid, Settlement]]:
    """Each booked bid that is settled, with its latest settlement, by day, kind and method."""
    query = (
        select(Bid, Settlement)
        .join(Settlement)
        .where(is_booked(), Settlement.is_current)
        .where(col(Bid.day).between(first or date.min, last or date.max))
        .order_by(col(Bid.day), Bid.kind, Bid.method)
    )
    return list(session.exec(query))


def settlement_periods(session: Session, settlement: Settlement) -> list[SettlementPeriod]:
    query = select(SettlementPeriod).where(SettlementPeriod.settlement_id == settlement.id)
    return list(session.exec(query.order_by(col(SettlementPeriod.start_utc))))


def is_finished() -> Exists:
    """For a query on bids: the bid is finally settled, and nothing has changed since."""
    return exists().where(
        col(Settlement.bid_id) == Bid.id,
        col(Settlement.is_current),
        col(Settlement.state) == State.FINAL,
        ~IS_REOPENED,
    )


def unfinished_days(session: Session, last: date, kind: str | None = None) -> set[date]:
    """Days up to `last` with a booked bid that is unsettled, provisional or reopened."""
    query = select(col(Bid.day)).where(is_booked(), Bid.day <= last, ~is_finished())
    return set(session.exec(query.where(Bid.kind == kind) if kind else query))


def latest_settled_days(session: Session, count: int) -> set[date]:
    query = select(col(Bid.day)).join(Settlement).where(is_booked()).distinct()
    return set(session.exec(query.order_by(col(Bid.day).desc()).limit(count)))
