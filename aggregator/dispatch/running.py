"""Running the step forward over cars that obey it: for the replay, the plan and the outlook."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.dispatch.dispatcher import MarketView
from aggregator.dispatch.evidence import Plugged
from aggregator.dispatch.profiles import Profiles
from aggregator.dispatch.step import Limits, Step


class Truth(NamedTuple):
    """By car, how its stay goes. The step sees only the readings that follow from it."""

    plug_out: Floats
    need_kwh: Floats
    power_kw: Floats
    # A run keeps this current, and the cars' tracks too.
    taken_kwh: Floats


class Quarter(NamedTuple):
    """The cars that were there in one quarter-hour, their limits, and what they drew."""

    cars: Ints
    limits: Limits
    kwh: Floats


def run(
    step: Step,
    markets: Iterable[MarketView],
    cars: Plugged,
    truth: Truth,
    now: float,
    drawn_kwh: float = 0.0,
) -> Iterator[Quarter]:
    """A quarter-hour for each view of the market. `drawn_kwh` is the current period's so far."""
    beliefs = step.dispatcher.beliefs
    plug_in, awake_at = beliefs.stays.plug_in[cars.rows], step.awake_at[cars.rows]
    round_trip = beliefs.fleet.efficiency[cars.rows] ** 2
    for market in markets:
        end = (now // QUARTER_SECONDS + 1) * QUARTER_SECONDS
        here = np.flatnonzero((plug_in <= now) & (truth.plug_out > now))
        limits = step.limits(market, cars.take(here), now, drawn_kwh)
        if len(new := np.flatnonzero((plug_in > now) & (plug_in < end))):
            others = step.site[cars.rows[here]], limits.held_kw
            welcomed = step.welcome(market, cars.take(new), now, others)
            here, limits = np.append(here, new), Limits._make(np.hstack([limits, welcomed]))

        since, until = np.maximum(plug_in[here], now), np.minimum(truth.plug_out[here], end)
        starts = np.column_stack([since, awake_at[here].clip(since, until)])
        limits_kw = np.column_stack([limits.first_kw, limits.limit_kw])
        hours = np.diff(starts, append=until[:, None]) / HOUR_SECONDS
        top_kw, is_deaf = truth.power_kw[here, None], cars.tracks["overdraws"][here, None]
        kwh = (np.where(is_deaf, top_kw, np.minimum(limits_kw, top_kw)) * hours).sum(axis=1)
        kwh = np.minimum(kwh, (truth.need_kwh[here] - truth.taken_kwh[here]).clip(0))
        truth.taken_kwh[here] += np.where(kwh > 0, kwh, kwh / round_trip[here])
        in_force = Profiles(starts, limits_kw)
        cars.tracks[here], _ = step.observed(
            cars.take(here), in_force, until, truth.taken_kwh[here]
        )
        yield Quarter(here, limits, kwh)

        quarter = int(end - beliefs.start) // QUARTER_SECONDS
        goes_on = (
            quarter < len(market.period) and market.period[quarter] == market.period[quarter - 1]
        )
        now, drawn_kwh = end, (drawn_kwh + kwh.sum()) * goes_on
