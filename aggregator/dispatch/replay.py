"""Running the dispatcher forward: over a day of the log, or over the next hour of real cars."""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.day import DispatchDay
from aggregator.dispatch.dispatcher import Decision
from aggregator.dispatch.drivers import Stays
from aggregator.dispatch.offers import Plugged
from aggregator.fleet.log import Sessions

_FULL_KWH = 1e-9


@dataclass(frozen=True)
class TrueStays:
    """The sessions that touch a day as they really went, which the dispatcher never sees."""

    sessions: Sessions
    site: Ints
    charge_kw: Floats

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


def unsteered(day: DispatchDay, true: TrueStays, before_kwh: Floats) -> Replay:
    """Every car charges at once, and nothing holds it to a limit."""
    edges = day.start + QUARTER_SECONDS * np.arange(day.quarters + 1)
    sessions = true.sessions
    since = np.maximum(sessions.plug_in, day.start)
    hours = (np.minimum(sessions.plug_out[:, None], edges) - since[:, None]).clip(0) / 3600
    taken_kwh = np.minimum(
        hours * true.charge_kw[:, None], (sessions.energy_kwh - before_kwh).clip(0)[:, None]
    )
    return Replay(np.diff(taken_kwh) * 4, before_kwh, before_kwh + taken_kwh[:, -1])


def replay(day: DispatchDay, true: TrueStays, before_kwh: Floats, position_kw: Floats) -> Replay:
    """A car is full when it has its logged energy, and goes at its logged time, full or not."""
    if not day.policy.steering:
        return unsteered(day, true, before_kwh)
    sessions, fleet = true.sessions, day.drivers.fleet.take(true.sessions.vehicle)
    dispatcher = day.dispatcher(day.drivers.stays(sessions, true.site, true.charge_kw))
    came, left = map(dispatcher.beliefs.quarter, (sessions.plug_in, sessions.plug_out))
    free_hours = (np.minimum(day.drivers.first_limit(came), left) - came) / 4
    taken_kwh, load_kw = before_kwh.copy(), np.zeros((day.quarters, len(sessions)))
    for quarter, market in enumerate(day.markets(position_kw)):
        lacking_kwh = (sessions.energy_kwh - taken_kwh).clip(0)
        can_act = (lacking_kwh > _FULL_KWH) | (fleet.discharge_kw > 0)
        rows = np.flatnonzero((left > quarter) & (came < quarter + 1) & can_act)
        is_new, hours = (
            came[rows] > quarter,
            (np.minimum(left[rows], quarter + 1) - came[rows].clip(quarter)) / 4,
        )
        # Until its first limit a car charges at once, as far as its site and the feeder have room.
        first_hours = free_hours[rows] * is_new
        free_kwh = np.minimum(first_hours * true.charge_kw[rows], lacking_kwh[rows])
        plugged = Plugged.obedient(rows, taken_kwh[rows] + free_kwh)
        drawn_kwh = (
            load_kw[np.searchsorted(market.period, market.period[quarter]) : quarter].sum() / 4
        )
        power_kw = dispatcher.decide(market, plugged, float(quarter), drawn_kwh).power_kw
        kwh = power_kw * (hours - first_hours)
        if is_new.any():
            first_kw = dispatcher.in_spare_room(
                np.where(is_new, true.charge_kw[rows], power_kw), rows, is_new
            )
            kwh[is_new] += first_kw * first_hours[is_new]
            kwh[is_new] = np.minimum(kwh[is_new], first_kw * hours[is_new])
        kwh = np.minimum(kwh, lacking_kwh[rows])
        load_kw[quarter, rows] = kwh * 4
        taken_kwh[rows] += np.where(kwh > 0, kwh, kwh / fleet.efficiency[rows] ** 2)
    return Replay(load_kw.T, before_kwh, taken_kwh)


def look_ahead(
    day: DispatchDay,
    stays: Stays,
    plugged: Plugged,
    position_kw: Floats,
    moment: float,
    drawn_kwh: float,
    quarters: int,
) -> Decision:
    """Power by stay and quarter-hour, from `moment` on, if nobody came, left or turned out full."""
    dispatcher, markets = day.dispatcher(stays), day.markets(position_kw)
    now = (moment - day.start) / QUARTER_SECONDS
    market, round_trip = (
        markets[int(now)],
        day.drivers.fleet.efficiency[stays.vehicle[plugged.rows]] ** 2,
    )
    decisions = []
    for quarter in range(int(now), int(now) + quarters):
        decisions.append(dispatcher.decide(market, plugged, now, drawn_kwh))
        kwh = decisions[-1].power_kw * (quarter + 1 - now) / 4
        plugged = plugged._replace(
            taken_kwh=plugged.taken_kwh + np.where(kwh > 0, kwh, kwh / round_trip)
        )
        now, drawn_kwh = (
            quarter + 1.0,
            (drawn_kwh + kwh.sum()) * (market.period[quarter + 1] == market.period[quarter]),
        )
    return Decision(np.column_stack([each.power_kw for each in decisions]), decisions[0].urgency)
