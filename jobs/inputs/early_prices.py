"""Fetching the prices of EXAA's 10:15 auction, which ENTSO-E has as sequence 2 of DE_LU and AT."""

import logging
from datetime import date, datetime

from aggregator.calendar import ONE_DAY, days_between, market_day
from aggregator.errors import AggregatorError
from aggregator.market.early import HISTORY_DAYS, cleared_at
from aggregator.zones import ZONES
from db.market.prices import read_early_prices
from jobs.common.phrases import runs_of_days
from jobs.inputs.entsoe.fetching import Fetching, span_of_days
from jobs.timetable import tomorrow

logger = logging.getLogger(__name__)

# So many days on end without any are not a gap, but the time before they were published.
_LONGEST_GAP_DAYS = 14


def early_days(now: datetime, first: date | None = None, last: date | None = None) -> list[date]:
    """Those of the days whose auction is over. By default, what the next forecast learns from."""
    newest = tomorrow(now) if now >= cleared_at(tomorrow(now)) else market_day(now)
    if last and (first or last < market_day(now)):
        newest = min(newest, last)
    return days_between(first or newest - HISTORY_DAYS * ONE_DAY, newest)


def add_early_prices(job: Fetching, days: list[date]) -> int:
    """Gives how many were new or different. It never fails, for a bid can do without them."""
    entsoe = job.settings.entsoe
    if not entsoe.early_prices:
        return 0
    eic, stored = ZONES["AT" if job.settings.zone == "AT" else "DE_LU"].eic, 0
    try:
        for first, last in runs_of_days(
            job.wanted(days, read_early_prices), entsoe.days_per_request
        ):
            span, asked = span_of_days(first, last), days_between(first, last)
            stored += job.store(job.client.day_ahead(eic, *span, early=True), span, early=True)
            if len(asked) >= _LONGEST_GAP_DAYS and job.lacking(asked, read_early_prices) == asked:
                break
    except AggregatorError as error:
        logger.warning("Early prices were not fetched. %s", error)
    return stored
