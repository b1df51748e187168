"""Settling one day after another, each from where the day before it ended."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cache
from itertools import repeat
from time import monotonic

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, DeliveryDay
from aggregator.errors import SolverError
from aggregator.executor import Executor
from db.access.records import DayRecord
from db.books.settlements import (
    booked_bids,
    settled_bids,
    settlement_of,
    store_settlement,
)
from db.books.touched_days import changes_by_day, confirm_settlements, reopen_days
from db.operations.runs import record_run
from db.tables.bids import Bid, Kind
from db.tables.operations import RunOutcome
from db.tables.settlements import Basis, Settlement, State
from jobs.bidding.bid_inputs import LogReader
from jobs.installation import Installation
from jobs.settings import Settings
from jobs.settings.model_values import compute_of
from jobs.settlement.booking import Booking
from jobs.settlement.carried import starts_otherwise
from jobs.settlement.delivery import DayWaitsError, DeliveryReader, bids_to_settle
from jobs.settlement.past_rules import rules_of
from jobs.settlement.rows import Actuals, SubmittedBid, settlement_records

_READ_AHEAD_DAYS = 40


@dataclass
class SettleResult:
    """The settlements newly stored, and why other days have none."""

    settled: list[tuple[Bid, Settlement]] = field(default_factory=list)
    waiting: dict[date, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Asked:
    """How a day is to be settled. With `backfill_methods`, only those methods' backfills are."""

    by_name: bool = False
    idle: bool = False
    current_settings: bool = False
    backfill_methods: Collection[str] = ()

    def covers(self, bid: Bid) -> bool:
        methods = self.backfill_methods
        return not methods or (bid.kind == Kind.BACKFILL and bid.method in methods)


class Settling:
    """With `workers`, each of a day's bids goes to one of them."""

    def __init__(
        self,
        installation: Installation,
        now: datetime,
        result: SettleResult,
        *,
        read_ahead_days: int,
        workers: Executor | None = None,
    ) -> None:
        self._installation, self._now, self._result = installation, now, result
        self._logs = LogReader(installation.settings, min(read_ahead_days, _READ_AHEAD_DAYS))
        self._workers, self._affected = workers, set[date]()
        with installation.database.reading() as session:
            self._changes = changes_by_day(session)

    def settle_days(self, days: Iterable[date], asked: Asked) -> None:
        """Those days in order, and each later one that no longer starts as it did."""
        unasked = Asked(backfill_methods=asked.backfill_methods)
        for day in days:
            while self._affected and (earliest := min(self._affected)) < day:
                self._try(earliest, unasked)
            self._try(day, asked)
        while self._affected:
            self._try(min(self._affected), unasked)

    def _try(self, day: date, asked: Asked) -> None:
        self._affected.discard(day)
        try:
            self._result.settled += self._settle_day(day, asked)
        except DayWaitsError as reason:
            self._result.waiting[day] = str(reason)
        except SolverError as error:  # One hard day must not hold up the rest.
            self._result.waiting[day] = f"its settlement failed. {error}"

    def _settle_day(self, day: date, asked: Asked) -> list[tuple[Bid, Settlement]]:
        with self._installation.database.reading() as session:
            bids = booked_bids(session, day, day)
        alike: dict[tuple[int, bool], list[Bid]] = {}
        for bid in filter(asked.covers, bids):
            alike.setdefault((bid.minutes, bid.kind == Kind.BACKFILL), []).append(bid)
        return [
            pair
            for (minutes, _), some in alike.items()
            for pair in self._settle(DeliveryDay(day, minutes), some, asked)
        ]

    def _rules_at(self, delivery: DeliveryDay, earlier: list[Settlement], asked: Asked) -> datetime:
        """A day that was once settled by later rules keeps those."""
        if asked.current_settings:
            return self._now
        return max((last.rules_at for last in earlier if last.rules_at), default=delivery.start)

    def _settle(
        self, delivery: DeliveryDay, bids: list[Bid], asked: Asked
    ) -> list[tuple[Bid, Settlement]]:
        settings, database = self._installation.settings, self._installation.database
        started, changes = monotonic(), self._changes[delivery.day]
        with database.reading() as session:
            earlier = [last for bid in bids if (last := settlement_of(session, bid))]
            reopened = [last.id for last in earlier if last.changes_seen < changes]
            final = [last for last in earlier if last.state == State.FINAL]
            is_vouched = asked.idle or any(last.is_vouched for last in earlier)
            idle = is_vouched or any(last.need_kwh == 0 for last in final)
            logs, rules_at, booking = self._logs, None, None
            if bids[0].kind != Kind.BACKFILL:
                rules_at = self._rules_at(delivery, earlier, asked)
                booking = Booking.read(session, delivery)
                settings, logs = rules_of(session, settings, logs, bids[0], rules_at)
            reader = DeliveryReader(session, settings, logs, delivery, self._now)
            digest = reader.digest(idle=idle, was_final=bool(final), is_live=bool(booking))
            deep = cache(lambda: reader.with_history(digest))
            due = bids_to_settle(
                session,
                bids,
                deep() if asked.by_name else digest,
                by_rules=asked.by_name,
                reopened=bool(reopened),
                booking=booking,
            )
            facts = reader.facts() if due else None
            due = [(bid, reader.with_paid_peaks(bid, promise)) for bid, promise in due]
            fields = deep().fields(self._now, changes) if due else {}
        if not (facts or reopened):
            return []
        records = self._records(facts, [promise for _, promise in due], settings) if facts else []
        with database.writing() as session:
            confirm_settlements(session, reopened, changes)
            settled = []
            for (bid, _), replayed in zip(due, records, strict=True):
                record = replayed.with_fields(**fields, rules_at=rules_at, is_vouched=is_vouched)
                if booking and bid.kind == Kind.LIVE:
                    record = booking.billed(session, record)
                settled.append((bid, store_settlement(session, bid, record)))
            if settled:
                self._reopen_next_day(session, delivery.day + ONE_DAY)
                seconds, state = monotonic() - started, digest.state.value
                record_run(
                    session, "settle", delivery.day, self._now, seconds, RunOutcome.DONE, state
                )
        return settled

    def _records(
        self, facts: Actuals, promises: list[SubmittedBid], settings: Settings
    ) -> list[DayRecord]:
        compute = compute_of(settings)
        if self._workers is None:
            return settlement_records(facts, promises, compute)
        tasks = repeat(facts), ([each] for each in promises), repeat(compute.on_one_core())
        return [record for (record,) in self._workers.map(settlement_records, *tasks)]

    def _reopen_next_day(self, session: Session, day: date) -> None:
        """In the same transaction, so that a crash cannot leave it starting from an old state."""
        replayed = (
            pair for pair in settled_bids(session, day, day) if pair[1].basis != Basis.HINDSIGHT
        )
        if any(starts_otherwise(session, *pair) for pair in replayed):
            reopen_days(session, [day])
            self._changes[day] += 1
            self._affected.add(day)
