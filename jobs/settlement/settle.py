"""Settling delivered days."""

from dataclasses import dataclass, field
from datetime import date, datetime
from time import monotonic

from aggregator.calendar import ONE_DAY, DeliveryDay, market_day
from aggregator.errors import InputError, SolverError
from db.bids import current_bids
from db.locks import job_lock
from db.reopening import changes_by_day, confirm_settlements
from db.runs import record_run
from db.settlements import (
    latest_settled_days,
    settlement_of,
    store_settlement,
    unfinished_days,
)
from db.tables.bids import Bid
from db.tables.operations import RunOutcome
from db.tables.settlements import Settlement, State
from jobs.bidding.bid_inputs import LogReader
from jobs.installation import Installation
from jobs.settings.model_values import compute_of
from jobs.settlement.delivery import DayWaitsError, DeliveryReader, bids_to_settle
from jobs.settlement.rows import settlement_records

_READ_AHEAD_DAYS = 40


@dataclass
class SettleResult:
    """The settlements newly stored, and why other days have none."""

    settled: list[tuple[Bid, Settlement]] = field(default_factory=list)
    waiting: dict[date, str] = field(default_factory=dict)


def settle(
    installation: Installation, now: datetime, day: date | None = None, *, idle: bool = False
) -> SettleResult:
    """Settle that day, or every delivered day that is not final or whose data has changed."""
    if idle and not day:
        raise InputError("--idle vouches for one day. Name it with --day.")
    result = SettleResult()
    with job_lock(installation.database, "settle"):
        days = [day] if day else _days_to_look_at(installation, now)
        job = _Settling(installation, now, len(days), asked_for=day is not None, idle=idle)
        for each in days:
            try:
                result.settled += job.settle_day(each)
            except DayWaitsError as reason:
                result.waiting[each] = str(reason)
            except SolverError as error:  # One hard day must not hold up the rest.
                result.waiting[each] = f"its settlement failed. {error}"
    return result


def _days_to_look_at(installation: Installation, now: datetime) -> list[date]:
    """Rows written straight to the tables reopen nothing, so recent final days are checked too."""
    with installation.database.reading() as session:
        recent = latest_settled_days(session, installation.settings.settlement.recheck_days)
        return sorted(recent | unfinished_days(session, market_day(now) - ONE_DAY))


class _Settling:
    def __init__(
        self, installation: Installation, now: datetime, days: int, *, asked_for: bool, idle: bool
    ) -> None:
        self._installation, self._now = installation, now
        self._asked_for, self._idle = asked_for, idle
        self._logs = LogReader(installation.settings, min(days - 1, _READ_AHEAD_DAYS))
        with installation.database.reading() as session:
            self._changes = changes_by_day(session)

    def settle_day(self, day: date) -> list[tuple[Bid, Settlement]]:
        with self._installation.database.reading() as session:
            bids = current_bids(session, day, day)
        if not bids:
            raise InputError(f"There is no bid for {day} to settle. `backfill` can make one.")
        settled = []
        for minutes in sorted({bid.minutes for bid in bids}):
            alike = [bid for bid in bids if bid.minutes == minutes]
            settled += self._settle(DeliveryDay(day, minutes), alike)
        return settled

    def _settle(self, delivery: DeliveryDay, bids: list[Bid]) -> list[tuple[Bid, Settlement]]:
        settings, database = self._installation.settings, self._installation.database
        started, changes = monotonic(), self._changes[delivery.day]
        with database.reading() as session:
            earlier = [last for bid in bids if (last := settlement_of(session, bid))]
            reopened = [last.id for last in earlier if last.changes_seen < changes]
            final = [last for last in earlier if last.state == State.FINAL]
            was_idle = any(last.need_kwh == 0 for last in final)
            reader = DeliveryReader(session, settings, self._logs, delivery, self._now)
            digest = reader.digest(idle=self._idle or was_idle, was_final=bool(final))
            due = bids_to_settle(
                session, bids, digest, by_rules=self._asked_for, reopened=bool(reopened)
            )
            facts = reader.facts() if due else None
        if not (facts or reopened):
            return []
        promises, fields = [promise for _, promise in due], digest.fields(self._now, changes)
        records = settlement_records(facts, promises, compute_of(settings)) if facts else []
        with database.writing() as session:
            confirm_settlements(session, reopened, changes)
            settled = [
                (bid, store_settlement(session, bid, record.with_fields(**fields)))
                for (bid, _), record in zip(due, records, strict=True)
            ]
            if settled:
                seconds, state = monotonic() - started, digest.state.value
                record_run(
                    session, "settle", delivery.day, self._now, seconds, RunOutcome.DONE, state
                )
        return settled
