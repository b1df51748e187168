"""Running the dispatcher forward: over a day of the log, or over the next hour of real cars."""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats, Ints, totals
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.day import DispatchDay
from aggregator.dispatch.dispatcher import Decision
from aggregator.dispatch.drivers import Stays
from aggregator.dispatch.loads import rationed, rationed_in_all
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
    sessions, fleet, limit_kw = true.sessions, day.drivers.fleet, day.drivers.limit_kw
    dispatcher = day.dispatcher(day.drivers.stays(sessions, true.site, true.charge_kw))
    came, left = (
        dispatcher.beliefs.quarter(sessions.plug_in),
        dispatcher.beliefs.quarter(sessions.plug_out),
    )
    can_give, round_trip = (
        fleet.discharge_kw[sessions.vehicle] > 0,
        fleet.efficiency[sessions.vehicle] ** 2,
    )
    taken_kwh, load_kw = before_kwh.copy(), np.zeros((day.quarters, len(sessions)))
    for quarter, market in enumerate(day.markets(position_kw)):
        lacking_kwh = sessions.energy_kwh - taken_kwh
        is_here = (left > quarter) & (came < quarter + 1) & ((lacking_kwh > _FULL_KWH) | can_give)
        steered, new = (
            np.flatnonzero(is_here & (came <= quarter)),
            np.flatnonzero(is_here & (came > quarter)),
        )
        drawn_kwh = (
            load_kw[np.searchsorted(market.period, market.period[quarter]) : quarter].sum() / 4
        )
        plugged = Plugged.obedient(steered, taken_kwh[steered])
        power_kw = dispatcher.decide(market, plugged, float(quarter), drawn_kwh).power_kw

        # Until its first limit a car charges at once, as far as its site and the feeder have room.
        new, charging_kw = new[np.argsort(came[new], kind="stable")], power_kw.clip(0)
        room_kw = limit_kw - totals(true.site[steered] % len(limit_kw), charging_kw, len(limit_kw))
        new_kw = rationed(
            true.charge_kw[new] * (lacking_kwh[new] > _FULL_KWH), true.site[new], room_kw
        )
        new_kw = rationed_in_all(new_kw, day.terms.feeder_kw - charging_kw.sum())

        rows = np.r_[steered, new]
        hours = (np.minimum(left[rows], quarter + 1) - np.maximum(came[rows], quarter)) / 4
        kwh = np.minimum(np.r_[power_kw, new_kw] * hours, lacking_kwh[rows].clip(0))
        load_kw[quarter, rows] = kwh * 4
        taken_kwh[rows] += np.where(kwh > 0, kwh, kwh / round_trip[rows])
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
