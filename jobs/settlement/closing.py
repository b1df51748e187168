"""Closing a month, after which its lines in the ledger never change."""

from datetime import date, datetime, timedelta
from typing import Any

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day
from aggregator.errors import InputError
from db.access.locks import job_lock
from db.books.months import closed_months, entries, store_closing
from db.books.settlements import unfinished_days
from db.tables.bids import Kind
from jobs.common.phrases import name_days
from jobs.exports.books import MONTH_COLUMNS, month_rows
from jobs.installation import Installation
from jobs.settlement.untraded import book_missed_gates


def close_month(
    installation: Installation, now: datetime, month: date, *, force: bool = False
) -> dict[str, Any]:
    """Close the month that holds this day, if it is open, and give its row of `export months`."""
    first = month.replace(day=1)
    last = (first + timedelta(days=31)).replace(day=1) - ONE_DAY
    if market_day(now) <= last:
        raise InputError(f"{first:%Y-%m} is not over. It can be closed from {last + ONE_DAY} on.")
    with job_lock(installation.database, "settle"):
        book_missed_gates(installation, now)
        with installation.database.writing() as session:
            if first not in closed_months(session):
                _check(session, first, last, force=force)
                store_closing(session, first, now)
            (row,) = month_rows(session, first, last)
    return dict(zip(MONTH_COLUMNS, row, strict=True))


def _check(session: Session, first: date, last: date, *, force: bool) -> None:
    if not entries(session, first, last):
        raise InputError(f"No live day of {first:%Y-%m} is settled, so there is nothing to close.")
    unfinished = sorted(day for day in unfinished_days(session, last, Kind.LIVE) if day >= first)
    if unfinished and not force:
        raise InputError(
            f"{first:%Y-%m} has days that are not final, or whose data has changed: "
            f"{name_days(unfinished)}. Run `settle`. With --force the month is closed as it "
            "stands, and what is settled later becomes a correction."
        )
