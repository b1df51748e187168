"""What habits, statements and readings together say of each plugged-in car now."""

from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, totals
from aggregator.calendar import HOUR_SECONDS
from aggregator.dispatch.beliefs import Belief, Beliefs
from aggregator.dispatch.evidence import Plugged, able_kw, has_stopped, overdrawn_kw

# A car that is still owed a declared need is waited for this long before its room is lent on.
_OWED_PATIENCE_SECONDS = HOUR_SECONDS
# A resting car probably wants more if its driver takes more this often.
_PROBABLY_MORE = 0.75
# It is named if it has under these shares of a declared need, or of a need that is seldom so small.
_OF_DECLARED, _OF_USUAL, _SELDOM = 0.75, 0.25, 0.97
_NOTHING_KWH = 1e-6


class Assessment(NamedTuple):
    belief: Belief
    able_kw: Floats
    # It takes nothing, being full or asleep, so it holds no room.
    is_resting: Bools
    # If so, it probably wants more; and it should be drawing, so someone has to look.
    wants_more: Bools
    is_stuck: Bools
    # It has shown no energy, and has been offered as much as it usually takes.
    is_presumed_full: Bools
    # It has shown no energy although it was offered some, at a site where other cars do.
    is_doubted: Bools
    # The room that it holds whatever it is told.
    reserved_kw: Floats


def assess(beliefs: Beliefs, cars: Plugged, now: Floats, eur_per_kwh: Floats) -> Assessment:
    rows, tracks, site = cars.rows, cars.tracks, beliefs.stays.site[cars.rows] + 1
    charge_kw, taken_kwh = beliefs.stays.charge_kw[rows], tracks["taken_kwh"]
    # A car that is nearly full slows down, but would buy a sale back at full power.
    power_kw = np.where(beliefs.can_give[rows], charge_kw, able_kw(tracks, charge_kw))
    belief = beliefs.at(rows, now, taken_kwh, power_kw, eur_per_kwh)
    floor_kwh, usual_kwh = belief.cars.floor_kwh, beliefs.usual_kwh[rows]
    is_owed, is_read = floor_kwh > 0, np.isfinite(tracks["read_kwh"])
    meter_seconds = 60 * beliefs.drivers.policy.chargers.meter_minutes

    patience_seconds = np.maximum(meter_seconds, _OWED_PATIENCE_SECONDS * is_owed)
    is_still = has_stopped(tracks, patience_seconds) | cars.says_resting
    is_beyond = ~is_read & ~is_owed & (taken_kwh >= beliefs.plausible_kwh[rows])
    is_told_full = belief.cars.lacking_kwh <= _NOTHING_KWH
    is_resting = (is_still | is_beyond | is_told_full) & ~tracks["overdraws"]
    others_read = (totals(site, is_read)[site] > 0) & (site > 0)
    is_doubted = ~is_read & others_read & (tracks["idle_seconds"] >= meter_seconds)

    shown_kwh = taken_kwh * is_read + cars.earlier_kwh
    is_known, chance = beliefs.is_known[rows], beliefs.chance_of_more(rows, shown_kwh)
    is_far_short = np.where(
        is_owed,
        (shown_kwh < _OF_DECLARED * (taken_kwh + floor_kwh))
        & ~(is_known & (shown_kwh > usual_kwh)),
        is_known & (shown_kwh < _OF_USUAL * usual_kwh) & (chance > _SELDOM),
    )
    # What a car left unused before it was first seen steers nothing, but can name it.
    was_idle = is_read & is_owed & (tracks["unused_kwh"] > np.maximum(charge_kw, 10 * taken_kwh))
    is_idle = is_still | was_idle | (is_doubted & (tracks["idle_seconds"] >= HOUR_SECONDS))
    is_presumed_full = ~is_read & ~is_owed & (taken_kwh + cars.earlier_kwh >= usual_kwh)
    wants_more = is_still & (is_owed | (chance > _PROBABLY_MORE))
    wants_more |= is_doubted & ~is_presumed_full
    holds = (cars.is_unconfirmed | ~(is_resting | is_doubted)) & ~is_beyond
    return Assessment(
        belief,
        power_kw,
        is_resting,
        wants_more=wants_more & ~is_told_full,
        is_stuck=is_idle & is_far_short & ~is_told_full,
        is_presumed_full=is_presumed_full,
        is_doubted=is_doubted,
        reserved_kw=np.maximum(cars.reserved_kw * holds, overdrawn_kw(tracks, charge_kw)),
    )
