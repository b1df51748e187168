"""One delivery day's records, as the daily report reads them."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats
from aggregator.calendar import DeliveryDay
from db.books.settlements import booked_bids, settlement_of, settlement_periods
from db.market.bids import bid_periods
from db.market.prices import read_prices
from db.tables.bids import Bid, BidPeriod
from db.tables.settlements import Settlement, SettlementPeriod
from jobs.bidding.bid_inputs import LogReader
from jobs.common.leading_bids import leading_bids
from jobs.settings import Settings
from jobs.settlement.delivery import DayWaitsError, DeliveryReader


@dataclass(frozen=True)
class DayRecords:
    """A day's leading bid and what came of it.

    Until it is settled, `actual` is empty, true prices may be NaN, and `why_unsettled` has the
    reason and, after a semicolon, any remedy.
    """

    bid: Bid
    planned: list[BidPeriod]
    eur_per_mwh: Floats
    settlement: Settlement | None
    actual: list[SettlementPeriod]
    why_unsettled: str = ""

    @property
    def delivery(self) -> DeliveryDay:
        return DeliveryDay(self.bid.day, self.bid.minutes)

    @property
    def position_kw(self) -> Floats:
        """What was settled, which may be the trades and not the bid."""
        if self.actual:
            return np.array([period.position_kw for period in self.actual])
        return np.array([period.power_kw for period in self.planned])


def read_day(session: Session, settings: Settings, now: datetime, day: date) -> DayRecords | None:
    bid = leading_bids(booked_bids(session, day, day), settings.method).get(day)
    if bid is None:
        return None
    planned = bid_periods(session, bid)
    if settlement := settlement_of(session, bid):
        actual = settlement_periods(session, settlement)
        prices = np.array([period.eur_per_mwh for period in actual])
        return DayRecords(bid, planned, prices, settlement, actual)
    delivery = DeliveryDay(day, bid.minutes)
    prices = read_prices(session, delivery.start, delivery.end).mean_between(delivery.edges)
    reason = _why_unsettled(session, settings, now, delivery)
    return DayRecords(bid, planned, prices, None, [], reason)


def _why_unsettled(
    session: Session, settings: Settings, now: datetime, delivery: DeliveryDay
) -> str:
    """In the words that `settle` would use."""
    try:
        DeliveryReader(session, settings, LogReader(settings), delivery, now).digest()
    except DayWaitsError as reason:
        return str(reason)
    return "it is ready to be settled; run `aggregator settle`, or wait for the daemon to do so"
