"""Fetching day-ahead and imbalance prices from ENTSO-E."""

import logging
from dataclasses import dataclass
from datetime import date, datetime
from xml.etree.ElementTree import Element

from aggregator.calendar import ONE_DAY, days_between, market_day, market_moment, to_seconds
from aggregator.errors import AggregatorError, InputError
from aggregator.fleet.merging import Fate
from aggregator.market.forecast import HISTORY_DAYS
from db.prices import read_imbalance, read_prices, store_columns
from jobs.common.phrases import name_days, runs_of_days
from jobs.inputs.entsoe.client import Client
from jobs.inputs.entsoe.curves import control_areas, read_curves
from jobs.inputs.entsoe.errors import BrokenDocumentError, NotPublishedError
from jobs.inputs.readers.verdicts import DUPLICATE
from jobs.installation import Installation
from jobs.settings import Settings
from jobs.timetable import days_not_covered, tomorrow

logger = logging.getLogger(__name__)

# Unless it was asked for by name, a gap older than this is reported but is no reason to try again.
_AWAITED_DAYS = 7
_IMBALANCE_DAYS = 35
_MOST_BROKEN_DAYS = 3
_PROBE_SECONDS = 15


@dataclass(frozen=True)
class FetchResult:
    """The days that were completed, how many intervals were new or different, and what is left."""

    days: list[date]
    prices: int
    imbalance_prices: int
    missing: list[date]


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
    client = Client(installation.settings.entsoe, budget_seconds)
    final = last or max(_last_auctioned(installation, now), first or date.min)
    days = days_between(first or final - (HISTORY_DAYS + 1) * ONE_DAY, final)
    wanted = days if again else _lacking(installation, days)
    prices, remarks, broken = 0, set[str](), dict[date, str]()
    pending = runs_of_days(wanted, installation.settings.entsoe.days_per_request)
    while pending and len(broken) < _MOST_BROKEN_DAYS:
        oldest, newest = pending.pop(0)
        span = _span(oldest, newest)
        documents = client.day_ahead(installation.calendar.zone.eic, *span)
        try:
            prices += _store(installation, now, documents, span, remarks)
        except BrokenDocumentError as error:  # One bad day must not cost the others.
            if oldest == newest:
                broken[oldest] = str(error)
            else:
                middle = oldest + (newest - oldest) // 2
                pending[:0] = [(middle + ONE_DAY, newest), (oldest, middle)]
    recent = days if first else days[-_IMBALANCE_DAYS:]
    imbalance_prices = _fetch_imbalance(installation, now, client, recent, again)
    missing = _lacking(installation, wanted)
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
            + (f" ({'; '.join(sorted(remarks))})" if remarks else "")
            + f". {prices} other prices were stored. Try again later."
        )
    return FetchResult(sorted(set(wanted) - set(missing)), prices, imbalance_prices, missing)


def probe(settings: Settings, now: datetime) -> int:
    """Ask once for today's prices and store nothing. Gives their number, or raises as `fetch`."""
    once = settings.entsoe.model_copy(update={"attempts": 1})
    zone, today = settings.calendar.zone, market_day(now)
    documents = Client(once, _PROBE_SECONDS).day_ahead(zone.eic, *_span(today, today))
    if not documents:
        raise NotPublishedError(f"ENTSO-E takes the token, but has no prices for {today}.")
    return int(read_curves(documents, zone, None).verdicts.good.sum())


def _last_auctioned(installation: Installation, now: datetime) -> date:
    day = tomorrow(now)
    return day if now >= installation.calendar.gate(day) else market_day(now)


def _fetch_imbalance(
    installation: Installation, now: datetime, client: Client, days: list[date], again: bool
) -> int:
    """Never fails: until they come, days are settled at the day-ahead price and a spread."""
    settings = installation.settings
    if not settings.settlement.published_imbalance:
        return 0
    delivered = [day for day in days if day < market_day(now)]
    wanted = delivered if again else _lacking(installation, delivered, imbalance=True)
    area = control_areas(installation.calendar.zone, settings.entsoe.control_area)[0]
    stored = 0
    try:
        for run in runs_of_days(wanted, settings.entsoe.days_per_request):
            span = _span(*run)
            stored += _store(installation, now, client.imbalance(area, *span), span, set())
    except AggregatorError as error:
        logger.warning("Imbalance prices were not fetched. %s", error)
    return stored


def _store(
    installation: Installation,
    now: datetime,
    documents: list[Element],
    span: tuple[datetime, datetime],
    remarks: set[str],
) -> int:
    """Store the part that was asked for, and add to `remarks` why any of it was not."""
    if not documents:
        return 0
    zone, area = installation.calendar.zone, installation.settings.entsoe.control_area
    try:
        rows = read_curves(documents, zone, area)
    except BrokenDocumentError:
        raise
    except InputError as error:
        raise AggregatorError(f"ENTSO-E's answer was refused. {error}") from None
    remarks.update(set(rows.verdicts.reasons) - {"", DUPLICATE})
    asked = [series.between(*map(to_seconds, span)) for series in rows.series()]
    with installation.database.writing() as session:
        return int((store_columns(session, asked, now) != Fate.UNCHANGED).sum())


def _lacking(installation: Installation, days: list[date], imbalance: bool = False) -> list[date]:
    """Those of the days, which are in order, that prices do not wholly cover."""
    if not days:
        return []
    span = _span(days[0], days[-1])
    with installation.database.reading() as session:
        series = read_imbalance(session, *span).long if imbalance else read_prices(session, *span)
    return days_not_covered(series, days)


def _span(first: date, last: date) -> tuple[datetime, datetime]:
    return market_moment(first), market_moment(last + ONE_DAY)
