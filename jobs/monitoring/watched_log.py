"""The recent log as the checks see it, read no more often than its size allows."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day, market_moment
from aggregator.fleet.silence import Attendance
from db.fleet.log import last_event
from db.fleet.unusable_rows import LeftOut, left_out_rows
from jobs.bidding.bid_inputs import LogReader
from jobs.settings import Settings

_WATCHED = timedelta(weeks=5)
# The checks run every few seconds. A log of this many sessions is read again only after a while.
_LARGE = 3000
_REUSED_FOR = timedelta(minutes=5)


@dataclass(frozen=True)
class WatchedLog:
    """Who came on the whole days so far, and with today; how many sessions, and rows left out."""

    attendance: Attendance
    with_today: Attendance
    sessions: int
    left_out: list[LeftOut]


_latest: tuple[Settings, datetime, WatchedLog] | None = None


def watch(session: Session, settings: Settings, now: datetime) -> WatchedLog:
    """The weeks up to now, or up to when the log fell silent."""
    global _latest
    if "watched_log" not in session.info:
        if _latest and _latest[0] is settings and _latest[1] <= now < _latest[1] + _REUSED_FOR:
            return _latest[2]
        with _without_warnings():
            watched = session.info["watched_log"] = _read(session, settings, now)
        _latest = (settings, now, watched) if watched.sessions >= _LARGE else None
    found: WatchedLog = session.info["watched_log"]
    return found


def _read(session: Session, settings: Settings, now: datetime) -> WatchedLog:
    logs, today = LogReader(settings), market_day(now)
    first = market_day(last_event(session, now) or now) - _WATCHED
    record = logs.record(logs.log(session, first, today), first, today, now)
    left_out = left_out_rows(session, market_moment(first), now + _WATCHED)
    so_far, with_today = Attendance(record, today - ONE_DAY), Attendance(record, today)
    return WatchedLog(so_far, with_today, len(record.sessions), left_out)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Reading warns of faulty rows. Here they become a finding, and must not flood the journal."""
    reader = threading.get_ident()

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != reader or not record.name.startswith("db.")

    handlers = list(logging.getLogger().handlers)
    for handler in handlers:
        handler.addFilter(is_from_elsewhere)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_from_elsewhere)
