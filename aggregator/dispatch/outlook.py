"""Will each plugged-in car be ready? The step is run forward until they should have left."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.dispatch.assessment import Assessment
from aggregator.dispatch.dispatcher import MarketView
from aggregator.dispatch.evidence import Plugged
from aggregator.dispatch.loads import drawn_kwh
from aggregator.dispatch.queueing import queue_of, with_margin
from aggregator.dispatch.running import Truth, run
from aggregator.dispatch.step import Step

# A driver that nothing is known of is taken to stay long, so that a guess raises no alarm.
_KNOWN_SHARE, _UNKNOWN_SHARE = 0.5, 0.8
# Worth a warning: this share of a site's need for lack of room, and these shares of a car's.
_CROWDED_SHARE, _OF_A_PROMISE, _OF_A_HABIT = 0.04, 0.05, 0.15
_NOTABLE_KWH = 1.0


class Outlook(NamedTuple):
    """By car. Energies are the session's, and times UTC seconds."""

    need_kwh: Floats
    leaves: Floats
    short_kwh: Floats
    # With needs as much above their habit as they may well be tonight.
    cautious_kwh: Floats
    cautious_short_kwh: Floats
    # The part of that for which its connection is to blame, where that is notable.
    crowded_out_kwh: Floats
    may_be_short: Bools
    able_kw: Floats
    is_stuck: Bools
    # Its connection has room for its least power.
    can_charge: Bools
    # By car and quarter-hour, from the one that holds now.
    load_kw: Floats


