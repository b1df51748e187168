"""Bidding and settling past days as they would have gone. Live bids are never touched."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import repeat
from time import monotonic

from aggregator.calendar import ONE_DAY, days_between
from aggregator.errors import AggregatorError, InputError
from aggregator.market.forecast import HISTORY_DAYS
from db.access.locks import job_lock
from db.access.records import DayRecord
from db.books.settlements import settlement_of
from db.fleet.changes import read_changes
from db.market.bids import current_bids, store_bid
from db.operations.runs import record_run
from db.tables.bids import Kind
from db.tables.operations import RunOutcome
from jobs.bidding.bid_inputs import LogReader, provenance, situation_of, staleness
from jobs.bidding.fleet_changes import too_late
from jobs.bidding.forecast import forecast_for
from jobs.bidding.method_choice import candidates
from jobs.bidding.planning import BidInputs
from jobs.bidding.site_facts import facts_for_bid
from jobs.common.failures import describe
from jobs.inputs.fetch import fetch
from jobs.installation import Installation
from jobs.settings import Settings
from jobs.settings.model_values import compute_of
from jobs.settlement.backfill_day import backfill_bids
from jobs.settlement.settling import Asked, SettleResult, Settling

logger = logging.getLogger(__name__)

_READ_AHEAD_DAYS = 30


@dataclass
class BackfillResult:
    days: int
    methods: list[str]
    bids: int = 0
    settlements: int = 0
    waiting: dict[date, str] = field(default_factory=dict)


def backfill(
    installation: Installation,
    now: datetime,
    first: date,
    last: date,
    methods: Sequence[str] = (),
    *,
    on_day: Callable[[date], object] = lambda day: None,
) -> BackfillResult:
    """Redo only what is missing or whose inputs have changed. It can be stopped and run again."""
    settings, days = installation.settings, days_between(first, last)
    if installation.calendar.gate(last) > now:
        raise InputError(
            f"The gate for {last} is still open. Use `bid` for it, or an earlier --to."
        )
    asked = methods or [settings.method]
    named = (
        each for name in asked for each in (candidates(settings) if name == "auto" else [name])
    )
    result = BackfillResult(len(days), list(dict.fromkeys(named)))
    with job_lock(installation.database, "backfill"):
        _fetch_missing(installation, now, first, last)
        _warn_of_late_statements(installation, days)
        bidding, compute = _Bidding(installation, now, result), compute_of(settings)
        # Over many days the workers take a bid each. A single day is spread over them instead.
        alone, settled = compute.on_one_core(), SettleResult()
        across, within = (compute, alone) if len(days) > 1 else (alone, compute)
        with across.executor(processes=True) as executor:

            def days_as_they_are_bid() -> Iterator[date]:
                for some in _bid_together(days, settings):
                    made = executor.map(backfill_bids, map(bidding.missing, some), repeat(within))
                    for day, records in zip(some, made, strict=True):
                        bidding.store(day, records)
                        yield day
                        on_day(day)

            workers = executor if len(days) > 1 else None
            settling = Settling(
                installation, now, settled, read_ahead_days=len(days) + 4, workers=workers
            )
            settling.settle_days(
                days_as_they_are_bid(), Asked(by_name=True, backfill_methods=result.methods)
            )
    result.settlements = len(settled.settled)
    result.waiting = {
        day: why for day, why in settled.waiting.items() if not bidding.is_settled(day)
    }
    return result


def _bid_together(days: list[date], settings: Settings) -> list[list[date]]:
    """A bid knows the peaks that were paid until two days before it, so those are settled first."""
    size = 2 if any(tariff.peaks for tariff in settings.tariffs) else len(days)
    return [days[first : first + size] for first in range(0, len(days), size)]


def _fetch_missing(installation: Installation, now: datetime, first: date, last: date) -> None:
    if not installation.settings.entsoe.token:
        return
    try:
        fetch(installation, now, first - HISTORY_DAYS * ONE_DAY, last)
    except AggregatorError as error:
        logger.warning("Going on with the prices that are stored. %s", describe(error))


def _warn_of_late_statements(installation: Installation, days: list[date]) -> None:
    with installation.database.reading() as session:
        for change, stated_at in read_changes(session).items():
            if warning := too_late(change, stated_at, installation.calendar, days):
                logger.warning(warning)


class _Bidding:
    def __init__(self, installation: Installation, now: datetime, result: BackfillResult) -> None:
        self._settings, self._database = installation.settings, installation.database
        self._now, self._result = now, result
        self._logs = LogReader(self._settings, min(result.days, _READ_AHEAD_DAYS))
        self._fields: dict[date, list[dict[str, object]]] = {}
        self._last_stored, self._has_noted = monotonic(), False

    def missing(self, day: date) -> list[BidInputs]:
        """What is needed to make those of the day's bids that are absent or out of date."""
        settings, gate = self._settings, self._settings.calendar.gate(day)
        with self._database.reading() as session:
            stored = {
                bid.fingerprint for bid in current_bids(session, day, day, kind=Kind.BACKFILL)
            }
            forecast = forecast_for(session, settings, day)
            wanted = []
            for method in self._result.methods:
                evidence = self._logs.evidence(session, day, method, gate)
                sites = facts_for_bid(session, settings, evidence.record, method)
                wanted.append(situation_of(settings, method, evidence, forecast, sites))
        missing = [each for each in wanted if each.fingerprint not in stored]
        self._fields[day] = [
            {**provenance(settings, day, each.method, Kind.BACKFILL, self._now), **staleness(each)}
            for each in missing
        ]
        return missing

    def store(self, day: date, records: list[DayRecord]) -> None:
        if not (made := list(zip(records, self._fields.pop(day), strict=True))):
            return
        with self._database.writing() as session:
            bids = [store_bid(session, record.with_fields(**fields)) for record, fields in made]
            seconds, self._last_stored = monotonic() - self._last_stored, monotonic()
            record_run(session, "backfill", day, self._now, seconds, RunOutcome.DONE)
        if not self._has_noted and (notes := [bid.note for bid in bids if bid.note]):
            logger.warning("%s: %s `export bid-records` has every note.", day, notes[0])
            self._has_noted = True
        self._result.bids += len(bids)

    def is_settled(self, day: date) -> bool:
        """A day that would have to wait now may have been vouched for."""
        with self._database.reading() as session:
            bids = current_bids(session, day, day, kind=Kind.BACKFILL)
            return all(
                settlement_of(session, bid) for bid in bids if bid.method in self._result.methods
            )
