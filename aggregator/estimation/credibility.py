"""How each driver's `expects` have held: how long they really stayed, and what they really took.

Each is a histogram of what happened over what was said. A driver's own is drawn towards the
fleet's, and the fleet's towards doubt, so trust has to be earned and is soon lost.
"""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.calendar import DAY_SECONDS
from aggregator.fleet.declarations import replaced_at
from aggregator.fleet.log import Declarations, Sessions, Statement
from aggregator.fleet.screening import timeline

_STAY_SHARES = np.linspace(0, 1, 21)
_ENERGY_SHARES = np.r_[np.linspace(0.05, 2, 40), np.inf]
# Leaving this much early, or taking this share more, is still as was said.
_GRACE_SECONDS, _GRACE_SHARE = 300, 0.02
# How often a driver may do worse than is counted on.
_RISK = 0.05
# How many statements the fleet's record is worth for a driver, and doubt for the fleet.
_FLEET_PRIOR, _DOUBT_PRIOR = 4.0, 2.0
# An energy is exact if the least that the driver takes is this share of the most.
_EXACT_SHARE = 0.85
# A driver who may take this many times the stated energy has said nothing of the most.
_MOST_AMPLE = 1.5
_HALF_LIFE_DAYS = 30


@dataclass(frozen=True)
class Credibility:
    """By vehicle, as shares of what it states."""

    # Of the time until the stated departure, what it can be counted on to stay.
    sure_stay: Floats
    # Of the stated energy: what it usually takes, and what is nearly always enough, or infinity.
    usual_energy: Floats
    ample_energy: Floats
    is_energy_exact: Bools
    # It states a departure that holds for most of its stays, and an exact energy too.
    tells_departure: Bools
    tells_energy: Bools

    @classmethod
    def untried(cls, vehicles: int) -> "Credibility":
        no, one = np.zeros(vehicles, dtype=bool), np.ones(vehicles)
        return cls(0 * one, one, np.inf * one, no, no, no)

    @classmethod
    def learned(cls, vehicles: int, sessions: Sessions, said: Declarations) -> "Credibility":
        ended = sessions.take(~sessions.is_open)
        weight = 0.5 ** (
            (ended.plug_out.max(initial=0) - ended.plug_out) / DAY_SECONDS / _HALF_LIFE_DAYS
        )
        half = totals(ended.vehicle, weight, vehicles) / 2
        rows, said = _last_words(ended, said)
        ended, weight = ended.take(rows), weight[rows]

        since = np.maximum(ended.plug_in, said.start)
        stayed = (ended.plug_out + _GRACE_SECONDS - since) / (said.end - since)
        cell = np.searchsorted(_STAY_SHARES, stayed, "right") - 1
        stays = _cumulative(vehicles, ended.vehicle, cell, weight, len(_STAY_SHARES))
        sure_stay = _STAY_SHARES[(stays < _RISK).sum(axis=1)]

        has_kwh = said.energy_kwh > 0
        taken = ended.energy_kwh[has_kwh] / said.energy_kwh[has_kwh]
        cell, teller = np.searchsorted(_ENERGY_SHARES, taken - _GRACE_SHARE), ended.vehicle[has_kwh]
        energies = _cumulative(vehicles, teller, cell, weight[has_kwh], len(_ENERGY_SHARES))
        least, usual, ample = (
            _ENERGY_SHARES[(energies < chance).sum(axis=1)] for chance in (_RISK, 0.5, 1 - _RISK)
        )
        ample = np.where(ample < _MOST_AMPLE, ample, np.inf)
        is_exact = np.isfinite(ample) & (least >= _EXACT_SHARE * ample)
        tells = (sure_stay == 1) & (totals(ended.vehicle, weight, vehicles) > half)
        tells_energy = tells & is_exact & (totals(teller, weight[has_kwh], vehicles) > half)
        return cls(sure_stay, usual.clip(max=2), ample, is_exact, tells, tells_energy)


def _last_words(ended: Sessions, said: Declarations) -> tuple[Ints, Declarations]:
    """The sessions that ended under an `expects`, and those statements."""
    begins, ends = np.maximum(said.start, said.declared_at), np.minimum(said.end, replaced_at(said))
    in_force = Sessions(said.vehicle, begins, ends, said.energy_kwh).take(begins < ends)
    said = said.take(begins < ends)
    (came, left), (since, until) = timeline(ended), timeline(in_force)
    first, stop = np.searchsorted(left, since, "right"), np.searchsorted(came, until)
    last = np.full(len(ended), -1)
    for later in range((stop - first).max(initial=0)):
        meets = np.flatnonzero(first + later < stop)
        np.maximum.at(last, first[meets] + later, meets)
    rows = np.flatnonzero(np.r_[said.statement == Statement.EXPECTS, False][last])
    return rows, said.take(last[rows])


def _cumulative(vehicles: int, vehicle: Ints, cell: Ints, weight: Floats, cells: int) -> Floats:
    """By vehicle, the chance of each cell or a lower one."""
    own = totals(vehicle * cells + cell, weight, vehicles * cells).reshape(vehicles, cells)
    fleets = own.sum(axis=0) + _DOUBT_PRIOR / cells
    seen = (own + _FLEET_PRIOR * fleets / fleets.sum()).cumsum(axis=1)
    return np.asarray(seen / seen[:, -1:])
