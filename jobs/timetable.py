"""When each job is due, and what the database says is still undone."""

from datetime import date, datetime, time, timedelta

import numpy as np
from sqlmodel import Session

from aggregator.calendar import (
    MARKET_TIME,
    ONE_DAY,
    days_between,
    market_day,
    market_moment,
    to_seconds,
)
from aggregator.market.prices import PriceSeries
from db.books.settlements import settlement_of
from db.market.bids import current_bids
from db.market.prices import read_prices
from db.operations.runs import recorded_misses
from db.tables.bids import Bid, Kind
from jobs.settings import Settings

# How far back the daemon catches up by itself.
CATCH_UP = timedelta(days=60)


def tomorrow(now: datetime) -> date:
    return market_day(now) + ONE_DAY


def market_clock(moment: datetime) -> str:
    return f"{moment.astimezone(MARKET_TIME):%Y-%m-%d %H:%M %Z}"


def bid_due_at(settings: Settings, day: date) -> datetime:
    return settings.calendar.gate(day) - timedelta(minutes=settings.daemon.bid_lead_minutes)


def last_time(clock: time, now: datetime) -> datetime:
    """When the market's clock last showed that time. It is one instant even as clocks change."""
    today = market_moment(market_day(now), clock)
    return today if today <= now else market_moment(market_day(now) - ONE_DAY, clock)


def last_day_to_settle(settings: Settings, now: datetime) -> date:
    return market_day(last_time(settings.daemon.settle_at, now)) - ONE_DAY


def last_day_to_fetch(settings: Settings, now: datetime) -> date:
    return market_day(last_time(settings.daemon.fetch_at, now)) + ONE_DAY


def days_without_prices(session: Session, first: date, last: date) -> list[date]:
    prices = read_prices(session, market_moment(first), market_moment(last + ONE_DAY))
    return days_not_covered(prices, days_between(first, last))


def days_not_covered(prices: PriceSeries, days: list[date]) -> list[date]:
    """Those of the days, which are in order, that have a gap in these prices."""
    every_day = days_between(days[0], days[-1] + ONE_DAY)
    means = prices.mean_between(np.array([to_seconds(market_moment(day)) for day in every_day]))
    return [day for day in days if np.isnan(means[(day - days[0]).days])]


def unsettled_live_bids(session: Session, last: date) -> list[Bid]:
    bids = current_bids(session, last - CATCH_UP, last, kind=Kind.LIVE)
    return [bid for bid in bids if settlement_of(session, bid) is None]


def missed_days(session: Session, settings: Settings, now: datetime) -> list[date]:
    """Days whose gate closed with no live bid. Those before the first bid or miss do not count."""
    first = market_day(now) - CATCH_UP
    bid = {bid.day for bid in current_bids(session, first, kind=Kind.LIVE)}
    began = min(bid | recorded_misses(session, first) | {tomorrow(now)})
    days = days_between(began, tomorrow(now))
    return [day for day in days if day not in bid and settings.calendar.gate(day) <= now]
