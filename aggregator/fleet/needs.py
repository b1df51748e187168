"""What cars needed when they left before they were full, and so logged only a lower bound.

The square root of a vehicle's need is taken to be normal, with a mean and a spread of its own. Both
are fitted to all of its sessions, those that were cut short as censored values (a Tobit model).
"""

from dataclasses import replace
from math import erfc, pi, sqrt

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS
from aggregator.fleet.log import Sessions

_HALF_LIFE_DAYS = 30
# How many of a vehicle's sessions the first guess at its mean is worth, and the fleet's spread.
_MEAN_PRIOR, _SPREAD_PRIOR = 1.0, 8.0
# A root's spread over its mean, until the log shows it. The need's own is twice that.
_USUAL_SPREAD = 0.15
_STEPS = 8
# A vehicle that has left short this many times in a row is judged by its last year as well.
_STARVED_SESSIONS = 12
MEMORY_SECONDS = 365 * DAY_SECONDS

_Z = np.linspace(-8, 30, 1901)
_LOG_TAIL = np.log([erfc(z / sqrt(2)) / 2 for z in _Z])
_HAZARD = np.exp(-(_Z**2) / 2 - _LOG_TAIL) / sqrt(2 * pi)


def starved_vehicles(sessions: Sessions) -> Ints:
    """Those that went so long without leaving full that these sessions may not show their need."""
    vehicle, run = sessions.vehicle, _STARVED_SESSIONS
    cut = np.flatnonzero(sessions.is_cut_short)
    first, last = cut[: 1 - run], cut[run - 1 :]
    return np.unique(vehicle[first[(last - first < run) & (vehicle[first] == vehicle[last])]])


def as_needed(
    sessions: Sessions, earlier: Sessions, charge_kw: Floats, battery_kwh: Floats
) -> Sessions:
    """The sessions with their needs for energies. `earlier` ones speak for starved vehicles.

    None needed more than it could have taken unsteered: by its charger, and its battery if known.
    """
    is_remembered = np.isin(earlier.vehicle, starved_vehicles(sessions))
    seen = Sessions.joined([sessions, earlier.take(is_remembered)])
    hours = (seen.plug_out - seen.plug_in) / HOUR_SECONDS
    most_kwh = np.fmin(charge_kw[seen.vehicle] * hours, battery_kwh[seen.vehicle])
    return replace(sessions, energy_kwh=needed_kwh(seen, most_kwh)[: len(sessions)])


def needed_kwh(sessions: Sessions, most_kwh: Floats) -> Floats:
    """Each session's energy, or if it was cut short, the mean need given that it was higher."""
    is_bound = sessions.is_cut_short & (sessions.energy_kwh < most_kwh)
    energy_kwh = sessions.energy_kwh.copy()
    if not is_bound.any():
        return energy_kwh
    ended = ~sessions.is_open
    age_days = (sessions.plug_out[ended].max() - sessions.plug_out[ended]) / DAY_SECONDS
    root, weight = np.sqrt(energy_kwh.clip(0)), 0.5 ** (age_days / _HALF_LIFE_DAYS)
    fitted = _fitted(sessions.vehicle[ended], root[ended], is_bound[ended], weight)
    mean, spread = (each[sessions.vehicle[is_bound]] for each in fitted)
    expected_kwh = _mean_square_above(mean, spread, root[is_bound], np.sqrt(most_kwh[is_bound]))
    energy_kwh[is_bound] = expected_kwh.clip(energy_kwh[is_bound], most_kwh[is_bound])
    return energy_kwh


def _fitted(vehicle: Ints, root: Floats, is_bound: Bools, weight: Floats) -> tuple[Floats, Floats]:
    """Each vehicle's most likely mean and spread, by Newton steps in turn."""
    size = int(vehicle.max()) + 1
    # The first guess rests on what was logged, so that bounds alone cannot raise it without end.
    logged, seen = totals(vehicle, weight * root), totals(vehicle, weight)
    count, total, squares = (totals(vehicle, weight * ~is_bound * root**n) for n in range(3))
    newcomers = (logged + 2 * logged.sum() / seen.sum()) / (seen + 2)
    guess = np.max([logged / seen.clip(1e-9), total / count.clip(1e-9), newcomers], axis=0) + 1e-3
    vehicle, bound, weight = vehicle[is_bound], root[is_bound], weight[is_bound]

    mean, spread = guess, _USUAL_SPREAD * guess
    for _ in range(_STEPS):
        z = (bound - mean[vehicle]) / spread[vehicle]
        hazard = np.interp(z, _Z, _HAZARD)
        # A bound far above the mean says as much as a value, and one far below it nothing.
        says = weight * (hazard * (hazard - z)).clip(0, 1)
        known = count + totals(vehicle, says, size)
        strayed = squares - 2 * mean * total + count * mean**2
        strayed += spread**2 * totals(vehicle, weight * hazard * z + says, size)
        pull = total - count * mean + spread * totals(vehicle, weight * hazard, size)
        mean = mean + (pull + _MEAN_PRIOR * (guess - mean)) / (known + _MEAN_PRIOR)
        fleets = ((strayed / mean**2).sum() + _USUAL_SPREAD**2) / (known.sum() + 1)
        spread = np.sqrt((strayed + _SPREAD_PRIOR * fleets * mean**2) / (known + _SPREAD_PRIOR))
    return mean, spread


def _mean_square_above(mean: Floats, spread: Floats, low: Floats, high: Floats) -> Floats:
    """E[min(X, high)² | X > low] for a normal X."""

    def beyond(edge: Floats) -> tuple[Floats, Floats]:
        z = (edge - mean) / spread
        square = mean**2 + spread**2 + spread * np.interp(z, _Z, _HAZARD) * (mean + edge)
        return np.maximum(square, edge**2), np.interp(z, _Z, _LOG_TAIL)

    (above_low, low_tail), (above_high, high_tail) = beyond(low), beyond(high)
    return np.asarray(above_low - np.exp(high_tail - low_tail) * (above_high - high**2))
