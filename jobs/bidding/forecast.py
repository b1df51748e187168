"""The forecast from stored prices."""

import logging
from collections import Counter
from datetime import date

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, days_between, market_day, market_moment
from aggregator.market.forecast import HISTORY_DAYS, Forecast, forecast_prices
from db.prices import last_price_start, read_prices
from jobs.exports.writing import Batch, Table
from jobs.installation import Installation
from jobs.settings import Settings

logger = logging.getLogger(__name__)


def forecast_for(session: Session, settings: Settings, day: date) -> Forecast:
    """The forecast for `day` from the stored prices of earlier days, however old they are."""
    delivery = settings.calendar.delivery(day)
    newest = market_day(last_price_start(session, delivery.start) or delivery.start)
    history = read_prices(session, market_moment(newest - HISTORY_DAYS * ONE_DAY), delivery.start)
    return forecast_prices(history, delivery, settings.calendar, settings.forecast.model)


def forecast_table(installation: Installation, first: date, last: date) -> Table:
    """Each day's forecast as it would have stood before its gate."""
    settings = installation.settings
    batches: list[Batch] = []
    stand_ins: Counter[str] = Counter()
    with installation.database.reading() as session:
        for day in days_between(first, last):
            forecast, delivery = (
                forecast_for(session, settings, day),
                settings.calendar.delivery(day),
            )
            minutes = [delivery.minutes] * delivery.periods
            batches.append([delivery.starts, minutes, forecast.eur_per_mwh.tolist()])
            if forecast.model != settings.forecast.model:
                stand_ins[f"have too few earlier prices and use the {forecast.model} model"] += 1
            if forecast.newest_day and forecast.newest_day < day - ONE_DAY:
                stand_ins["lack the prices of the day before and stand on older ones"] += 1
    for problem, days in stand_ins.items():
        logger.warning("%d of %d days %s. Fetch or import prices.", days, len(batches), problem)
    return Table(["start_utc", "minutes", "eur_per_mwh"], batches)
