"""Closing a month, after which its lines in the ledger and its statements never change."""

from datetime import date, datetime
from typing import Any

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day, month_end
from aggregator.errors import InputError
from db.access.locks import job_lock
from db.books.months import closed_months, entries, store_closing
from db.books.settlements import unfinished_days
from db.tables.bids import Kind
from jobs.bills.kept_tariffs import tariffs_json
from jobs.bills.statements import statement_lines
from jobs.common.phrases import name_days
from jobs.exports.books import MONTH_COLUMNS, month_rows
from jobs.installation import Installation
from jobs.settlement.untraded import book_missed_gates


def close_month(
    installation: Installation,
    now: datetime,
    month: date,
    *,
    force: bool = False,
    current_settings: bool = False,
) -> dict[str, Any]:
    """Close the month that holds this day, if it is open, and give its row of `export months`.

    With tariffs, the row also has `network_eur`. `current_settings` bills a closed month by today's
    tariffs from now on.
    """
    first, last, settings = month.replace(day=1), month_end(month), installation.settings
    if market_day(now) <= last:
        raise InputError(f"{first:%Y-%m} is not over. It can be closed from {last + ONE_DAY} on.")
    with job_lock(installation.database, "settle"):
        book_missed_gates(installation, now)
        with installation.database.writing() as session:
            lines = statement_lines(session, settings, first, last)
            if not (closed := closed_months(session).get(first)):
                _check(session, first, last, force=force)
                store_closing(session, first, now, tariffs_json(settings, first))
                session.add_all(lines)
            elif current_settings:
                closed.tariffs_json = tariffs_json(settings, first)
            (row,) = month_rows(session, first, last)
            network = {"network_eur": sum(line.network_eur for line in lines)}
    return dict(zip(MONTH_COLUMNS, row, strict=True)) | (network if settings.tariffs else {})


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
