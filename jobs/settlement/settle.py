"""Settling delivered days."""

from datetime import date, datetime

from aggregator.calendar import ONE_DAY, days_between, market_day
from aggregator.errors import InputError
from db.access.locks import job_lock
from db.books.settlements import (
    booked_bids,
    latest_settled_days,
    unfinished_days,
)
from jobs.common.phrases import name_days
from jobs.inputs.in_force import note_in_force
from jobs.installation import Installation
from jobs.settlement.settling import Asked, SettleResult, Settling
from jobs.settlement.untraded import book_missed_gates, vouch_for_revision

__all__ = ["SettleResult", "settle"]


def settle(
    installation: Installation,
    now: datetime,
    day: date | None = None,
    *,
    idle: bool = False,
    last: date | None = None,
    current_settings: bool = False,
    traded_revision: int | None = None,
) -> SettleResult:
    """Settle `day`, or those from it to `last`; by default each that is not final or has changed.

    A live day is settled by the rules in force when it began, unless `current_settings` is set.
    """
    for flag, is_given in (("--idle", idle), ("--traded-revision", traded_revision is not None)):
        if is_given and (last or not day):
            raise InputError(f"{flag} vouches for one day. Name it with --day.")
    if current_settings and not day:
        raise InputError(
            "--current-settings rewrites days. Name them with --day, or --from and --to."
        )
    result = SettleResult()
    with job_lock(installation.database, "settle"):
        note_in_force(installation, now)
        book_missed_gates(installation, now)
        if day and traded_revision is not None:
            vouch_for_revision(installation, now, day, traded_revision)
        days = _days_named(installation, day, last) if day else _days_to_look_at(installation, now)
        asked = Asked(day is not None, idle, current_settings)
        Settling(installation, now, result, read_ahead_days=len(days) - 1).settle_days(days, asked)
    return result


def _days_named(installation: Installation, first: date, last: date | None) -> list[date]:
    with installation.database.reading() as session:
        days = sorted({bid.day for bid in booked_bids(session, first, last or first)})
    if not days:
        named = name_days(days_between(first, last or first))
        raise InputError(f"There is no bid for {named} to settle. `backfill` can make one.")
    return days


def _days_to_look_at(installation: Installation, now: datetime) -> list[date]:
    """Rows written straight to the tables reopen nothing, so recent final days are checked too."""
    with installation.database.reading() as session:
        recent = latest_settled_days(session, installation.settings.settlement.recheck_days)
        return sorted(recent | unfinished_days(session, market_day(now) - ONE_DAY))
