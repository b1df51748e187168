"""Fetching imbalance prices until they are final, and saying when a zone has none."""

import logging
from datetime import date, datetime
from xml.etree.ElementTree import Element

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, days_between, from_seconds, market_day
from aggregator.errors import AggregatorError
from aggregator.market.prices import PriceSeries
from db.market.prices import read_imbalance
from db.operations.runs import last_run, record_run
from db.tables.operations import RunOutcome
from jobs.common.phrases import name_days, runs_of_days
from jobs.inputs.entsoe.curves import control_areas
from jobs.inputs.entsoe.errors import ForeignCurrencyError
from jobs.inputs.entsoe.fetching import Fetching, Span, span_of_days
from jobs.settings import Settings

logger = logging.getLogger(__name__)

# Unless they are named, older days are asked for only while their prices are provisional.
_RECENT_DAYS = 35
# ENTSO-E is reported to give ten days at most, and ten with autumn's long day are more.
_MOST_DAYS_AT_ONCE = 9
_PATIENCE_DAYS = 3
# The run whose detail is the currency that the operator has been told of.
_TOLD_OF_CURRENCY = "fetch.currency"
_MEANWHILE = "days are settled at the day-ahead price plus or minus the spread"


def add_imbalance_prices(job: Fetching, days: list[date], *, named: bool) -> int:
    """Gives how many were new or different. It never fails: a spread stands in for them."""
    settings = job.settings
    delivered = [day for day in days if day < market_day(job.now)]
    if not (settings.settlement.published_imbalance and delivered):
        return 0
    recent = delivered if named else delivered[-_RECENT_DAYS:]
    with job.database.reading() as session:
        provisional = _days_with_prices(session, delivered, final=False)
    wanted = sorted({*job.wanted(recent, _read_long), *provisional})
    areas, stored = list(control_areas(settings.calendar.zone, settings.entsoe.control_area)), 0
    try:
        for run in runs_of_days(wanted, min(settings.entsoe.days_per_request, _MOST_DAYS_AT_ONCE)):
            span = span_of_days(*run)
            stored += job.store(_first_answer(job, areas, span), span)
    except AggregatorError as error:
        if isinstance(error.__cause__, ForeignCurrencyError):
            _tell_once(job, error.__cause__.currency)
        else:
            logger.warning("Imbalance prices were not fetched. %s", error)
        return stored
    with job.database.reading() as session:
        if doubt := _none_for_days(session, settings, job.now, recent):
            logger.warning("%s", doubt)
    return stored


def imbalance_doubt(session: Session, settings: Settings, now: datetime) -> str | None:
    """What to tell the operator if the zone has had no imbalance prices for days."""
    if not settings.settlement.published_imbalance:
        return None
    recent = days_between(market_day(now) - _RECENT_DAYS * ONE_DAY, market_day(now) - ONE_DAY)
    if not (settings.entsoe.token or _days_with_prices(session, recent)):
        return None  # This installation does without them.
    doubt, told = (
        _none_for_days(session, settings, now, recent),
        last_run(session, _TOLD_OF_CURRENCY),
    )
    if doubt and told and told.detail not in settings.entsoe.exchange_rates:
        return _not_used(told.detail)
    return doubt


def _first_answer(job: Fetching, areas: list[str], span: Span) -> list[Element]:
    """That of the first area to have prices, which moves to the front for the next request."""
    for area in areas:
        documents = job.client.imbalance(area, *span)
        if any(document.find(".//Point") is not None for document in documents):
            areas.sort(key=lambda other: other != area)
            return documents
    return []


def _none_for_days(
    session: Session, settings: Settings, now: datetime, days: list[date]
) -> str | None:
    newest = max(_days_with_prices(session, days), default=date.min)
    without = [day for day in days if day > newest]
    if not without or (market_day(now) - without[0]).days < _PATIENCE_DAYS:
        return None
    areas = ", ".join(control_areas(settings.calendar.zone, settings.entsoe.control_area))
    return (
        f"{settings.zone} has no imbalance prices for {name_days(without)}, so those {_MEANWHILE}. "
        f"`fetch` asks ENTSO-E under {areas}. Set entsoe.control_area if yours is another, import "
        "them from your TSO, or set settlement.published_imbalance = false."
    )


def _tell_once(job: Fetching, currency: str) -> None:
    with job.database.writing() as session:
        told = last_run(session, _TOLD_OF_CURRENCY)
        if told is None or told.detail != currency:
            record_run(session, _TOLD_OF_CURRENCY, None, job.now, 0, RunOutcome.DONE, currency)
            logger.warning("%s", _not_used(currency))


def _not_used(currency: str) -> str:
    return (
        f"Imbalance prices come in {currency} and are not used, so {_MEANWHILE}. To convert them, "
        f"set what one euro costs: entsoe.exchange_rates = {{{currency} = RATE}}."
    )


def _days_with_prices(session: Session, days: list[date], final: bool | None = None) -> set[date]:
    stored = read_imbalance(session, *span_of_days(days[0], days[-1]), final=final).long
    return {market_day(from_seconds(start)) for start in stored.start}


def _read_long(session: Session, since: datetime, until: datetime) -> PriceSeries:
    return read_imbalance(session, since, until).long
