"""Putting back the live bids and hand-overs that a restored database has forgotten."""

import csv
import logging
import re
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from pathlib import Path

from sqlmodel import Session, col, select

from aggregator.calendar import market_day
from db.access.records import DayRecord
from db.market.bids import store_bid
from db.market.handovers import handovers_of
from db.operations.runs import record_run
from db.tables.bids import Bid, BidPeriod, Kind
from db.tables.operations import Handover, RunOutcome
from jobs.bidding.receipts import read_receipt, receipts_folder
from jobs.common.failures import describe
from jobs.common.phrases import name_days
from jobs.installation import Installation
from jobs.settings import Settings
from jobs.timetable import CATCH_UP

logger = logging.getLogger(__name__)

RESTORE_JOB = "restore"
_NAME = re.compile(r"(\d{4}-\d\d-\d\d)-r(\d+)-(?:receipt\.json|nomination\.csv)")
RECOVERED = "It was recovered after a restore, without the vehicles' plans."


@dataclass(frozen=True)
class Sent:
    """A revision that left, as its file tells it."""

    bid: Bid
    periods: list[BidPeriod]
    handovers: list[Handover]


def recover_bids(installation: Installation, now: datetime) -> list[date]:
    """Store what `forgotten` finds, and return its days.

    A bid keeps its revision and the time at which it was made, and so its idempotency key.
    """
    if not (found := forgotten(installation, now)):
        return []
    with installation.database.writing() as session:
        days = sorted({sent.bid.day for sent in found if _put_back(session, sent)})
        if days:
            detail = f"Recovered what was handed over for {name_days(days)}."
            record_run(session, RESTORE_JOB, None, now, 0, RunOutcome.DONE, detail)
            logger.warning("The database is older than the outbox. %s", detail)
    return days


def forgotten(installation: Installation, now: datetime) -> list[Sent]:
    """The recent revisions of which the receipts or the outbox know more than the database."""
    settings, first = installation.settings, market_day(now) - CATCH_UP
    # Files are written after their rows, so reading them first shows nothing new as forgotten.
    files = _files_by_revision(settings, first)
    if not files:
        return []
    with installation.database.reading() as session:
        for day, revision in _fully_handed_over(session, settings, first):
            files.pop((str(day), revision), None)
    told = [sent for key in sorted(files) if (sent := _read(settings, files[key]))]
    with installation.database.reading() as session:
        return [sent for sent in told if _is_news(session, sent)]


def _files_by_revision(settings: Settings, first: date) -> dict[tuple[str, int], Path]:
    """A receipt tells more than a nomination, and so takes its place."""
    return {
        (name[1], int(name[2])): file
        for folder in (settings.handover.outbox, receipts_folder(settings))
        for file in folder.glob("*-r*")
        if (name := _NAME.fullmatch(file.name)) and name[1] >= str(first)
    }


def _fully_handed_over(session: Session, settings: Settings, first: date) -> set[tuple[date, int]]:
    query = (
        select(col(Bid.day), Bid.revision, Handover.channel)
        .join(Handover)
        .where(Bid.day >= first, col(Handover.done_at).is_not(None))
    )
    done = set(session.exec(query))
    channels = settings.handover.channels
    return {row[:2] for row in done if all((*row[:2], name) in done for name in channels)}


def _read(settings: Settings, file: Path) -> Sent | None:
    try:
        receipt = read_receipt(file, settings.zone)
        sent = Sent(*receipt.rows())
    except (OSError, ValueError, LookupError, TypeError, csv.Error) as error:
        _warn_once(f"{file} cannot be read as a bid, and is passed over. {describe(error)}")
        return None
    return sent if receipt.zone == settings.zone else None


@cache
def _warn_once(message: str) -> None:
    logger.warning("%s", message)


def _revisions(session: Session, day: date) -> dict[int, Bid]:
    query = select(Bid).where(Bid.day == day, Bid.kind == Kind.LIVE)
    return {bid.revision: bid for bid in session.exec(query)}


def _is_news(session: Session, sent: Sent) -> bool:
    revisions = _revisions(session, sent.bid.day)
    stored = revisions.get(sent.bid.revision)
    if stored is None:
        return sent.bid.revision > max(revisions, default=0)
    done = {name for name, row in handovers_of(session, stored).items() if row.done_at}
    is_further = any(row.done_at and row.channel not in done for row in sent.handovers)
    return is_further and stored.made_at == sent.bid.made_at


def _put_back(session: Session, sent: Sent) -> bool:
    if not _is_news(session, sent):  # Another process was quicker.
        return False
    stored = _revisions(session, sent.bid.day).get(sent.bid.revision)
    if stored is None:
        # With vehicles but no plans, it would count as pruned and never be settled again.
        fields = sent.bid.model_dump(exclude={"id"}) | {"vehicles": 0, "note": RECOVERED}
        names = BidPeriod.model_fields.keys() - {"bid_id"}
        periods = {name: [getattr(row, name) for row in sent.periods] for name in names}
        stored = store_bid(session, DayRecord(fields, periods, {}))
    stored.approved_at = stored.approved_at or sent.bid.approved_at
    for row in sent.handovers:
        row.bid_id = stored.id
        session.merge(row)
    return True
