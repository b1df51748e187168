"""Settling delivered days."""

from dataclasses import dataclass, field
from datetime import date, datetime
from time import monotonic

from aggregator.calendar import ONE_DAY, DeliveryDay, days_between, market_day
from aggregator.errors import InputError, SolverError
from db.locks import job_lock
from db.reopening import changes_by_day, confirm_settlements
from db.runs import record_run
from db.settlements import (
    booked_bids,
    latest_settled_days,
    settlement_of,
    store_settlement,
    unfinished_days,
)
from db.tables.bids import Bid, Kind
from db.tables.operations import RunOutcome
from db.tables.settlements import Settlement, State
from jobs.bidding.bid_inputs import LogReader
from jobs.common.phrases import name_days
from jobs.inputs.in_force import note_in_force
from jobs.installation import Installation
from jobs.settings.model_values import compute_of
from jobs.settlement.booking import Booking
from jobs.settlement.delivery import DayWaitsError, DeliveryReader, bids_to_settle
from jobs.settlement.past_rules import rules_of
from jobs.settlement.rows import settlement_records
from jobs.settlement.untraded import book_missed_gates, vouch_for_revision

_READ_AHEAD_DAYS = 40


@dataclass
class SettleResult:
    """The settlements newly stored, and why other days have none."""

    settled: list[tuple[Bid, Settlement]] = field(default_factory=list)
    waiting: dict[date, str] = field(default_factory=dict)


def settle(
    installation: Installation,
    now: datetime,
    day: date | None = None,
    *,
    idle: bool = False,
    last: date | None = None,
    current_settings: bool = False,
    traded_revision: int | None = None,
) -> SettleResult:
    """Settle `day`, or those from it to `last`; by default each that is not final or has changed.

    A live day is settled by the rules in force when it began, unless `current_settings` is set.
    """
    for flag, is_given in (("--idle", idle), ("--traded-revision", traded_revision is not None)):
        if is_given and (last or not day):
            raise InputError(f"{flag} vouches for one day. Name it with --day.")
    if current_settings and not day:
        raise InputError(
            "--current-settings rewrites days. Name them with --day, or --from and --to."
        )
    result = SettleResult()
    with job_lock(installation.database, "settle"):
        note_in_force(installation, now)
        book_missed_gates(installation, now)
        if day and traded_revision is not None:
            vouch_for_revision(installation, now, day, traded_revision)
        days = _days_named(installation, day, last) if day else _days_to_look_at(installation, now)
        asked = _Asked(day is not None, idle, current_settings)
        job = _Settling(installation, now, len(days), asked)
        for each in days:
            try:
                result.settled += job.settle_day(each)
            except DayWaitsError as reason:
                result.waiting[each] = str(reason)
            except SolverError as error:  # One hard day must not hold up the rest.
                result.waiting[each] = f"its settlement failed. {error}"
    return result


def _days_named(installation: Installation, first: date, last: date | None) -> list[date]:
    with installation.database.reading() as session:
        days = sorted({bid.day for bid in booked_bids(session, first, last or first)})
    if not days:
        named = name_days(days_between(first, last or first))
        raise InputError(f"There is no bid for {named} to settle. `backfill` can make one.")
    return days


def _days_to_look_at(installation: Installation, now: datetime) -> list[date]:
    """Rows written straight to the tables reopen nothing, so recent final days are checked too."""
    with installation.database.reading() as session:
        recent = latest_settled_days(session, installation.settings.settlement.recheck_days)
        return sorted(recent | unfinished_days(session, market_day(now) - ONE_DAY))


@dataclass(frozen=True)
class _Asked:
    by_name: bool
    idle: bool
    current_settings: bool


class _Settling:
    def __init__(self, installation: Installation, now: datetime, days: int, asked: _Asked) -> None:
        self._installation, self._now, self._asked = installation, now, asked
        self._logs = LogReader(installation.settings, min(days - 1, _READ_AHEAD_DAYS))
        with installation.database.reading() as session:
            self._changes = changes_by_day(session)

    def settle_day(self, day: date) -> list[tuple[Bid, Settlement]]:
        with self._installation.database.reading() as session:
            bids = booked_bids(session, day, day)
        alike: dict[tuple[int, bool], list[Bid]] = {}
        for bid in bids:
            alike.setdefault((bid.minutes, bid.kind == Kind.BACKFILL), []).append(bid)
        return [
            pair
            for (minutes, _), some in alike.items()
            for pair in self._settle(DeliveryDay(day, minutes), some)
        ]

    def _rules_at(self, delivery: DeliveryDay, earlier: list[Settlement]) -> datetime:
        """A day that was once settled by later rules keeps those."""
        if self._asked.current_settings:
            return self._now
        return max((last.rules_at for last in earlier if last.rules_at), default=delivery.start)

    def _settle(self, delivery: DeliveryDay, bids: list[Bid]) -> list[tuple[Bid, Settlement]]:
        settings, database = self._installation.settings, self._installation.database
        started, changes = monotonic(), self._changes[delivery.day]
        with database.reading() as session:
            earlier = [last for bid in bids if (last := settlement_of(session, bid))]
            reopened = [last.id for last in earlier if last.changes_seen < changes]
            final = [last for last in earlier if last.state == State.FINAL]
            was_idle = any(last.need_kwh == 0 for last in final)
            logs, rules_at, booking = self._logs, None, None
            if bids[0].kind != Kind.BACKFILL:
                rules_at, booking = (
                    self._rules_at(delivery, earlier),
                    Booking.read(session, delivery),
                )
                settings, logs = rules_of(session, settings, logs, bids[0], rules_at)
            reader = DeliveryReader(session, settings, logs, delivery, self._now)
            digest = reader.digest(idle=self._asked.idle or was_idle, was_final=bool(final))
            due = bids_to_settle(
                session,
                bids,
                digest,
                by_rules=self._asked.by_name,
                reopened=bool(reopened),
                booking=booking,
            )
            facts = reader.facts() if due else None
        if not (facts or reopened):
            return []
        promises, fields = [promise for _, promise in due], digest.fields(self._now, changes)
        records = settlement_records(facts, promises, compute_of(settings)) if facts else []
        with database.writing() as session:
            confirm_settlements(session, reopened, changes)
            settled = []
            for (bid, _), replayed in zip(due, records, strict=True):
                record = replayed.with_fields(**fields, rules_at=rules_at)
                if booking and bid.kind == Kind.LIVE:
                    record = booking.billed(session, record)
                settled.append((bid, store_settlement(session, bid, record)))
            if settled:
                seconds, state = monotonic() - started, digest.state.value
                record_run(
                    session, "settle", delivery.day, self._now, seconds, RunOutcome.DONE, state
                )
        return settled
