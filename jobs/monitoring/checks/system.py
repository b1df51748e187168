"""Checks on the daemon's jobs, its mail and its disk."""

import shutil
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

from sqlmodel import Session

from db.access.database import parse_url, sqlite_file
from db.market.bids import live_bid
from db.operations.mail import waiting_mail
from db.operations.runs import last_run
from db.tables.operations import RunOutcome
from jobs.bidding.recovery import RESTORE_JOB
from jobs.monitoring.problems import AlertKind, Finding
from jobs.settings import Settings
from jobs.timetable import tomorrow

_STILL_FAILING = timedelta(hours=2)
_MAIL_STUCK_AFTER = timedelta(hours=1)
_WATCHED_JOBS = (
    *("inbox", "fetch", "bid", "rebid", "handover", "shadows", "dispatch", "receiver"),
    *("settle", "report", "prune", "backup", "clear", "recover", "ocpp"),
)


def failed_jobs(session: Session, _settings: Settings, now: datetime) -> Iterator[Finding]:
    for job in _WATCHED_JOBS:
        run = last_run(session, f"daemon.{job}")
        if not run or run.outcome != RunOutcome.FAILED:
            continue
        is_mended = job == "bid" and live_bid(session, tomorrow(run.started_at))
        if now - run.started_at < _STILL_FAILING + timedelta(seconds=run.seconds) and not is_mended:
            yield Finding(
                AlertKind.JOB_FAILED,
                f"{job} {since_last_success(session, run.job)}",
                f"The {job} job failed",
                f"{run.detail} It will be tried again.",
            )


def since_last_success(session: Session, job: str) -> str:
    """The same text for as long as a job keeps failing."""
    success = last_run(session, job, outcome=RunOutcome.DONE)
    return f"since run {success.id}" if success else "from the start"


def restored(session: Session, _settings: Settings, now: datetime) -> Iterator[Finding]:
    run = last_run(session, RESTORE_JOB)
    if run and now - run.started_at < timedelta(days=1):
        yield Finding(
            AlertKind.RESTORED,
            f"{run.started_at:%F}",
            "The database is older than the outbox",
            f"{run.detail} Import again what has come in since the backup.",
            must_act=False,
        )


def stuck_mail(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    stuck = [
        mail for mail in waiting_mail(session, now) if now - mail.queued_at > _MAIL_STUCK_AFTER
    ]
    if stuck and settings.mail.host:
        advice = stuck[0].error or "Check that the daemon is running."
        yield Finding(AlertKind.MAIL_STUCK, None, f"Mail is stuck ({len(stuck)} unsent)", advice)


def low_disk(_session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    if (free := free_mb(settings)) < settings.alerts.min_free_mb:
        yield Finding(
            AlertKind.DISK_LOW,
            f"{now:%G-W%V}",
            "The disk is nearly full",
            f"{free:,.0f} MB are free. Make room, or run `aggregator db prune`.",
        )


def free_mb(settings: Settings) -> float:
    """The least free space on the disks of the SQLite file and the outbox."""
    url = parse_url(settings.database_url.get_secret_value())
    paths = [settings.handover.outbox, sqlite_file(url)]
    return min(shutil.disk_usage(nearest_existing(path)).free for path in paths if path) / 1e6


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if place.exists())
