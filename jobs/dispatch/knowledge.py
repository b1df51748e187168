"""Reading what the dispatcher may know of a day, for the live chargers and for the replay alike."""

from datetime import timedelta

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats
from aggregator.calendar import ONE_DAY, DeliveryDay
from aggregator.dispatch.day import DayPrices, DispatchDay
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.declarations import less_earlier_stays
from aggregator.fleet.log import FleetLog
from aggregator.methods.pool import LOOKBACK_WEEKS
from db.market.prices import read_prices
from jobs.bidding.bid_inputs import LogReader
from jobs.bidding.forecast import forecast_for
from jobs.bidding.site_facts import site_facts
from jobs.settings import Settings
from jobs.settings.model_values import policy_of, terms_of

LOOKBACK = timedelta(weeks=LOOKBACK_WEEKS)


def dispatch_day(
    session: Session, settings: Settings, logs: LogReader, log: FleetLog, delivery: DeliveryDay
) -> DispatchDay:
    """From a log that reaches `LOOKBACK` before the day. Habits are those of the day's start."""
    past = logs.record(log, delivery.day - LOOKBACK, delivery.day, delivery.start, everyone=True)
    return DispatchDay(
        TrainingDays(past, delivery),
        less_earlier_stays(log.declarations, log.sessions),
        day_prices(session, settings, delivery),
        terms_of(settings),
        policy_of(settings),
        site_facts(session, settings, past),
    )


def day_prices(session: Session, settings: Settings, delivery: DeliveryDay) -> DayPrices:
    """The forecast stands in for any price that is not stored."""
    tomorrow = DeliveryDay(delivery.day + ONE_DAY, delivery.minutes)

    def forecast(day: DeliveryDay) -> Floats:
        by_period = forecast_for(session, settings, day.day, delivery.start).eur_per_mwh
        return np.repeat(by_period, DeliveryDay(day.day, 15).periods // len(by_period))

    today, published = (stored_prices(session, day) for day in (delivery, tomorrow))
    if np.isnan(today).any():
        today = np.where(np.isnan(today), forecast(delivery), today)
    expected = forecast(tomorrow)
    return DayPrices(today, expected, np.where(np.isnan(published), expected, published))


def stored_prices(session: Session, day: DeliveryDay) -> Floats:
    """By quarter-hour, each at the price of its period; NaN where that is missing."""
    by_period = read_prices(session, day.start, day.end).mean_between(day.edges)
    return np.repeat(by_period, day.minutes // 15)
