"""What each plugged-in car asks of its connection, by all that is known of it."""

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.assessment import Assessment
from aggregator.dispatch.beliefs import Beliefs
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.evidence import Plugged
from aggregator.dispatch.layout import HORIZON
from aggregator.dispatch.rising import allowed
from aggregator.dispatch.shortage import Demand, Pressure, pressure
from aggregator.dispatch.sites import SiteView

# A connection is to be done before this share of such stays ends, and fair before that one does.
_MAY_HAVE_LEFT, _EARLIEST_LEAVERS = 0.25, 0.03
# A session that may be no car at all gets this much of its need before others have theirs.
_DOUBTED_WEIGHT = 0.2
# How far a site's need may well exceed its habit: this over the root of its number of cars.
_SPREAD, _SPREAD_RANGE = 0.4, (0.1, 0.25)
# Room stays unused for some hours after a need is met, until readings show that, and for longer
# where only readings confirm a lower limit.
_UNUSED_HOURS, _UNCONFIRMED_HOURS = 0.3, 1.0
# How far past its target a car goes on. That doubles with each pause that it has had, and twice
# more where its target is a guess or a pause leaves its room unused.
_OVERSHOOT_HOURS = 0.05


def queue_of(
    beliefs: Beliefs,
    cars: Plugged,
    state: Assessment,
    now: float,
    view: SiteView | None,
    least_kw: Floats,
) -> tuple[Pressure, Connection]:
    """What the connections ask of the cars, and the room that they may use for it.

    That is the planned room, or more where drivers need it. Room is kept for a car that may wake.
    """
    found, moment = unpressed(state), beliefs.start + QUARTER_SECONDS * now
    connection = view.planned if view else beliefs.drivers.connection
    waiting = np.flatnonzero(
        beliefs.shares_room[cars.rows] & (~state.is_resting | state.wants_more)
    )
    if not len(waiting):
        return found, connection
    cars, belief, able_kw = cars.take(waiting), state.belief.take(waiting), state.able_kw[waiting]
    leaves, earliest = (
        (beliefs.departure(cars.rows, belief.stays_until, belief.leaves_by, share) - now) / 4
        for share in (_MAY_HAVE_LEFT, _EARLIEST_LEAVERS)
    )
    site = beliefs.stays.site[cars.rows]
    is_promised, is_told = np.isfinite(belief.cars.due), belief.cars.lacking_kwh >= 0
    unused_kwh = able_kw * np.where(cars.is_unconfirmed, _UNCONFIRMED_HOURS, _UNUSED_HOURS)
    doublings = cars.tracks["pauses"] + 2 * (cars.is_unconfirmed | ~beliefs.is_known[cars.rows])
    demand = Demand(
        site,
        able_kw,
        cars.tracks["taken_kwh"],
        belief.promised_kwh * is_promised,
        np.where(is_promised, (belief.cars.due - now) / 4, 0.0),
        belief.rest_kwh,
        np.where(
            is_told,
            belief.rest_kwh,
            with_margin(site, cars.tracks["taken_kwh"], belief.rest_kwh) + unused_kwh,
        ),
        leaves,
        earliest,
        (np.where(state.is_doubted, _DOUBTED_WEIGHT, 1.0) * ~state.is_resting)[waiting],
        cars.tracks["is_paused"],
        _OVERSHOOT_HOURS * 2 ** doublings.clip(max=4),
    )
    if view and view.has_target[site].any():
        usually = beliefs.departure(cars.rows, belief.stays_until, belief.leaves_by, 0.5)
        is_active = ~state.is_resting[waiting]
        # A higher peak is paid for what is expected, and not for a margin.
        needed = demand._replace(
            cautious_kwh=belief.rest_kwh * is_active, leaves=(usually - now) / 4
        )
        at_once_kw = able_kw * (cars.charges_now | belief.is_hurried) * is_active
        at_once_kw = np.maximum(at_once_kw, state.reserved_kw[waiting])
        connection = allowed(view, needed, at_once_kw, least_kw[waiting], moment)
    pressed = pressure(connection, demand, moment)
    for column, values in zip(found, pressed, strict=True):
        column[waiting] = values
    return found, connection


def with_margin(site: Ints, taken_kwh: Floats, rest_kwh: Floats) -> Floats:
    """What each car takes yet, on a night on which its site needs clearly more than by habit."""
    margin = (_SPREAD / np.sqrt(np.bincount(site + 1)[site + 1])).clip(*_SPREAD_RANGE)
    return np.asarray(rest_kwh + margin * np.minimum(taken_kwh.clip(0) + rest_kwh, 3 * rest_kwh))


def unpressed(state: Assessment) -> Pressure:
    """With no connection to share, slack only orders offers that are otherwise equal."""
    cars, count = state.belief.cars, len(state.able_kw)
    hours = np.minimum(cars.gone - cars.came, HORIZON) / 4 - state.belief.rest_kwh / state.able_kw
    return Pressure(np.zeros(count), hours, np.zeros(count, dtype=bool))
