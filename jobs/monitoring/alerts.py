"""Raising an alert for each new problem, so that the operator is told of it once."""

import logging
from contextlib import suppress
from datetime import datetime
from email.message import EmailMessage
from pathlib import Path

from aggregator.calendar import market_day
from aggregator.errors import InputError, TryLaterError
from db.operations.alerts import find_alerts, was_raised
from db.tables.operations import Alert
from jobs.common.redaction import redact
from jobs.installation import Installation
from jobs.mail.messages import text_message
from jobs.mail.queue import queue
from jobs.mail.server import connect, send
from jobs.monitoring.findings import AlertKind, Finding, find_problems
from jobs.settings import Settings
from jobs.timetable import market_clock

logger = logging.getLogger(__name__)

_NAMING_VEHICLES = (
    *(AlertKind.VEHICLES_AT_RISK, AlertKind.VEHICLES_SILENT),
    *(AlertKind.LIMITS_IGNORED, AlertKind.ROWS_LEFT_OUT),
)

_told_of_database: set[Path] = set()


def new_findings(installation: Installation, now: datetime) -> list[Finding]:
    findings = find_problems(installation, now)
    with installation.database.reading() as session:
        return [
            f for f in findings if f.occasion and not was_raised(session, f.problem, f.occasion)
        ]


def raise_alert(installation: Installation, now: datetime, finding: Finding) -> None:
    """Store, log and queue the alert, unless that was done before."""
    assert finding.occasion
    with installation.database.writing() as session:
        if was_raised(session, finding.problem, finding.occasion):
            return
        text = redact(str(finding))
        session.add(
            Alert(kind=finding.problem, occasion=finding.occasion, raised_at=now, text=text)
        )
        if installation.settings.mail.host:
            queue(session, _message(installation.settings, now, finding), now, alert=True)
    # Over OCPP a vehicle's id is a card, and `erase` cannot reach the system's log.
    has_cards = installation.settings.ocpp.port and finding.problem in _NAMING_VEHICLES
    said = "`aggregator status` has the details." if has_cards else finding
    logger.warning("Alert %s: %s", finding.problem, said)


def acknowledge(
    installation: Installation,
    now: datetime,
    kind: str | None,
    occasion: str | None,
    note: str | None = None,
) -> list[Alert]:
    """Take on the open alerts of that kind and occasion, and give them. None stands for any."""
    with installation.database.writing() as session:
        named = [
            alert
            for alert in find_alerts(session, only_open=False)
            if kind in (None, alert.kind) and occasion in (None, alert.occasion)
        ]
        if kind and not named:
            raise InputError("No such alert has been raised. `aggregator alerts` lists them.")
        taken = [alert for alert in named if alert.acknowledged_at is None]
        for alert in taken:
            alert.acknowledged_at, alert.note = now, note
    return taken


def alert_without_database(settings: Settings, now: datetime, reason: str) -> None:
    """Mail straight out, once a day, since the queue is in the database that has failed.

    An empty file remembers that across restarts, and usually fits even on a full disk.
    """
    day = market_day(now)
    marker = settings.daemon.reports_folder / f".{AlertKind.DATABASE_DOWN}-{day}"
    if not settings.mail.host or marker in _told_of_database or marker.exists():
        return
    advice = f"{reason} No bid can be stored until this is mended."
    finding = Finding(AlertKind.DATABASE_DOWN, str(day), "The database cannot be used", advice)
    try:
        with connect(settings.mail) as server:
            send(server, settings.mail, _message(settings, now, finding), alert=True)
    except TryLaterError as error:
        logger.error("Nobody could be told that the database has failed. %s", error)
        return
    _told_of_database.add(marker)
    with suppress(OSError):
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch()


def _message(settings: Settings, now: datetime, finding: Finding) -> EmailMessage:
    footer = f"Raised at {market_clock(now)} as {finding.problem}."
    subject = f"[{settings.zone}] Alert: {finding.headline}"
    return text_message(subject, f"{finding}\n\n{footer}\n", now)
