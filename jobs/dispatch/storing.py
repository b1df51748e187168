"""Storing what a dispatch has learned and planned."""

from typing import Any

import numpy as np

from aggregator.arrays import Bools, flags
from aggregator.calendar import from_seconds, market_day
from db.steering.dispatches import mark_days_steered
from db.steering.states import close_states, note_fullness, store_states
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


def _differ(one: Any, other: Any) -> Bools:
    """NaN, which stands for NULL, equals itself here."""
    return np.asarray((one != other) & ((one == one) | (other == other)))
