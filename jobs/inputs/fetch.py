"""Fetching day-ahead, imbalance and early prices from ENTSO-E."""

import logging
from dataclasses import dataclass
from datetime import date, datetime

from aggregator.calendar import ONE_DAY, days_between, market_day
from aggregator.errors import AggregatorError
from aggregator.market.forecast import HISTORY_DAYS
from db.market.prices import read_prices
from jobs.common.phrases import name_days, runs_of_days
from jobs.inputs.early_prices import add_early_prices, early_days
from jobs.inputs.entsoe.client import Client
from jobs.inputs.entsoe.curves import read_curves
from jobs.inputs.entsoe.errors import BrokenDocumentError, NotPublishedError, OutageError
from jobs.inputs.entsoe.fetching import Fetching, span_of_days
from jobs.inputs.imbalance import add_imbalance_prices
from jobs.installation import Installation
from jobs.settings import Settings
from jobs.timetable import tomorrow

logger = logging.getLogger(__name__)

# Unless it was asked for by name, a gap older than this is reported but is no reason to try again.
_AWAITED_DAYS = 7
_MOST_BROKEN_DAYS = 3
_PROBE_SECONDS = 15
_BY_FILE = (
    "Its outages can last over a week. Meanwhile download the day-ahead prices from your exchange, "
    "and load them with `aggregator import prices FILE` or put them in the inbox."
)


@dataclass(frozen=True)
class FetchResult:
    """The days that were completed, how many intervals were new or different, and what is left."""

    days: list[date]
    prices: int
    imbalance_prices: int
    missing: list[date]
    early_prices: int = 0


def fetch(
    installation: Installation,
    now: datetime,
    first: date | None = None,
    last: date | None = None,
    *,
    again: bool = False,
    budget_seconds: float | None = None,
) -> FetchResult:
    """Fetch the days that lack prices, or with `again` all of them, the newest first.

    The range defaults to what the forecast learns from, up to the last day that was auctioned.
    Each answer is stored as it comes, so a failure keeps what came before it. Raises
    `NotPublishedError` if an awaited day still lacks day-ahead prices.
    """
    job = Fetching(installation, now, budget_seconds, again=again)
    final = last or max(_last_auctioned(installation, now), first or date.min)
    days = days_between(first or final - (HISTORY_DAYS + 1) * ONE_DAY, final)
    wanted = job.wanted(days, read_prices)
    prices, broken = 0, dict[date, str]()
    pending = runs_of_days(wanted, installation.settings.entsoe.days_per_request)
    while pending and len(broken) < _MOST_BROKEN_DAYS:
        oldest, newest = pending.pop(0)
        span = span_of_days(oldest, newest)
        try:
            documents = job.client.day_ahead(installation.calendar.zone.eic, *span)
        except OutageError as error:
            raise OutageError(f"{error} {_BY_FILE}", error.retry_after_seconds) from None
        try:
            prices += job.store(documents, span)
        except BrokenDocumentError as error:  # One bad day must not cost the others.
            if oldest == newest:
                broken[oldest] = str(error)
            else:
                middle = oldest + (newest - oldest) // 2
                pending[:0] = [(middle + ONE_DAY, newest), (oldest, middle)]
    remarks = "; ".join(sorted(job.remarks))
    imbalance_prices = add_imbalance_prices(job, days, named=first is not None)
    early_prices = add_early_prices(job, early_days(now, first, last))
    missing = job.lacking(wanted, read_prices)
    awaited = [day for day in missing if first or day in days[-_AWAITED_DAYS:]]
    if broken:
        problem = f"ENTSO-E's answer for {name_days(sorted(broken))} was refused."
        problem += f" {broken[max(broken)]} {prices} other prices were stored."
        if first or broken.keys() & awaited:
            raise AggregatorError(f"{problem} Import the rest from a file.")
        logger.warning("%s", problem)
    if awaited:
        raise NotPublishedError(
            f"Day-ahead prices for {name_days(awaited)} are not published yet"
            + (f" ({remarks})" if remarks else "")
            + f". {prices} other prices were stored. Try again later."
        )
    completed = sorted(set(wanted) - set(missing))
    return FetchResult(completed, prices, imbalance_prices, missing, early_prices)


def probe(settings: Settings, now: datetime) -> int:
    """Ask once for today's prices and store nothing. Gives their number, or raises as `fetch`."""
    once = settings.entsoe.model_copy(update={"attempts": 1})
    zone, today = settings.calendar.zone, market_day(now)
    documents = Client(once, _PROBE_SECONDS).day_ahead(zone.eic, *span_of_days(today, today))
    if not documents:
        raise NotPublishedError(f"ENTSO-E takes the token, but has no prices for {today}.")
    return int(read_curves(documents, zone, None, once.exchange_rates).verdicts.good.sum())


def _last_auctioned(installation: Installation, now: datetime) -> date:
    day = tomorrow(now)
    return day if now >= installation.calendar.gate(day) else market_day(now)
