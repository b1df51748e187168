"""A day of the log, run through the step that steers the live chargers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats, Ints, totals
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.dispatch.day import DispatchDay
from aggregator.dispatch.dispatcher import MarketView
from aggregator.dispatch.evidence import Plugged, Tracks, new_tracks
from aggregator.dispatch.loads import drawn_kwh
from aggregator.dispatch.running import Truth, run
from aggregator.fleet.log import Sessions
from aggregator.fleet.vehicles import stated_or


@dataclass(frozen=True)
class TrueStays:
    """The sessions that touch a day as they really went, which the dispatcher never sees."""

    sessions: Sessions
    site: Ints
    charge_kw: Floats
    # By site and quarter-hour, and NaN where unknown. None with no tariff and no building.
    building_kw: Floats | None = None

    def at_once_kwh(self, moment: float) -> Floats:
        """What each has taken by then if it charges from the moment that it is plugged in."""
        hours = (np.minimum(self.sessions.plug_out, moment) - self.sessions.plug_in).clip(0) / 3600
        return np.asarray(np.minimum(self.sessions.energy_kwh, self.charge_kw * hours))


@dataclass(frozen=True)
class Replay:
    """By stay: its mean power in each quarter-hour, and what it has taken at the day's two ends."""

    load_kw: Floats
    before_kwh: Floats
    after_kwh: Floats
    # What the step knows of each as the day ends, if it was steered.
    tracks: Tracks | None = None


def unsteered(day: DispatchDay, true: TrueStays, before_kwh: Floats) -> Replay:
    """Every car charges at once, and nothing holds it to a limit."""
    sessions, stays = true.sessions, len(true.sessions)
    came, left = (
        (at - day.start) / QUARTER_SECONDS for at in (sessions.plug_in, sessions.plug_out)
    )
    full = came.clip(0) + 4 * (sessions.energy_kwh - before_kwh).clip(0) / true.charge_kw
    shape = stays, day.quarters
    kwh = drawn_kwh(came, np.minimum(full, left), true.charge_kw, np.arange(stays), shape)
    kwh[kwh < 1e-9] = 0
    return Replay(4 * kwh, before_kwh, before_kwh + kwh.sum(axis=1))


def first_tracks(day: DispatchDay, true: TrueStays, before_kwh: Floats) -> Tracks:
    """Of stays that were not replayed before the day. One that is full has long been resting."""
    tracks = new_tracks(np.maximum(true.sessions.plug_in, day.start), before_kwh)
    tracks["idle_seconds"] = HOUR_SECONDS * (before_kwh >= true.sessions.energy_kwh.clip(1e-9))
    return tracks


def replay(
    day: DispatchDay,
    true: TrueStays,
    before_kwh: Floats,
    position_kw: Floats,
    tracks: Tracks | None = None,
    *,
    at_once: bool = False,
) -> Replay:
    """A car is full when it has its logged energy, and goes at its logged time, full or not.

    `tracks` are those that the day before ended with. With `at_once` the day has no position.
    """
    if not day.policy.steering:
        return unsteered(day, true, before_kwh)
    sessions = true.sessions
    step = day.step(day.drivers.stays(sessions, true.site, true.charge_kw), at_once=at_once)
    tracks = first_tracks(day, true, before_kwh) if tracks is None else tracks.copy()
    cars = Plugged.obedient(np.arange(len(sessions)), tracks)
    truth = Truth(sessions.plug_out, sessions.energy_kwh, true.charge_kw, before_kwh.copy())
    load_kw = np.zeros((day.quarters, len(sessions)))
    markets = _as_seen(day, true, load_kw, day.markets(position_kw))
    for quarter, (rows, _, kwh) in enumerate(run(step, markets, cars, truth, day.start)):
        load_kw[quarter, rows] = 4 * kwh
    return Replay(load_kw.T, before_kwh, truth.taken_kwh, tracks)


def _as_seen(
    day: DispatchDay, true: TrueStays, load_kw: Floats, markets: list[MarketView]
) -> Iterator[MarketView]:
    """Each quarter-hour's view, with the peaks in `load_kw`, which is filled as the day goes on.

    A live meter reports so often that steering follows the building within the quarter-hour.
    """
    if not (plan := day.drivers.sites):
        yield from markets
        return
    sites = len(plan.top_kw)
    drawn_kw, read_kw = np.full((2, sites, day.quarters), np.nan)
    if day.policy.live_meters and true.building_kw is not None:
        read_kw = true.building_kw
    other_kw = stated_or(read_kw, plan.building.usual_kw[:, : day.quarters])
    for quarter, market in enumerate(markets):
        now = day.start + quarter * QUARTER_SECONDS
        yield day.seen(market, now, drawn_kw, read_kw[:, quarter], np.full(sites, now))
        chargers_kw = totals(true.site % sites, load_kw[quarter], sites)
        drawn_kw[:, quarter] = chargers_kw + other_kw[:, quarter]
