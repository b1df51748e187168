"""Two questions of the first release about days off. `aggregator.fleet.silence` has the rule."""

from datetime import datetime, timedelta

from sqlmodel import Session, select

from aggregator.calendar import Calendar, days_between, market_day
from db.tables.operations import MarketZone
from jobs.monitoring.checks.silence import time_within
from jobs.monitoring.watched_log import watch
from jobs.settings import Settings


def rests_on_days_off(session: Session, now: datetime) -> bool:
    """Whether it is usual that nobody plugs in on some day off."""
    settings = Settings(zone=session.exec(select(MarketZone.zone)).first() or "NL")
    rests = watch(session, settings, now).attendance.rest_days()
    return any(map(settings.calendar.is_day_off, rests))


def time_off(calendar: Calendar, since: datetime, until: datetime) -> timedelta:
    """How much of that time fell on days off."""
    days = days_between(market_day(since), market_day(until))
    return time_within(filter(calendar.is_day_off, days), since, until)
