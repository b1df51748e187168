"""The forecast from stored prices."""

import logging
from collections import Counter
from dataclasses import replace
from datetime import date, datetime

import numpy as np
from sqlmodel import Session

from aggregator.calendar import (
    DAY_SECONDS,
    ONE_DAY,
    PRICES_PUBLISHED,
    QUARTER_SECONDS,
    days_between,
    market_day,
    market_moment,
)
from aggregator.market import early
from aggregator.market.forecast import HISTORY_DAYS, LEARNED_EARLY, Forecast, forecast_prices
from db.market.prices import last_price_start, read_early_prices, read_prices
from jobs.exports.writing import Batch, ExportTable
from jobs.installation import Installation
from jobs.settings import Settings
from jobs.timetable import days_not_covered, last_time

logger = logging.getLogger(__name__)


def forecast_for(
    session: Session, settings: Settings, day: date, known_at: datetime | None = None
) -> Forecast:
    """The forecast for `day` from its early prices and those of earlier days, however old.

    Of the stored prices it sees those published by `known_at`, which is by default the gate.
    """
    calendar = settings.calendar
    delivery, known_at = calendar.delivery(day), known_at or calendar.gate(day)
    unpublished = market_day(last_time(PRICES_PUBLISHED, known_at)) + 2 * ONE_DAY
    until = market_moment(min(day, unpublished))
    newest = market_day(last_price_start(session, until) or until)
    history = read_prices(session, market_moment(newest - HISTORY_DAYS * ONE_DAY), until)
    early_prices = None
    if known_at >= early.cleared_at(day) and has_early_prices(session, day):
        since = market_moment(day - early.HISTORY_DAYS * ONE_DAY)
        early_prices = read_early_prices(session, since, delivery.end)
    forecast = forecast_prices(history, delivery, calendar, settings.forecast.model, early_prices)
    eve = history.mean_between(delivery.edges[0] + np.arange(-DAY_SECONDS, 1, QUARTER_SECONDS))
    return forecast if np.isnan(eve).any() else replace(forecast, eve_eur_per_mwh=eve)


def has_early_prices(session: Session, day: date) -> bool:
    """Whether stored early prices cover the whole day."""
    stored = read_early_prices(session, market_moment(day), market_moment(day + ONE_DAY))
    return not days_not_covered(stored, [day])


def forecast_table(installation: Installation, first: date, last: date) -> ExportTable:
    """Each day's forecast as it would have stood before its gate."""
    settings = installation.settings
    batches: list[Batch] = []
    stand_ins: Counter[str] = Counter()
    with installation.database.reading() as session:
        for day in days_between(first, last):
            forecast = forecast_for(session, settings, day)
            delivery = settings.calendar.delivery(day)
            minutes = [delivery.minutes] * delivery.periods
            batches.append([delivery.starts, minutes, forecast.eur_per_mwh.tolist()])
            if forecast.model not in (settings.forecast.model, LEARNED_EARLY):
                stand_ins[f"have too few earlier prices and use the {forecast.model} model"] += 1
            if forecast.newest_day and forecast.newest_day < day - ONE_DAY:
                stand_ins["lack the prices of the day before and stand on older ones"] += 1
    for problem, days in stand_ins.items():
        logger.warning("%d of %d days %s. Fetch or import prices.", days, len(batches), problem)
    return ExportTable(["start_utc", "minutes", "eur_per_mwh"], batches)
