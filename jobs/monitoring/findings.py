"""What is wrong right now, worked out from the database."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from enum import StrEnum
from pathlib import Path

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, days_between, market_day, market_moment
from db.bids import current_bids, live_bid
from db.database import parse_url, sqlite_file
from db.handovers import handovers_of
from db.log import last_event
from db.mail import waiting_mail
from db.runs import last_run
from db.settlements import settled_bids
from db.tables.bids import Kind
from db.tables.operations import RunOutcome
from jobs import timetable
from jobs.common.phrases import name_days
from jobs.installation import Installation
from jobs.monitoring.quiet_days import rests_on_days_off, time_off
from jobs.settings import Settings
from jobs.timetable import market_clock, tomorrow

_RECENT = timedelta(days=14)
_STILL_FAILING = timedelta(hours=2)
_OVERDUE_AFTER = timedelta(hours=6)
_URGENT_FOR = timedelta(days=3)
_MAIL_STUCK_AFTER = timedelta(hours=1)
_WATCHED_JOBS = (
    "inbox",
    "bid",
    "rebid",
    "handover",
    "shadows",
    "fetch",
    "settle",
    "report",
    "prune",
)


class Problem(StrEnum):
    """docs/alerts.md says what to do about each."""

    BID_OVERDUE = "bid_overdue"
    NO_BID = "no_bid"
    MISSED_GATE = "missed_gate"
    FALLBACK = "fallback"
    STALE_PRICES = "stale_prices"
    LOG_SILENT = "log_silent"
    HANDOVER_FAILED = "handover_failed"
    TOKEN_REFUSED = "token_refused"
    PRICES_MISSING = "prices_missing"
    UNSETTLED = "unsettled"
    DEVIATION = "deviation"
    FILE_REFUSED = "file_refused"
    JOB_FAILED = "job_failed"
    DISK_LOW = "disk_low"
    MAIL_STUCK = "mail_stuck"
    DATABASE_DOWN = "database_down"


@dataclass(frozen=True)
class Finding:
    """A problem is alerted once per `occasion`, and never if that is None."""

    problem: Problem
    occasion: str | None
    headline: str
    advice: str
    must_act: bool = True

    def __str__(self) -> str:
        return f"{self.headline}. {self.advice}"


def find_problems(installation: Installation, now: datetime) -> list[Finding]:
    checks = (
        _gates,
        _bids,
        _handovers,
        _log,
        _prices,
        _settlements,
        _deviations,
        _jobs,
        _mail,
        _disk,
    )
    with installation.database.reading() as session:
        return [each for check in checks for each in check(session, installation.settings, now)]


def free_mb(settings: Settings) -> float:
    """The least free space on the disks of the SQLite file and the outbox."""
    url = parse_url(settings.database_url.get_secret_value())
    paths = [settings.handover.outbox, sqlite_file(url)]
    return min(shutil.disk_usage(nearest_existing(path)).free for path in paths if path) / 1e6


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if place.exists())


def _gates(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    day = tomorrow(now)
    for missed in timetable.missed_days(session, settings, now):
        if missed >= day - _RECENT:
            yield Finding(
                Problem.MISSED_GATE,
                str(missed),
                f"The gate for {missed} was missed",
                f"It closed at {market_clock(settings.calendar.gate(missed))} with no bid. Unless "
                "the energy is bought intraday, the whole fleet is on imbalance prices that day.",
                must_act=missed == day,
            )
    gate, due = settings.calendar.gate(day), timetable.bid_due_at(settings, day)
    if not due <= now < gate or live_bid(session, day):
        return
    advice = f"The gate closes at {market_clock(gate)}. Read the log, and run `aggregator bid`."
    if now >= gate - timedelta(minutes=settings.alerts.no_bid_minutes):
        yield Finding(Problem.NO_BID, str(day), f"No bid yet for {day}", advice)
    elif now >= due + timedelta(seconds=settings.solver.deadline_seconds):
        yield Finding(Problem.BID_OVERDUE, None, f"The bid for {day} is overdue", advice)


def _bids(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    for bid in current_bids(session, market_day(now), kind=Kind.LIVE):
        if bid.fallback:
            yield Finding(
                Problem.FALLBACK,
                f"{bid.day} r{bid.revision}",
                f"The bid for {bid.day} is a fallback ({bid.fallback})",
                f"Cause: {str(bid.fallback_cause).rstrip('.')}. "
                "Until the gate, `aggregator bid` can replace it.",
                must_act=now < settings.calendar.gate(bid.day),
            )
        if bid.stale_prices:
            yield Finding(
                Problem.STALE_PRICES,
                f"since {_last_fresh_bid(session, bid.day)}",
                f"The bid for {bid.day} stands on stale prices",
                f"{bid.stale_prices} Run `aggregator fetch`, or import prices from a file.",
                must_act=False,
            )


def _last_fresh_bid(session: Session, before: date) -> date | None:
    bids = current_bids(session, None, before, kind=Kind.LIVE)
    return max((bid.day for bid in bids if not bid.stale_prices), default=None)


def _handovers(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    wanted = settings.handover.channels
    for bid in current_bids(session, tomorrow(now), kind=Kind.LIVE):
        rows = handovers_of(session, bid)
        # A channel that is set up after the gate has no row, and has not failed.
        left = [rows[name] for name in wanted if name in rows and not rows[name].done_at]
        errors = [row.error for row in left if row.error]
        gate = settings.calendar.gate(bid.day)
        was_late = any(row.done_at and row.done_at >= gate for row in rows.values())
        if now >= gate and (left or was_late or not rows):
            yield Finding(
                Problem.HANDOVER_FAILED,
                f"{bid.day} gate",
                f"The bid for {bid.day} was not handed over before its gate",
                " ".join([*errors, "Ask whoever trades it whether it reached the market."]),
            )
        elif errors:
            yield Finding(
                Problem.HANDOVER_FAILED,
                f"{bid.day} r{bid.revision}",
                f"The hand-over of the bid for {bid.day} failed",
                f"{' '.join(errors)} It is retried until {market_clock(gate)}.",
            )


def _log(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    last, bid = last_event(session, now), live_bid(session, tomorrow(now))
    tolerated = timedelta(hours=settings.alerts.log_silent_hours)
    if bid and bid.stale_log:  # The silence has already cost this bid a day of history.
        tolerated = min(tolerated, ONE_DAY)
    if last and now - last > tolerated and rests_on_days_off(session, now):
        tolerated += time_off(settings.calendar, last, now)
    if last is None or now - last > tolerated:
        since = f"since {market_clock(last)}" if last else "at all"
        yield Finding(
            Problem.LOG_SILENT,
            since,
            "The charging log is silent",
            f"There is no plug-in or plug-out {since}. Bids rest on older weeks, if there are "
            "any. Check what fills the inbox or the sessions table.",
        )


def _prices(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    fetch = last_run(session, "daemon.fetch")
    last = timetable.last_day_to_fetch(settings, now)
    missing = timetable.days_without_prices(session, market_day(now) - ONE_DAY, last)
    if fetch and fetch.outcome == RunOutcome.REFUSED and settings.entsoe.token:
        occasion = _since_last_success(session, "daemon.fetch")
        yield Finding(Problem.TOKEN_REFUSED, occasion, "ENTSO-E refused the token", fetch.detail)
    if missing:
        reason = fetch.detail if fetch and fetch.outcome == RunOutcome.WAITING else ""
        yield Finding(
            Problem.PRICES_MISSING,
            None,
            f"There are no prices for {name_days(missing)}",
            reason or "Run `aggregator fetch`, or import them from a file.",
            must_act=False,
        )


def _settlements(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    overdue = timetable.last_day_to_settle(settings, now - _OVERDUE_AFTER)
    days = [bid.day for bid in timetable.unsettled_live_bids(session, overdue)]
    if days and rests_on_days_off(session, now):
        # Only a plug-in on the next working day shows that nobody came.
        is_off = settings.calendar.is_day_off
        days = [day for day in days if not all(map(is_off, days_between(day, overdue)))]
    if days:
        began = max(day for day in days if day - ONE_DAY not in days)
        unpriced = timetable.days_without_prices(session, began, began)
        # After downtime the daemon first gets its chance to catch up.
        run = last_run(session, "daemon.settle")
        was_tried = run is not None and run.started_at >= market_moment(days[-1] + ONE_DAY)
        yield Finding(
            Problem.UNSETTLED,
            str(began) if was_tried else None,
            f"Settlement is overdue for {name_days(days)}",
            "Prices are missing. Settlement and reports follow when they come."
            if unpriced
            else "Run `aggregator settle`, which says what each day waits for.",
            # Data that is lost for good must not keep the heartbeat off.
            must_act=overdue - days[-1] < _URGENT_FOR,
        )


def _deviations(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    for bid, settled in settled_bids(session, market_day(now) - _RECENT):
        deviation_kwh = settled.short_kwh + settled.surplus_kwh
        is_large = deviation_kwh > settings.alerts.tolerated_kwh(settled.need_kwh)
        is_news = now - max(settled.settled_at, market_moment(bid.day)) < 2 * ONE_DAY
        if bid.kind == Kind.LIVE and is_news and is_large:
            yield Finding(
                Problem.DEVIATION,
                str(bid.day),
                f"Deviations on {bid.day} were over the threshold",
                f"The fleet was short by {settled.short_kwh:,.0f} kWh and long by "
                f"{settled.surplus_kwh:,.0f} kWh, against a need of {settled.need_kwh:,.0f} kWh. "
                "The day's report shows which vehicles and hours.",
                must_act=False,
            )


def _jobs(session: Session, _settings: Settings, now: datetime) -> Iterator[Finding]:
    for job in _WATCHED_JOBS:
        run = last_run(session, f"daemon.{job}")
        if not run or run.outcome != RunOutcome.FAILED:
            continue
        is_mended = job == "bid" and live_bid(session, tomorrow(run.started_at))
        if now - run.started_at < _STILL_FAILING + timedelta(seconds=run.seconds) and not is_mended:
            yield Finding(
                Problem.JOB_FAILED,
                f"{job} {_since_last_success(session, run.job)}",
                f"The {job} job failed",
                f"{run.detail} It will be tried again.",
            )


def _since_last_success(session: Session, job: str) -> str:
    """The same text for as long as a job keeps failing."""
    success = last_run(session, job, outcome=RunOutcome.DONE)
    return f"since run {success.id}" if success else "from the start"


def _mail(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    stuck = [
        mail for mail in waiting_mail(session, now) if now - mail.queued_at > _MAIL_STUCK_AFTER
    ]
    if stuck and settings.mail.host:
        advice = stuck[0].error or "Check that the daemon is running."
        yield Finding(Problem.MAIL_STUCK, None, f"Mail is stuck ({len(stuck)} unsent)", advice)


def _disk(_session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    if (free := free_mb(settings)) < settings.alerts.min_free_mb:
        yield Finding(
            Problem.DISK_LOW,
            f"{now:%G-W%V}",
            "The disk is nearly full",
            f"{free:,.0f} MB are free. Make room, or run `aggregator db prune`.",
        )
