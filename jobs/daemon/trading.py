"""The duties that stand between the fleet and the gate."""

from datetime import date, datetime, timedelta

from aggregator.errors import RefusedError, SolverError, TryLaterError
from db.market.bids import latest_revision, live_bid
from db.market.handovers import handovers_of
from db.operations.runs import last_run, record_run, recorded_misses
from db.tables.operations import RunOutcome
from jobs import timetable
from jobs.bidding.bid import LONGEST_SOLVER_FREE_SECONDS, bid, bid_again, bid_shadows
from jobs.bidding.handover import hand_over, pending_handovers
from jobs.bidding.method_choice import missing_shadows
from jobs.bidding.planning import Planner, plan_day
from jobs.bidding.revising import (
    is_early,
    is_outdated,
    is_poor,
    last_moment_to_begin,
    last_moment_to_store,
)
from jobs.daemon.duty import Duty
from jobs.daemon.inbox import import_supervised
from jobs.inputs.inbox import waiting_files
from jobs.installation import Installation
from jobs.timetable import tomorrow

_SHORTEST_IMPORT = timedelta(seconds=10)
_LONGEST_IMPORT = timedelta(hours=1)
_LONGEST_DELAY_OF_BID = timedelta(minutes=2)
_BETWEEN_TRIES = timedelta(minutes=10)
# A solver that failed before gets no try that it could not finish.
_NO_RETRY_WITHIN = timedelta(minutes=30)


class Inbox(Duty):
    """An import that would hold the bid up is killed, which rolls it back, and is redone later."""

    name = "inbox"
    stuck_after = _LONGEST_IMPORT + Duty.stuck_after

    def is_due(self, now: datetime) -> bool:
        is_waiting = bool(waiting_files(self.installation))
        return is_waiting and self.time_allowed(now) >= _SHORTEST_IMPORT

    def time_allowed(self, now: datetime) -> timedelta:
        day = tomorrow(now)
        to_gate = self.settings.calendar.gate(day) - now
        with self.database.reading() as session:
            is_bid = live_bid(session, day) is not None
        if to_gate <= timedelta(0) or (is_bid and not pending_handovers(self.installation, now)):
            return _LONGEST_IMPORT
        to_bid = max(timetable.bid_due_at(self.settings, day) - now, timedelta(0))
        return min(_LONGEST_IMPORT, to_bid + min(_LONGEST_DELAY_OF_BID, to_gate / 10))

    def run(self, now: datetime) -> str:
        limit = self.time_allowed(now)
        return import_supervised(self.installation, now, limit, is_hurried=limit < _LONGEST_IMPORT)


class LiveBid(Duty):
    name = "bid"
    pause_after_failure = timedelta(seconds=30)

    def __init__(self, installation: Installation) -> None:
        super().__init__(installation)
        self.planner: Planner = plan_day
        solving_seconds = self.settings.solver.deadline_seconds + LONGEST_SOLVER_FREE_SECONDS
        self.stuck_after = timedelta(seconds=solving_seconds, minutes=15)

    def is_due(self, now: datetime) -> bool:
        day = tomorrow(now)
        if not timetable.bid_due_at(self.settings, day) <= now < self.settings.calendar.gate(day):
            return False
        with self.database.reading() as session:
            return live_bid(session, day) is None

    def run(self, now: datetime) -> str:
        made = bid(self.installation, now, tomorrow(now), planner=self.planner)
        return f"Bid {made.day} with {made.method} for {made.vehicles:,} vehicles."


class Rebid(LiveBid):
    """Replaces a bid that is outdated, was made days ahead, or is a fallback."""

    name = "rebid"
    # An export that trickles in must not send a revision for every file.
    pause_after_success = timedelta(minutes=2)

    def is_due(self, now: datetime) -> bool:
        day = tomorrow(now)
        with self.database.reading() as session:
            live, last = latest_revision(session, day), last_run(session, self.job)
            if live is None or now >= last_moment_to_begin(self.settings, live):
                return False
            is_time = now >= timetable.bid_due_at(self.settings, day)
            ended = last and last.started_at + timedelta(seconds=last.seconds)
            if last and ended and last.outcome != RunOutcome.DONE and now < ended + _BETWEEN_TRIES:
                return False
            if is_early(live):
                return is_time
            if is_outdated(session, self.settings, live):
                return True
        retries_end = self.settings.calendar.gate(day) - _NO_RETRY_WITHIN
        return is_time and is_poor(live) and live.made_at + _BETWEEN_TRIES <= now < retries_end

    def run(self, now: datetime) -> str:
        with self.database.reading() as session:
            live = latest_revision(session, tomorrow(now))
        assert live
        left = last_moment_to_store(self.settings, live) - now
        try:
            made = bid_again(self.installation, now, left.total_seconds(), self.planner)
        except SolverError as error:  # There is a bid, and if it is a fallback, an alert.
            raise TryLaterError(str(error)) from None
        if made.id == live.id:
            return f"The new inputs leave the bid for {live.day} as it is."
        return f"Revised the bid for {live.day}."


class HandOver(Duty):
    name = "handover"
    pause_after_failure = timedelta(minutes=1)

    def is_due(self, now: datetime) -> bool:
        return bool(pending_handovers(self.installation, now))

    def run(self, now: datetime) -> str:
        if failures := hand_over(self.installation, now).failures:
            raise RefusedError(" ".join(failures))
        return "The hand-over is complete."


class MissedGates(Duty):
    name = "gate"

    def is_due(self, now: datetime) -> bool:
        return bool(self._unrecorded(now))

    def run(self, now: datetime) -> str:
        days = self._unrecorded(now)
        with self.database.writing() as session:
            for day in days:
                record_run(session, "bid", day, now, 0, RunOutcome.MISSED, "The gate closed first.")
        return f"Recorded as missed: {', '.join(map(str, days))}. A bid is never made late."

    def _unrecorded(self, now: datetime) -> list[date]:
        with self.database.reading() as session:
            days = timetable.missed_days(session, self.settings, now)
            recorded = days and recorded_misses(session, days[0])
        return [day for day in days if day not in recorded]


class Shadows(Duty):
    """Only once the live bid is stored and its hand-over has been tried."""

    name = "shadows"
    stuck_after = timedelta(hours=12)

    def is_due(self, now: datetime) -> bool:
        day = tomorrow(now)
        if now >= self.settings.calendar.gate(day):
            return False
        with self.database.reading() as session:
            live = live_bid(session, day)
            is_safe = live and any(row.attempts for row in handovers_of(session, live).values())
            return bool(is_safe and missing_shadows(session, self.settings, day))

    def run(self, now: datetime) -> str:
        made = bid_shadows(self.installation, now, tomorrow(now))
        return f"Shadow bids for {tomorrow(now)}: {', '.join(b.method for b in made) or 'none'}."
