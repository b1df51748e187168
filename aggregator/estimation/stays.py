"""When each driver leaves and how much they take, learned from their ended sessions.

Leaving is a hazard: a rate per hour on the plug, which is the product of four tables. Two are the
fleet's, by time elapsed and time of day. Two are the driver's own corrections of those. Each is
observed over expected departures, drawn towards 1 where the log says little.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, Singles, totals
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS, ONE_DAY, QUARTER_SECONDS, Calendar
from aggregator.fleet.log import Sessions
from aggregator.fleet.vehicles import Fleet

# Points of each driver's curve of energy wanted, from nothing to the most that is plausible.
WANT_POINTS = 33
# A driver with fewer ended sessions is unknown.
_FEWEST_SESSIONS = 3

_ELAPSED_HOURS = np.array([0.5, 1, 2, 3, 4.5, 7, 11, 16, 24, 40])
# A driver's own correction is by these coarser stages: an errand, some hours, a night, parked.
_STAGE = np.digitize(np.append(0, _ELAPSED_HOURS), [3, 7, 24])
_AGES, _STAGES, _CLOCKS = len(_STAGE), int(_STAGE[-1]) + 1, 2 * 24
_LONGEST_HOURS = 72
# How many departures the prior is worth, in the fleet's tables and in a driver's.
_FLEET_PRIOR, _STAGE_PRIOR, _CLOCK_PRIOR = 8.0, 1.2, 0.5
# What a driver's hour lends to the hours beside it, and to the same hour on the other kind of day.
_NEIGHBOUR, _OTHER_KIND = 0.15, 0.25
# How many of a driver's sessions the fleet's energies are worth, and how far each is blurred.
_WANT_PRIOR, _WANT_BLUR = 1.5, 0.12
_HALF_LIFE_DAYS = 30
_SESSIONS_AT_ONCE = 40_000


@dataclass(frozen=True)
class Habits:
    """The tables. `wanting` is the chance that a session takes over each share of `top_kwh`."""

    calendar: Calendar
    is_known: Bools
    fleet_rate: Floats
    by_stage: Floats
    by_clock: Floats
    top_kwh: Floats
    wanting: Floats
    # The most that each has needed.
    most_kwh: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def learned(cls, fleet: Fleet, sessions: Sessions, calendar: Calendar) -> "Habits":
        ended = sessions.take(~sessions.is_open)
        weight = 0.5 ** (
            (ended.plug_out.max(initial=0) - ended.plug_out) / DAY_SECONDS / _HALF_LIFE_DAYS
        )
        sample = np.arange(0, len(ended), 1 + len(ended) // _SESSIONS_AT_ONCE)
        fleet_rate = _fleet_rate(_exposure(ended.take(sample), weight[sample], calendar))
        by_stage, by_clock = np.ones((len(fleet), _STAGES)), np.ones((len(fleet), _CLOCKS))
        for vehicles, rows in _whole_vehicles(ended.vehicle):
            hours = _exposure(ended.take(rows), weight[rows], calendar)
            by_stage[vehicles], by_clock[vehicles] = _own_factors(hours, fleet_rate, vehicles)
        is_known = np.bincount(ended.vehicle, minlength=len(fleet)) >= _FEWEST_SESSIONS
        wants = _wants(fleet, ended, weight, is_known)
        return cls(calendar, is_known, fleet_rate, by_stage, by_clock, *wants)

    def staying(self, vehicle: Ints, plug_in: Floats, start: float, quarters: int) -> Singles:
        """For each stay and quarter-hour from `start`, the chance of outlasting it once in it."""
        middles = start + (np.arange(quarters) + 0.5) * QUARTER_SECONDS
        clock, chance = (
            _clock(middles, self.calendar),
            np.empty((len(vehicle), quarters), np.float32),
        )
        for first in range(0, len(vehicle), 4096):
            rows = slice(first, first + 4096)
            age, own = _age(middles - plug_in[rows, None]), vehicle[rows, None]
            chance[rows] = np.exp(-self._rate(own, age, clock) / 4)
        return chance

    def leaving_per_hour(self, vehicle: Ints, plug_in: Floats, start: float, hour: Ints) -> Floats:
        """For each stay, the rate at which it ends in each of its own row of hours from `start`."""
        middles = start + (np.arange(hour.max(initial=0) + 1) + 0.5) * HOUR_SECONDS
        age, clock = _age(middles[hour] - plug_in[:, None]), _clock(middles, self.calendar)[hour]
        return self._rate(vehicle[:, None], age, clock)

    def departure(self, vehicle: Ints, plug_in: Floats, since: float, share: float) -> Floats:
        """When that share of such stays, still there at `since`, will have ended."""
        present = self.staying(vehicle, plug_in, since, 4 * _LONGEST_HOURS).cumprod(axis=1)
        moment: Floats = since + ((present > 1 - share).sum(axis=1) + 0.5) * QUARTER_SECONDS
        return moment

    def mean_kwh(self, vehicle: Ints) -> Floats:
        mean = np.trapezoid(self.wanting[vehicle], dx=1 / (WANT_POINTS - 1), axis=1)
        return np.asarray(mean * self.top_kwh[vehicle])

    def _rate(self, vehicle: Ints, age: Ints, clock: Ints) -> Floats:
        rate = self.fleet_rate[age, clock] * self.by_stage[vehicle, _STAGE[age]]
        return np.asarray(rate * self.by_clock[vehicle, clock])


class _Exposure(NamedTuple):
    """An entry for each clock hour of each stay: how long it was there, and whether it left."""

    vehicle: Ints
    age: Ints
    clock: Ints
    hours: Floats
    left: Floats


def _age(seconds: Floats) -> Ints:
    return np.searchsorted(_ELAPSED_HOURS * HOUR_SECONDS, seconds)


def _clock(seconds: Floats, calendar: Calendar) -> Ints:
    """The hour on the drivers' clock, plus 24 on a day off."""
    day, hour = np.divmod((calendar.on_wall(seconds) // HOUR_SECONDS).astype(np.int64), 24)
    first = int(day.min()) if len(day) else 0
    days = (date(1970, 1, 1) + each * ONE_DAY for each in range(first, day.max(initial=0) + 1))
    clock: Ints = hour + 24 * np.array([calendar.is_day_off(each) for each in days])[day - first]
    return clock


def _exposure(ended: Sessions, weight: Floats, calendar: Calendar) -> _Exposure:
    until = np.minimum(ended.plug_out, ended.plug_in + _LONGEST_HOURS * HOUR_SECONDS)
    first_hour = ended.plug_in // HOUR_SECONDS
    counts = (np.ceil(until / HOUR_SECONDS) - first_hour).astype(np.int64)
    row = np.repeat(np.arange(len(ended)), counts)
    hour = (first_hour - (np.cumsum(counts) - counts))[row] + np.arange(len(row))
    begin = np.maximum(hour * HOUR_SECONDS, ended.plug_in[row])
    end = np.minimum((hour + 1) * HOUR_SECONDS, until[row])
    return _Exposure(
        ended.vehicle[row],
        _age((begin + end) / 2 - ended.plug_in[row]),
        _clock(begin, calendar),
        hours=(end - begin) / HOUR_SECONDS * weight[row],
        left=(end == ended.plug_out[row]) * weight[row],
    )


def _fleet_rate(seen: _Exposure) -> Floats:
    """By age and clock: a factor for each, and then one for the pair as far as the log shows it."""
    cell, shape = seen.age * _CLOCKS + seen.clock, (_AGES, _CLOCKS)
    left, hours = (
        totals(cell, each, _AGES * _CLOCKS).reshape(shape) for each in (seen.left, seen.hours)
    )
    overall = (left.sum() + 1) / (hours.sum() + 8)
    by_age, by_clock = np.ones((_AGES, 1)), np.ones(_CLOCKS)
    for _ in range(4):
        by_clock = _shrunk(left.sum(axis=0), (overall * hours * by_age).sum(axis=0), 0.2)
        by_age = _shrunk(left.sum(axis=1), (overall * hours * by_clock).sum(axis=1), 0.2)[:, None]
    rate = overall * by_age * by_clock
    return np.asarray(rate * _shrunk(left, rate * hours, _FLEET_PRIOR))


def _own_factors(seen: _Exposure, fleet_rate: Floats, vehicles: slice) -> tuple[Floats, Floats]:
    count, own = vehicles.stop - vehicles.start, seen.vehicle - vehicles.start
    cell, shape = (
        (own * _STAGES + _STAGE[seen.age]) * _CLOCKS + seen.clock,
        (count, _STAGES, _CLOCKS),
    )
    left, expected = (
        totals(cell, each, count * _STAGES * _CLOCKS).reshape(shape)
        for each in (seen.left, seen.hours * fleet_rate[seen.age, seen.clock])
    )
    left_by_clock, by_clock = _blurred(left.sum(axis=1)), np.ones((count, _CLOCKS))
    for _ in range(3):
        by_stage = _shrunk(
            left.sum(axis=2), np.einsum("vsc,vc->vs", expected, by_clock), _STAGE_PRIOR
        )
        by_clock = _shrunk(
            left_by_clock, _blurred(np.einsum("vsc,vs->vc", expected, by_stage)), _CLOCK_PRIOR
        )
    return by_stage, by_clock


def _blurred(by_clock: Floats) -> Floats:
    hours = by_clock.reshape(-1, 2, 24)
    hours = hours + _NEIGHBOUR * (np.roll(hours, 1, axis=2) + np.roll(hours, -1, axis=2))
    return (hours + _OTHER_KIND * hours[:, ::-1]).reshape(by_clock.shape)


def _shrunk(observed: Floats, expected: Floats, prior: float) -> Floats:
    return (observed + prior) / (expected + prior)


def _whole_vehicles(vehicle: Ints) -> Iterator[tuple[slice, Ints]]:
    """Batches of vehicles, and the rows of their sessions."""
    starts = np.unique(np.searchsorted(vehicle, vehicle[::_SESSIONS_AT_ONCE]))
    for first, stop in zip(starts, np.r_[starts[1:], len(vehicle)], strict=False):
        yield slice(vehicle[first], vehicle[stop - 1] + 1), np.arange(first, stop)


def _wants(fleet: Fleet, ended: Sessions, weight: Floats, is_known: Bools) -> tuple[Floats, ...]:
    """Each driver's own energies, blurred, and the fleet's. An unknown one may fill the battery."""
    energy_kwh, most_kwh = ended.energy_kwh.clip(1e-3), np.zeros(len(fleet))
    np.maximum.at(most_kwh, ended.vehicle, energy_kwh)
    ordered_kwh, battery_kwh = np.sort(energy_kwh), fleet.usable_kwh / fleet.efficiency
    large_kwh = ordered_kwh[int(0.98 * len(ended))] if len(ended) else np.inf
    top_kwh = np.where(is_known, np.maximum(1.5 * most_kwh, large_kwh), battery_kwh)
    top_kwh = np.maximum(np.minimum(top_kwh, battery_kwh), 1.1 * most_kwh)

    shares = np.linspace(0, 1, WANT_POINTS)
    middles = (shares[1:] + shares[:-1]) / 2
    cell = (energy_kwh / top_kwh[ended.vehicle] * len(middles)).astype(np.int64)
    own = totals(ended.vehicle * len(middles) + cell, weight, len(fleet) * len(middles))
    beyond = 1 / (1 + (shares / middles[:, None]) ** (1.7 / _WANT_BLUR))
    anyones = 1 - np.searchsorted(ordered_kwh, top_kwh[:, None] * shares) / max(len(ended), 1)
    prior = 0.9 * anyones + 0.1 * (1 - shares)
    wanting = own.reshape(-1, len(middles)) @ beyond + _WANT_PRIOR * prior
    return top_kwh, wanting / wanting[:, :1], most_kwh
