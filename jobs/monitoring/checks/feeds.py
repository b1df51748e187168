"""Checks that sessions and prices keep arriving."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day
from db.bids import live_bid
from db.log import last_event
from db.runs import last_run
from db.tables.operations import RunOutcome
from jobs import timetable
from jobs.common.phrases import name_days
from jobs.monitoring.checks.system import since_last_success
from jobs.monitoring.problems import Finding, Problem
from jobs.monitoring.quiet_days import rests_on_days_off, time_off
from jobs.settings import Settings
from jobs.timetable import market_clock, tomorrow


def silent_log(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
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


def missing_prices(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    fetch = last_run(session, "daemon.fetch")
    last = timetable.last_day_to_fetch(settings, now)
    missing = timetable.days_without_prices(session, market_day(now) - ONE_DAY, last)
    if fetch and fetch.outcome == RunOutcome.REFUSED and settings.entsoe.token:
        occasion = since_last_success(session, "daemon.fetch")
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
