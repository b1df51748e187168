"""What the cars drew and are drawing, as far as their limits and their readings tell."""

from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.connection import sums
from aggregator.dispatch.evidence import Tracks, able_kw, has_stopped, overdrawn_kw
from aggregator.dispatch.profiles import Profiles
from aggregator.dispatch.step import Step
from aggregator.network.quarters import Quarters

_LONGEST_QUARTERS = 2 * 96


class SiteDraw(NamedTuple):
    """Mean power by site and quarter-hour from `start`, and NaN where no car tells of it.

    Late readings may hide `unshown_kw` more.
    """

    start: float
    shown_kw: Floats
    unshown_kw: Floats

    def during(self, quarters: Quarters) -> Floats:
        """What is shown of those quarter-hours."""
        column = ((quarters.edges[:-1] - self.start) // QUARTER_SECONDS).astype(np.int64)
        padded_kw = np.pad(self.shown_kw, ((0, 0), (0, 1)), constant_values=np.nan)
        return padded_kw[:, column.clip(-1, self.shown_kw.shape[1])]


class Drawn(NamedTuple):
    """By stay and quarter-hour from `start`: the power that was read, and that was allowed."""

    rows: Ints
    start: float
    is_told: Bools
    read_kw: Floats
    allowed_kw: Floats

    def by_site(self, site: Ints, sites: int) -> SiteDraw:
        """No more counts than was allowed, or readings that come at once would make a peak."""
        cars, read_kw, allowed_kw = (
            sums(site[self.rows], each, sites)
            for each in (self.is_told.astype(float), self.read_kw, self.allowed_kw)
        )
        shown_kw = np.where(cars > 0, np.minimum(read_kw, allowed_kw), np.nan)
        return SiteDraw(self.start, shown_kw, allowed_kw - shown_kw)


def drawn_between(
    step: Step,
    rows: Ints,
    tracks: Tracks,
    in_force: Profiles,
    span: tuple[Floats, Floats],
    read_kwh: Floats,
) -> Drawn:
    """Spread the energy that was read in each one's span over the time that its limits allowed."""
    since, until = span
    stop = np.ceil(until.max(initial=0) / QUARTER_SECONDS)
    first = np.clip(
        since.min(initial=stop * QUARTER_SECONDS) // QUARTER_SECONDS,
        stop - _LONGEST_QUARTERS,
        stop - 1,
    )
    edges = (QUARTER_SECONDS * np.arange(first, stop + 1)).clip(since[:, None], until[:, None])
    limits_kw = _drawable_kw(step, rows, tracks, in_force.limits_kw)
    allowed_kwh = in_force._replace(limits_kw=limits_kw).energy_kwh(edges)
    seconds, is_idle = np.diff(edges), _is_idle(step, rows, tracks)
    weight = np.abs(allowed_kwh) + 1e-9 * seconds
    read_kw = 4 * read_kwh[:, None] * weight / weight.sum(axis=1, keepdims=True).clip(1e-12)
    read_kw[is_idle & np.isnan(tracks["read_kwh"])] = 0
    allowed_kw = np.where(is_idle[:, None], np.minimum(4 * allowed_kwh, read_kw), 4 * allowed_kwh)
    return Drawn(rows, first * QUARTER_SECONDS, seconds > 0, read_kw, allowed_kw)


def drawing_kw(step: Step, rows: Ints, tracks: Tracks, limit_kw: Floats) -> tuple[Floats, Floats]:
    """What each of those stays draws under that limit: as slowly as it seems, and as it may."""
    most_kw = _drawable_kw(step, rows, tracks, limit_kw[:, None])[:, 0]
    most_kw = np.where(_is_idle(step, rows, tracks) & (limit_kw > 0), 0.0, most_kw)
    slow_kw = able_kw(tracks, step.dispatcher.beliefs.stays.charge_kw[rows])
    slow_kw = np.where(
        has_stopped(tracks, np.inf), 0.0, np.where(tracks["is_slow"], slow_kw, np.inf)
    )
    return np.minimum(most_kw, slow_kw), most_kw


def _drawable_kw(step: Step, rows: Ints, tracks: Tracks, limits_kw: Floats) -> Floats:
    charge_kw = step.dispatcher.beliefs.stays.charge_kw[rows]
    obeying_kw = np.minimum(limits_kw, charge_kw[:, None])
    ignoring_kw = overdrawn_kw(tracks, charge_kw)[:, None]
    return np.where(tracks["overdraws"][:, None], ignoring_kw, obeying_kw)


def _is_idle(step: Step, rows: Ints, tracks: Tracks) -> Bools:
    """Its readings stand still beyond any lateness, or with none it has had all that it takes."""
    beliefs = step.dispatcher.beliefs
    is_beyond = np.isnan(tracks["read_kwh"]) & (tracks["taken_kwh"] >= beliefs.plausible_kwh[rows])
    patience_seconds = 60 * beliefs.drivers.policy.chargers.meter_minutes
    is_still = np.isfinite(tracks["read_kwh"]) & (tracks["idle_seconds"] >= patience_seconds)
    return np.asarray((is_still | is_beyond) & ~tracks["overdraws"])
