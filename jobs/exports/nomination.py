"""Positions as a table for a trader or a balance responsible party."""

from collections.abc import Iterable

from sqlmodel import Session

from aggregator.calendar import MARKET_TIME
from db.market.bids import bid_periods
from db.tables.bids import Bid
from jobs.exports.writing import Batch, ExportTable


def nomination(session: Session, bids: Iterable[Bid], unit: str) -> ExportTable:
    """The positions in kW or MW, with periods numbered from 1 on each delivery day."""
    header = ["day", "period", "start_utc", "start_market", "minutes", f"power_{unit.lower()}"]
    batches = (_day(session, bid, 1000 if unit == "MW" else 1) for bid in bids)
    return ExportTable([*header, "method", "kind", "revision"], batches)


def _day(session: Session, bid: Bid, unit_kw: int) -> Batch:
    rows = [
        (
            *(bid.day, number, period.start_utc),
            period.start_utc.astimezone(MARKET_TIME).isoformat(),
            *(bid.minutes, period.power_kw / unit_kw, bid.method, bid.kind, bid.revision),
        )
        for number, period in enumerate(bid_periods(session, bid), start=1)
    ]
    return list(zip(*rows, strict=True))
