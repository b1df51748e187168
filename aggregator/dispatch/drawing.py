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


class Drawn(NamedTuple):
    """Mean power by stay and quarter-hour from `start`, and NaN outside the time that it tells of.

    Late readings may hide `unshown_kw` more.
    """

    rows: Ints
    start: float
    shown_kw: Floats
    unshown_kw: Floats

    def by_site(self, site: Ints, sites: int) -> "Drawn":
        """With a row for each site, given every stay's."""
        own = site[self.rows]
        is_told = sums(own, np.isfinite(self.shown_kw) * 1.0, sites) > 0
        shown_kw, unshown_kw = (
            np.where(is_told, sums(own, np.nan_to_num(kw), sites), np.nan)
            for kw in (self.shown_kw, self.unshown_kw)
        )
        return Drawn(np.arange(sites), self.start, shown_kw, unshown_kw)

    def during(self, quarters: Quarters) -> Floats:
        """What is shown of those quarter-hours."""
        column = ((quarters.edges[:-1] - self.start) // QUARTER_SECONDS).astype(np.int64)
        padded_kw = np.pad(self.shown_kw, ((0, 0), (0, 1)), constant_values=np.nan)
        return padded_kw[:, column.clip(-1, self.shown_kw.shape[1])]


def drawn_between(
    step: Step,
    rows: Ints,
    tracks: Tracks,
    in_force: Profiles,
    span: tuple[Floats, Floats],
    read_kwh: Floats,
) -> Drawn:
    """Spread the energy that was read in each one's span over the time that its limits allowed.

    No more counts than they allowed, or readings that come late and at once would make a peak.
    """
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
    total_kwh = allowed_kwh.sum(axis=1)
    share = np.divide(read_kwh, total_kwh, out=np.ones(len(rows)), where=total_kwh != 0).clip(0, 1)
    is_idle = _is_idle(step, rows, tracks)
    shown_kwh = allowed_kwh * (share * ~(is_idle & np.isnan(tracks["read_kwh"])))[:, None]
    unshown_kwh = (allowed_kwh - shown_kwh).clip(0) * ~is_idle[:, None]
    per_hour = np.where(np.diff(edges) > 0, 4, np.nan)
    return Drawn(rows, first * QUARTER_SECONDS, per_hour * shown_kwh, per_hour * unshown_kwh)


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
