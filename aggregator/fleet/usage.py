"""From sessions to periods: when each vehicle was plugged in, and when its energy fell due."""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import HOUR_SECONDS
from aggregator.fleet.log import Sessions


@dataclass(frozen=True)
class Usage:
    """A day by vehicle and period: the share spent plugged in, and τ, taken from the battery."""

    plugged: Floats
    driving_kwh: Floats

    def take(self, rows: Ints | Bools) -> "Usage":
        return Usage(self.plugged[rows], self.driving_kwh[rows])


def known_at(sessions: Sessions, moment: float, max_open_seconds: float) -> Sessions:
    """The log as it stood at `moment`, less the open sessions that will never end.

    Those are the ones open for too long, and those whose vehicle has since plugged in again.
    """
    known = sessions.take(sessions.plug_in <= moment)
    ended = known.plug_out <= moment
    superseded = np.append(known.vehicle[1:] == known.vehicle[:-1], False)[: len(known)]
    abandoned = ~ended & (superseded | (moment - known.plug_in > max_open_seconds))
    return Sessions(
        known.vehicle,
        known.plug_in,
        np.where(ended, known.plug_out, np.nan),
        np.where(ended, known.energy_kwh, np.nan),
        np.where(ended, known.was_full, np.nan),
    ).take(~abandoned)


def touching(sessions: Sessions, start: float, end: float) -> Sessions:
    return sessions.take((sessions.plug_in < end) & ~(sessions.plug_out <= start))


def mean_power_kw(sessions: Sessions) -> Floats:
    """The charger power that each session proves; zero while it is open, or if it fed back."""
    hours = (sessions.plug_out - sessions.plug_in) / HOUR_SECONDS
    return np.nan_to_num(sessions.energy_kwh / hours).clip(0)


def beyond_chargers_kwh(sessions: Sessions, charge_kw: Floats) -> Floats:
    """How much more each session took than its vehicle's charger could give; none if unknown."""
    hours = (sessions.plug_out - sessions.plug_in) / HOUR_SECONDS
    return np.nan_to_num(sessions.energy_kwh - charge_kw[sessions.vehicle] * hours).clip(0)


def covered_share(start: Floats, end: Floats, edges: Ints) -> Floats:
    """The share of each period that lies in each span."""
    overlap = np.minimum(end[:, None], edges[1:]) - np.maximum(start[:, None], edges[:-1])
    share: Floats = overlap.clip(0) / np.diff(edges)
    return share


def due_kwh(sessions: Sessions, start: float, end: float, charge_kw: Floats) -> Floats:
    """How much of each session's energy falls due between `start` and `end`; none while it is open.

    It falls due as late as it can: on the day of plug-out as far as the charger allows, the rest
    on the day before, and so on. A session that fed back more than it took needed nothing.
    """
    power_kw = np.maximum(charge_kw[sessions.vehicle], mean_power_kw(sessions))

    def due_after(moment: float) -> Floats:
        hours = (sessions.plug_out - np.maximum(moment, sessions.plug_in)).clip(0) / HOUR_SECONDS
        return np.asarray(np.minimum(sessions.energy_kwh.clip(0), power_kw * hours))

    due: Floats = np.nan_to_num(due_after(start) - due_after(end))
    return due


def usage_on(
    sessions: Sessions, edges: Ints, charge_kw: Floats, efficiency: Floats, now: float = np.inf
) -> Usage:
    """The day whose periods have these edges. An open session lasts until `now`.

    The energy that falls due leaves the battery with the vehicle, or at the day's end.
    """
    start, end = edges[0], edges[-1]
    today = touching(sessions, start, end)
    plug_out = np.where(today.is_open, min(now, end), today.plug_out)
    shape = (len(charge_kw), len(edges) - 1)
    plugged, driving_kwh = np.zeros(shape), np.zeros(shape)
    np.add.at(plugged, today.vehicle, covered_share(today.plug_in, plug_out, edges))
    last_period = (np.searchsorted(edges, plug_out) - 1).clip(0, shape[1] - 1)
    leaving_kwh = due_kwh(today, start, end, charge_kw) * efficiency[today.vehicle]
    np.add.at(driving_kwh, (today.vehicle, last_period), leaving_kwh)
    return Usage(plugged.clip(max=1), driving_kwh)