def outlook(step: Step, market: MarketView, cars: Plugged, now: float) -> Outlook:
    beliefs, state = step.dispatcher.beliefs, step.assess(market, cars, now)
    belief, rows, taken_kwh = state.belief, cars.rows, cars.tracks["taken_kwh"].copy()
    is_known, floor_kwh = beliefs.is_known[rows], belief.cars.floor_kwh
    leaves = _leaves(step, rows, state)
    rest_kwh = np.where(is_known | (floor_kwh == 0), belief.rest_kwh, floor_kwh)
    rest_kwh = rest_kwh * (~(state.is_resting | state.is_presumed_full) | state.is_stuck)
    is_habit = (rest_kwh > floor_kwh) & np.isnan(belief.cars.lacking_kwh) & beliefs.is_limited[rows]
    site = step.site[rows] + 1
    need_kwh = taken_kwh + rest_kwh
    cautious_kwh = np.where(is_habit, taken_kwh + with_margin(site, taken_kwh, rest_kwh), need_kwh)

    # One whose power is falling is more likely nearly full than weak.
    able_kw = np.where(cars.tracks["is_fading"], beliefs.stays.charge_kw[rows], state.able_kw)
    is_weak = able_kw < beliefs.stays.charge_kw[rows]

    first = int((now - beliefs.start) // QUARTER_SECONDS)
    quarters = int(min(np.ceil(leaves.max(initial=0)), len(market.period) - 1)) - first
    # One that should be drawing and is not may never start by itself.
    power_kw = able_kw * ~state.is_stuck
    truth = Truth(
        beliefs.start + QUARTER_SECONDS * leaves, cautious_kwh, power_kw, taken_kwh.copy()
    )
    load_kw, by_deadline_kwh = np.zeros((len(rows), max(quarters, 1))), taken_kwh.copy()
    # A profile that is merely unconfirmed will be confirmed long before the morning.
    reserved_kw = cars.reserved_kw * ~(cars.is_unconfirmed & cars.is_reachable)
    cars = cars._replace(tracks=cars.tracks.copy(), reserved_kw=reserved_kw)
    for quarter, (here, _, kwh) in enumerate(run(step, repeat(market, quarters), cars, truth, now)):
        load_kw[here, quarter] = 4 * kwh
        by_deadline_kwh[here] += kwh * (belief.deadline[here] - first - quarter).clip(0, 1)
    late_kwh = (belief.declared_kwh - by_deadline_kwh) * (rest_kwh > 0)
    short_kwh, cautious_short_kwh = (
        np.maximum(kwh - truth.taken_kwh, late_kwh).clip(0) for kwh in (need_kwh, cautious_kwh)
    )
    hours = (truth.plug_out - now) / HOUR_SECONDS
    in_reach_kwh = np.minimum(cautious_kwh, taken_kwh + power_kw * hours * step.can_charge[rows])
    crowded_out_kwh = (in_reach_kwh - truth.taken_kwh).clip(0) * beliefs.is_limited[rows]
    is_crowded = totals(site, crowded_out_kwh) > _CROWDED_SHARE * totals(site, need_kwh)
    # By habit alone, any car that is about to leave might have wanted a little more.
    share = np.where(
        np.isfinite(belief.deadline), _OF_A_PROMISE, np.where(is_weak, _OF_A_HABIT, np.inf)
    )
    is_late = short_kwh > np.maximum(_NOTABLE_KWH, share * need_kwh.clip(_NOTABLE_KWH))
    return Outlook(
        need_kwh,
        truth.plug_out,
        short_kwh,
        cautious_kwh,
        cautious_short_kwh,
        crowded_out_kwh * is_crowded[site],
        is_late | (is_crowded[site] & (crowded_out_kwh > _NOTABLE_KWH)),
        able_kw,
        state.is_stuck,
        step.can_charge[rows],
        load_kw,
    )


def may_be_at_risk(
    step: Step, market: MarketView, cars: Plugged, now: float, is_suspect: Bools
) -> Bools:
    """The cars that need an outlook when only trouble is asked about, and all their rivals."""
    beliefs, state = step.dispatcher.beliefs, step.assess(market, cars, now)
    belief, quarter = state.belief, (now - beliefs.start) / QUARTER_SECONDS
    hours = (np.minimum(belief.deadline, belief.leaves_by) - quarter) / 4
    is_late = (belief.promised_kwh > hours * state.able_kw) & ~state.is_resting
    is_pressed = queue_of(beliefs, cars, state, quarter, None, state.able_kw)[0].forced_kw > 0
    is_doubtful = (
        is_suspect
        | (cars.tracks["is_slow"] & ~cars.tracks["is_fading"])
        | is_late
        | is_pressed
        | state.is_stuck
        | ~step.can_charge[cars.rows]
    )
    return step.shared.with_rivals(step.site[cars.rows], is_doubtful)


def more_kw_needed(
    rest_kwh: Floats, able_kw: Floats, leaves: Floats, now: float, limit_kw: float
) -> float:
    """How much larger one connection would have to be for those cars, as far as that helps."""
    hours = ((leaves - now) / HOUR_SECONDS).clip(0.25)
    begins = (hours - rest_kwh / able_kw).clip(0)
    spans = int(np.ceil(4 * hours.max()))
    latest_kwh = drawn_kwh(4 * begins, 4 * hours, able_kw, np.zeros(len(hours), int), (1, spans))
    return max(float((4 * latest_kwh.cumsum() / np.arange(1, spans + 1)).max()) - limit_kw, 0.0)


def later_leavers(
    rest_kwh: Floats, able_kw: Floats, short_kwh: float, limit_kw: float
) -> tuple[Ints, float]:
    """The fewest cars that could make up a shortage after the others have left, and its hours."""
    order = np.argsort(-rest_kwh, kind="stable")
    suffices = (rest_kwh[order].cumsum() >= short_kwh) & (able_kw[order].cumsum() >= limit_kw)
    chosen = order[: int((~suffices).sum()) + 1]
    return chosen, short_kwh / min(limit_kw, float(able_kw[chosen].sum()))


def _leaves(step: Step, rows: Ints, state: Assessment) -> Floats:
    """In quarter-hours: when each is to be ready, or else usually leaves."""
    beliefs, belief = step.dispatcher.beliefs, state.belief
    usual, late = (
        beliefs.departure(rows, belief.stays_until, belief.leaves_by, share)
        for share in (_KNOWN_SHARE, _UNKNOWN_SHARE)
    )
    leaves = np.where(beliefs.is_known[rows], usual, late)
    is_set = (belief.declared_kwh == 0) & (belief.deadline > belief.cars.came)
    return np.where(is_set, np.minimum(leaves, belief.deadline), leaves)
