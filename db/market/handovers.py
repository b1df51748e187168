"""How far each live bid has been handed over."""

from datetime import datetime

from sqlmodel import Session, select

from db.tables.bids import Bid
from db.tables.operations import Handover


def handovers_of(session: Session, bid: Bid) -> dict[str, Handover]:
    rows = session.exec(select(Handover).where(Handover.bid_id == bid.id))
    return {row.channel: row for row in rows}


def expect_handovers(session: Session, bid: Bid, channels: list[str]) -> None:
    """A row for each, so that one which a crash or the gate keeps from its turn is missed."""
    known = handovers_of(session, bid)
    session.add_all(Handover(bid_id=bid.id, channel=name) for name in channels if name not in known)


def record_handover(
    session: Session, bid: Bid, channel: str, now: datetime, error: str | None
) -> None:
    row = session.get_one(Handover, (bid.id, channel))
    row.attempts += 1
    row.done_at, row.error = (None if error else now), error
