"""Some fleets rest on days off. Their log is then silent, and nothing is wrong."""

from datetime import datetime, timedelta

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, Calendar, days_between, market_day, market_moment
from db.log import last_event

_WEEKENDS_ASKED = 4
_LONGEST_REST = timedelta(weeks=2)


def rests_on_days_off(session: Session, now: datetime) -> bool:
    """Whether nobody plugged in or out on half of the latest weekends, between working weeks."""
    today, quiet = market_day(now), []
    for weeks in range(_WEEKENDS_ASKED):
        monday = today - timedelta(today.weekday(), weeks=weeks)
        last = last_event(session, market_moment(monday))
        if last and last >= market_moment(monday - timedelta(weeks=1)):
            quiet.append(last < market_moment(monday - 2 * ONE_DAY))
    return any(quiet) and 2 * sum(quiet) >= len(quiet)


def time_off(calendar: Calendar, since: datetime, until: datetime) -> timedelta:
    """How much of that time fell on days off."""
    days = days_between(market_day(max(since, until - _LONGEST_REST)), market_day(until))
    off = (calendar.delivery(day) for day in days if calendar.is_day_off(day))
    return sum((min(day.end, until) - max(day.start, since) for day in off), timedelta(0))
