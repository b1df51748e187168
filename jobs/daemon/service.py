"""Running the lanes: for good under APScheduler, or once for a timer."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.background import BackgroundScheduler

from aggregator.calendar import MARKET_TIME
from jobs.daemon.lanes import Lanes
from jobs.daemon.systemd import notify
from jobs.workers.supervisor import stop_children

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_WATCHDOG_SECONDS = 5
_STOP_GRACE_SECONDS = 5


def run_forever(lanes: Lanes) -> None:
    """Until SIGTERM or SIGINT. Every lane has a thread, and looks for due work on each tick."""
    settings = lanes.installation.settings
    tick = timedelta(seconds=settings.daemon.tick_seconds)
    # It would warn on every tick that finds a lane still busy, which is routine here.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(
        timezone=MARKET_TIME, job_defaults={"coalesce": True, "misfire_grace_time": None}
    )
    for lane in (
        lanes.fetch,
        lanes.trade,
        lanes.follow_sessions,
        lanes.send_limits,
        lanes.host_chargers,
        lanes.serve_pages,
        lanes.shadow,
        lanes.keep_books,
        lanes.watch,
    ):
        # Watching starts a tick late, so as not to complain of what is being caught up.
        start = {} if lane == lanes.watch else {"next_run_time": datetime.now(UTC)}
        scheduler.add_job(lane, "interval", seconds=tick.total_seconds(), **start)
    with _until_signalled(lanes):
        scheduler.start()
        notify("READY=1")
        logger.info("Running for %s.", settings.zone)
        for _ in _every(_WATCHDOG_SECONDS, lambda: not lanes.stopping.is_set()):
            if not any(duty.is_stuck for duty in lanes.duties):
                notify("WATCHDOG=1")
            _follow_clock(scheduler, tick)
        scheduler.shutdown(wait=False)


def _follow_clock(scheduler: BackgroundScheduler, tick: timedelta) -> None:
    """After the clock is set back, APScheduler would sleep until it had caught up again."""
    now = datetime.now(UTC)
    for job in scheduler.get_jobs():
        if job.next_run_time > now + 2 * tick:
            job.modify(next_run_time=now)


def run_once(lanes: Lanes) -> None:
    """Do what is due, the bid first.

    A timer starts no second run beside a slow one, so trading and steering go on meanwhile.
    """
    tick_seconds = lanes.installation.settings.daemon.tick_seconds

    def the_rest() -> None:
        lanes.watch()
        fetcher.join()
        lanes.shadow()
        lanes.keep_books()
        lanes.watch()

    def in_order() -> None:
        lanes.trade()
        follower = _start(the_rest)
        for _ in _every(tick_seconds, follower.is_alive):
            lanes.trade()

    def pull() -> None:
        lanes.follow_sessions()
        for _ in _every(tick_seconds, leader.is_alive):
            lanes.follow_sessions()

    def steer() -> None:
        puller = _start(pull)
        puller.join(tick_seconds)
        for _ in _every(tick_seconds, puller.is_alive):
            lanes.send_limits()
        lanes.dispatch.end_pause()  # For the cars that the inbox or a pull has brought meanwhile.
        lanes.send_limits()

    with _until_signalled(lanes):
        fetcher = _start(lanes.fetch)
        leader = _start(in_order)
        steerer = _start(steer)
        while steerer.is_alive() and not lanes.stopping.is_set():
            time.sleep(_POLL_SECONDS)


def _start(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


def _every(seconds: float, goes_on: Callable[[], bool]) -> Iterator[None]:
    """Yields at once and then at that interval, and ends promptly when told to."""
    next_at = 0.0
    while goes_on():
        if time.monotonic() >= next_at:
            yield
            next_at = time.monotonic() + seconds
        time.sleep(_POLL_SECONDS)


@contextmanager
def _until_signalled(lanes: Lanes) -> Iterator[None]:
    signals = (signal.SIGTERM, signal.SIGINT)
    before = [signal.signal(number, lambda *_: lanes.stopping.set()) for number in signals]
    try:
        yield
    finally:
        if lanes.stopping.is_set():
            _stop(lanes)
        lanes.receiver.close()
        lanes.central_system.close()
        lanes.pages.close()
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)


def _stop(lanes: Lanes) -> None:
    notify("STOPPING=1")
    stop_children()
    give_up_at = time.monotonic() + _STOP_GRACE_SECONDS
    while lanes.is_busy and time.monotonic() < give_up_at:
        stop_children()  # A lane may have been about to start one.
        time.sleep(_POLL_SECONDS)
    logger.info("Stopped.")
    if lanes.is_busy:
        # A thread that waits on a server cannot be interrupted. Its transaction rolls back.
        os._exit(0)
