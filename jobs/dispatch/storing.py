"""Storing what a dispatch has learned and planned."""

from typing import Any

import numpy as np

from aggregator.arrays import Bools, flags
from aggregator.calendar import QUARTER_SECONDS, from_seconds, market_day
from aggregator.dispatch.drawing import Drawn
from db.books.live_loads import add_live_load
from db.steering.dispatches import mark_days_steered
from db.steering.meters import JUDGED, read_meters, store_judgements
from db.steering.states import close_states, note_fullness, store_states
from db.tables.live_loads import LoadSeries
from jobs.dispatch.plugged import OpenSessions
from jobs.dispatch.profiles import ProfilesInForce
from jobs.dispatch.readings import fullness
from jobs.installation import Installation

# The bid must never wait long for the database.
_STATES_A_TRANSACTION = 2000


def store_changes(
    installation: Installation, found: OpenSessions, in_force: list[ProfilesInForce], stored: Any
) -> None:
    """The states that differ from the `stored` ones, and who left full."""
    states, database = found.states, installation.database
    states["is_open"] = found.plug_out > found.period_start
    ignores = states["overdraws"] & ~flags(each.is_unanswered for each in in_force)
    ignores |= flags(each.keeps_refusing for each in in_force)
    states["ignored_at"][ignores & np.isnan(states["ignored_at"])] = found.now
    differences = [_differ(states[name], stored[name]) for name in states.dtype.names]
    changed = np.flatnonzero(np.any(differences, axis=0))
    for first in range(0, len(changed), _STATES_A_TRANSACTION):
        rows = changed[first : first + _STATES_A_TRANSACTION]
        with database.writing() as session:
            store_states(session, found.ids[rows], found.plug_in[rows], states[rows])
    has_confirmed = (states["first_profile_id"] != stored["first_profile_id"]).any()
    keys, was_full = fullness(found, stored, changed, installation.settings)
    if len(keys) or found.lost or has_confirmed:
        with database.writing() as session:
            note_fullness(session, keys, was_full)
            close_states(session, found.lost)
            if has_confirmed:
                mark_days_steered(session, [market_day(from_seconds(found.now))])
        found.lost.clear()


def store_drawn(
    installation: Installation, found: OpenSessions, drawn: list[Drawn], *, everyone: bool
) -> None:
    """Add to the sites' loads. Once `everyone` was looked at, a site with no car drew nothing."""
    names, site = np.unique(found.site, return_inverse=True)
    with installation.database.writing() as session:
        for each in (each.by_site(site, len(names)) for each in drawn if len(each.rows)):
            add_live_load(session, LoadSeries.CHARGERS, names, each.start, each.shown_kw)
            add_live_load(session, LoadSeries.UNSHOWN, names, each.start, each.unshown_kw)
        if everyone:
            idle = np.array(
                sorted({*found.limits_kw, *read_meters(session)[0], *names}), dtype=object
            )
            ended = (found.now // QUARTER_SECONDS - 1) * QUARTER_SECONDS
            add_live_load(session, LoadSeries.CHARGERS, idle, ended, np.zeros((len(idle), 1)))


def store_meters(installation: Installation, concluded: dict[str, Any]) -> None:
    """What this dispatch made of those sites' meters. No other meter has a plan to outdate."""
    with installation.database.reading() as session:
        sites, stored = read_meters(session)
    judged = stored.copy()
    judged["low_kw"] = judged["high_kw"] = np.nan
    judged["expected_kw"] = 0
    for row, site in enumerate(sites):
        judged[row] = concluded.get(site, judged[row])
    is_changed = np.any([_differ(judged[name], stored[name]) for name in JUDGED], axis=0)
    if is_changed.any():
        with installation.database.writing() as session:
            store_judgements(session, sites[is_changed], judged[is_changed])


def _differ(one: Any, other: Any) -> Bools:
    """NaN, which stands for NULL, equals itself here."""
    return np.asarray((one != other) & ((one == one) | (other == other)))
