"""Stating that the fleet, or one site, will grow, shrink or close."""

import logging
from datetime import date, datetime, timedelta

from aggregator.calendar import ONE_DAY, Calendar, days_between, market_day
from aggregator.errors import InputError
from aggregator.fleet.changes import FleetChange
from db.books.touched_days import reopen_days
from db.fleet.changes import store_change, withdraw_changes
from db.fleet.log import read_log
from jobs.common.phrases import name_days
from jobs.installation import Installation

logger = logging.getLogger(__name__)

_LIKELY_SCALE = 3
_SITES_SEEN_WITHIN = timedelta(weeks=8)


def expect(
    installation: Installation, now: datetime, change: FleetChange, *, force: bool = False
) -> list[FleetChange]:
    """Store it in place of any about the same site from the same day, and return those."""
    if not 0 <= change.scale < float("inf"):
        raise InputError("--scale is a factor from 0 up, such as 1.5 for half as much again.")
    if change.scale > _LIKELY_SCALE and not force:
        raise InputError(
            f"--scale {change.scale:g} would buy {change.scale:g} times the usual energy. Write "
            "1.5 for half as much again. If it is meant, add --force."
        )
    with installation.database.writing() as session:
        if change.site is not None and not force:
            known = list(read_log(session, now - _SITES_SEEN_WITHIN, now).sites.names)
            if change.site not in known:
                names = ", ".join(map(repr, known[:10])) or "none"
                raise InputError(
                    f"There is no site {change.site!r}; known are {names}. If it is yet to come, "
                    "add --force."
                )
        replaced = withdraw_changes(session, change.first, change.site)
        store_change(session, change, now)
        # Days that waited for sessions may be settled without them.
        today = market_day(now)
        if past := days_between(change.first, min(change.last or today, today)):
            reopen_days(session, past)
    if warning := too_late(change, now, installation.calendar, [*past, today + ONE_DAY]):
        logger.warning(warning)
    return replaced


def too_late(change: FleetChange, stated_at: datetime, calendar: Calendar, days: list[date]) -> str:
    """A warning if the statement covers any of those days, and was made after their gates."""
    if not (late := [day for day in days if change.covers(day) and calendar.gate(day) < stated_at]):
        return ""
    return (
        f"{change}. That was stated after the gate of {name_days(late)}, so it changes no "
        "bid or backfill then: those know only what was known at the gate, and replay the log "
        "as it is. To try a larger fleet, use `aggregator size --scale`."
    )
