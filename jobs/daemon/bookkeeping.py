"""The duties that can wait: prices, settlement, reports and pruning."""

import logging
from datetime import date, datetime, time, timedelta

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day
from db.books.touched_days import reopened_days
from db.market.bids import current_bids, live_bid
from db.operations.runs import days_with_outcome, last_run, record_run
from db.tables.bids import Kind
from db.tables.operations import RunOutcome
from db.upkeep.pruning import prune
from jobs import timetable
from jobs.common.failures import describe
from jobs.daemon.duty import Duty, in_child
from jobs.inputs.fetch import fetch
from jobs.installation import Installation
from jobs.mail.messages import report_message
from jobs.mail.queue import queue
from jobs.reports import daily_report
from jobs.reports.editions import outdated_days
from jobs.reports.saving import rewrite_report, save_report
from jobs.settlement.settle import settle

logger = logging.getLogger(__name__)

_FETCH_BUDGET_SECONDS = 300
_AWAITED_PRICES = timedelta(days=7)
_LONGEST_SETTLEMENT = timedelta(hours=4)
_WAIT_FOR_SETTLEMENT = timedelta(hours=1)


def done_since(session: Session, job: str, clock: time, now: datetime) -> bool:
    """Whether the job has succeeded since the market's clock last showed that time."""
    run = last_run(session, job, outcome=RunOutcome.DONE)
    return run is not None and timetable.last_time(clock, now) <= run.started_at <= now


class Fetch(Duty):
    """Due while recent prices are missing, and each morning for yesterday's imbalance prices."""

    name = "fetch"
    pause_after_failure = timedelta(minutes=11)  # ENTSO-E's rate-limit ban lasts ten.

    def is_due(self, now: datetime) -> bool:
        if not self.settings.entsoe.token:
            return False
        last = timetable.last_day_to_fetch(self.settings, now)
        with self.database.reading() as session:
            if not done_since(session, self.job, self.settings.daemon.settle_at, now):
                return True
            return bool(
                timetable.days_without_prices(session, last - _AWAITED_PRICES + ONE_DAY, last)
            )

    def run(self, now: datetime) -> str:
        last = timetable.last_day_to_fetch(self.settings, now)
        result = fetch(self.installation, now, last=last, budget_seconds=_FETCH_BUDGET_SECONDS)
        return f"Fetched {result.prices} day-ahead and {result.imbalance_prices} imbalance prices."


class Settle(Duty):
    """Due each morning, and again when a day's prices arrive or an import reopens it."""

    name = "settle"
    pause_after_success = timedelta(minutes=30)
    stuck_after = _LONGEST_SETTLEMENT + Duty.stuck_after

    def is_due(self, now: datetime) -> bool:
        last = timetable.last_day_to_settle(self.settings, now)
        first = last - timetable.CATCH_UP
        with self.database.reading() as session:
            if not current_bids(session, first, last):
                return False
            if not done_since(session, self.job, self.settings.daemon.settle_at, now):
                return True
            if reopened_days(session, first, last):
                return True
            days = [bid.day for bid in timetable.unsettled_live_bids(session, last)]
            return any(not timetable.days_without_prices(session, day, day) for day in days)

    def run(self, now: datetime) -> str:
        return in_child(_settle, self.installation, now, _LONGEST_SETTLEMENT)


def _settle(installation: Installation, now: datetime) -> str:
    result = settle(installation, now)
    days = ", ".join(sorted({str(bid.day) for bid, _ in result.settled})) or "nothing"
    waiting = "".join(
        f" {day} waits: {reason.rstrip('.')}." for day, reason in result.waiting.items()
    )
    return f"Settled {days}.{waiting}"


class DailyReport(Duty):
    """Yesterday is reported every morning, and a day that had to wait again once it is settled.

    A saved report whose figures have changed by much is rewritten, and not mailed again.
    """

    name = "report"

    def is_due(self, now: datetime) -> bool:
        return bool(self._unreported(now) or self._outdated(now))

    def run(self, now: datetime) -> str:
        # Rewriting comes first, so that the morning's report can tell of it.
        steps = [(self._rewrite, day) for day in self._outdated(now)]
        steps += [(self._report, day) for day in self._unreported(now)]
        done, failure = [], None
        for step, day in steps:
            try:
                done.append(step(now, day))
            except Exception as error:  # One bad day must not silence all that follow it.
                failure = error
        if failure:
            raise failure
        return " ".join(done)

    def _outdated(self, now: datetime) -> list[date]:
        with self.database.reading() as session:
            return outdated_days(session, self.settings, now)

    def _unreported(self, now: datetime) -> list[date]:
        last = timetable.last_day_to_settle(self.settings, now)
        first = last - timetable.CATCH_UP
        with self.database.reading() as session:
            days = {bid.day for bid in current_bids(session, first, last, kind=Kind.LIVE)} | {last}
            days -= days_with_outcome(session, self.job, RunOutcome.DONE, first)
            if days:
                waiting = {bid.day for bid in timetable.unsettled_live_bids(session, last)}
                is_told = last in days_with_outcome(session, self.job, RunOutcome.WAITING, last)
                if not is_told and self._settlement_had_its_turn(session, now):
                    waiting.discard(last)
                days -= waiting
        return sorted(days)

    def _settlement_had_its_turn(self, session: Session, now: datetime) -> bool:
        morning = timetable.last_time(self.settings.daemon.settle_at, now)
        run = last_run(session, f"daemon.{Settle.name}")
        return now >= morning + _WAIT_FOR_SETTLEMENT or bool(run and run.started_at >= morning)

    def _rewrite(self, now: datetime, day: date) -> str:
        rewrite_report(self.installation, now, day)
        return f"Rewrote the report on {day}."

    def _report(self, now: datetime, day: date) -> str:
        report = daily_report(self.installation, now, day)
        message = report_message(report, now) if self.settings.mail.host else None
        try:
            save_report(self.installation, report)
        except OSError as error:
            if message is None:
                raise
            logger.error("The report on %s is only mailed. %s", day, describe(error))
        with self.database.writing() as session:
            waits = not report.edition and live_bid(session, day)
            outcome = RunOutcome.WAITING if waits else RunOutcome.DONE
            record_run(session, self.job, day, now, 0, outcome, report.subject)
            if message is not None:
                queue(session, message, now)
        return f"Reported on {day}."


class Prune(Duty):
    name = "prune"
    stuck_after = timedelta(hours=12)

    def is_due(self, now: datetime) -> bool:
        if self.settings.daemon.keep_detail_days is None:
            return False
        with self.database.reading() as session:
            return not done_since(session, self.job, self.settings.daemon.fetch_at, now)

    def run(self, now: datetime) -> str:
        assert self.settings.daemon.keep_detail_days
        before = market_day(now) - timedelta(days=self.settings.daemon.keep_detail_days)
        return f"Pruned the per-vehicle detail of {prune(self.database, before).bids} bids."
