"""Checks that sessions and prices keep arriving."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day
from db.fleet.unfinished_imports import unfinished_imports
from db.operations.runs import last_run
from db.tables.operations import RunOutcome
from jobs import timetable
from jobs.common.phrases import count, name_days
from jobs.monitoring.checks.system import since_last_success
from jobs.monitoring.problems import AlertKind, Finding
from jobs.monitoring.watched_log import watch
from jobs.settings import Settings

_MANY_SHARE = 0.05
# The inbox itself tries again within this time.
_LONGEST_IMPORT = timedelta(minutes=30)


def rows_left_out(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    watched = watch(session, settings, now)
    for table in dict.fromkeys(each.table for each in watched.left_out):
        faults = [each for each in watched.left_out if each.table == table]
        rows = sum(each.rows for each in faults)
        reasons = "; ".join(f"{f.rows:,}, such as of {f.example!r}: {f.reason}" for f in faults)
        meanwhile = "Bids and settlements do without them"
        if table == "sites":
            meanwhile = "Each keeps the last limit that was noted for it, and else has none"
        is_many = table == "sessions" and rows > _MANY_SHARE * watched.sessions
        yield Finding(
            AlertKind.ROWS_LEFT_OUT,
            f"{table} {now:%G-W%V}",
            f"{count(rows, 'row')} of the {table} table cannot be used",
            f"{reasons}. {meanwhile}. Mend the rows and what writes them.",
            must_act=is_many or table == "sites",
        )


def half_stored_files(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    for each in unfinished_imports(session, now):
        if now - each.started_at > _LONGEST_IMPORT:
            yield Finding(
                AlertKind.IMPORT_UNFINISHED,
                each.file_sha256,
                f"Only a part of {each.file} is stored",
                "Its import was cut short, so bids and books lack the rest. Import it again.",
            )


def missing_prices(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    fetch = last_run(session, "daemon.fetch")
    last = timetable.last_day_to_fetch(settings, now)
    missing = timetable.days_without_prices(session, market_day(now) - ONE_DAY, last)
    if fetch and fetch.outcome == RunOutcome.REFUSED and settings.entsoe.token:
        occasion = since_last_success(session, "daemon.fetch")
        yield Finding(AlertKind.TOKEN_REFUSED, occasion, "ENTSO-E refused the token", fetch.detail)
    if missing:
        reason = fetch.detail if fetch and fetch.outcome == RunOutcome.WAITING else ""
        yield Finding(
            AlertKind.PRICES_MISSING,
            None,
            f"There are no prices for {name_days(missing)}",
            reason or "Run `aggregator fetch`, or import them from a file.",
            must_act=False,
        )
