"""Bidding and settling past days as they would have gone. Live bids are never touched."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from time import monotonic

from aggregator.calendar import ONE_DAY, days_between
from aggregator.errors import AggregatorError, InputError
from aggregator.market.forecast import HISTORY_DAYS
from db.bids import current_bids, store_bid
from db.locks import job_lock
from db.reopening import changes_by_day
from db.runs import record_run
from db.settlements import settlement_of, store_settlement
from db.tables.bids import Bid, Kind
from db.tables.operations import RunOutcome
from jobs.bidding.bid_inputs import LogReader, provenance, situation_of, staleness
from jobs.bidding.forecast import forecast_for
from jobs.bidding.method_choice import candidates
from jobs.common.failures import describe
from jobs.inputs.fetch import fetch
from jobs.installation import Installation
from jobs.settings.model_values import compute_of
from jobs.settlement.backfill_day import DayTask, Replayed, replay
from jobs.settlement.delivery import DayDigest, DayWaitsError, DeliveryReader, bids_to_settle
from jobs.workers.executors import Compute

logger = logging.getLogger(__name__)

_READ_AHEAD_DAYS = 30


@dataclass
class BackfillResult:
    days: int
    methods: list[str]
    bids: int = 0
    settlements: int = 0
    waiting: dict[date, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Pending:
    """What is needed to store a day's task when it comes back."""

    day: date
    new_bids: list[dict[str, object]]
    kept_bids: list[Bid]
    digest: DayDigest | None


def backfill(
    installation: Installation,
    now: datetime,
    first: date,
    last: date,
    methods: Sequence[str] = (),
    *,
    on_day: Callable[[date], object] = lambda day: None,
) -> BackfillResult:
    """Redo only what is missing or whose inputs have changed. Each day is one transaction."""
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
        job, compute = _Backfill(installation, now, result, on_day), compute_of(settings)
        # Many days keep all workers busy with a day each. A single day is spread instead.
        alone = compute.on_one_core()
        across, within = (compute, alone) if len(days) > 1 else (alone, compute)
        with across.executor(processes=True) as executor:
            for replayed in executor.map(replay, job.tasks(days, within)):
                job.store(replayed)
    return result


def _fetch_missing(installation: Installation, now: datetime, first: date, last: date) -> None:
    if not installation.settings.entsoe.token:
        return
    try:
        fetch(installation, now, first - HISTORY_DAYS * ONE_DAY, last)
    except AggregatorError as error:
        logger.warning("Going on with the prices that are stored. %s", describe(error))


class _Backfill:
    def __init__(
        self,
        installation: Installation,
        now: datetime,
        result: BackfillResult,
        on_day: Callable[[date], object],
    ) -> None:
        self._settings, self._database = installation.settings, installation.database
        self._now, self._result, self._on_day = now, result, on_day
        self._logs = LogReader(self._settings, min(result.days + 4, _READ_AHEAD_DAYS))
        self._pending: deque[_Pending] = deque()
        self._last_stored, self._has_noted = monotonic(), False
        with self._database.reading() as session:
            self._changes = changes_by_day(session)

    def tasks(self, days: list[date], compute: Compute) -> Iterator[DayTask]:
        for day in days:
            pending, task = self._prepare(day, compute)
            if task.situations or task.promises:
                self._pending.append(pending)
                yield task
            else:
                self._on_day(day)

    def store(self, replayed: Replayed) -> None:
        pending = self._pending.popleft()
        with self._database.writing() as session:
            made = zip(replayed.bids, pending.new_bids, strict=True)
            bids = [store_bid(session, record.with_fields(**fields)) for record, fields in made]
            if pending.digest and replayed.settlements:
                fields = pending.digest.fields(self._now, self._changes[pending.day])
                for bid, record in zip(bids + pending.kept_bids, replayed.settlements, strict=True):
                    store_settlement(session, bid, record.with_fields(**fields))
            seconds, self._last_stored = monotonic() - self._last_stored, monotonic()
            record_run(session, "backfill", pending.day, self._now, seconds, RunOutcome.DONE)
        if not self._has_noted and (notes := [bid.note for bid in bids if bid.note]):
            logger.warning("%s: %s `export bid-records` has every note.", pending.day, notes[0])
            self._has_noted = True
        if replayed.failure:
            self._result.waiting[pending.day] = f"its settlement failed. {replayed.failure}"
        self._result.bids += len(replayed.bids)
        self._result.settlements += len(replayed.settlements)
        self._on_day(pending.day)

    def _prepare(self, day: date, compute: Compute) -> tuple[_Pending, DayTask]:
        settings, gate = self._settings, self._settings.calendar.gate(day)
        situations, new_bids, kept_bids = [], [], []
        with self._database.reading() as session:
            stored = {
                bid.method: bid for bid in current_bids(session, day, day, kind=Kind.BACKFILL)
            }
            forecast = forecast_for(session, settings, day)
            for method in self._result.methods:
                evidence = self._logs.evidence(session, day, method, gate)
                situation, bid = (
                    situation_of(settings, method, evidence, forecast),
                    stored.get(method),
                )
                if bid and bid.fingerprint == situation.fingerprint:
                    kept_bids.append(bid)
                else:
                    situations.append(situation)
                    made = provenance(settings, day, method, Kind.BACKFILL, self._now)
                    new_bids.append({**made, **staleness(situation)})
            try:
                delivery = settings.calendar.delivery(day)
                reader = DeliveryReader(session, settings, self._logs, delivery, self._now)
                digest = reader.digest()
            except DayWaitsError as reason:
                if situations or not all(settlement_of(session, bid) for bid in kept_bids):
                    self._result.waiting[day] = str(reason)
                return _Pending(day, new_bids, [], None), DayTask(situations, [], None, compute)
            due = bids_to_settle(session, kept_bids, digest, by_rules=True)
            facts = reader.facts() if situations or due else None
        task = DayTask(situations, [promise for _, promise in due], facts, compute)
        return _Pending(day, new_bids, [bid for bid, _ in due], digest), task
