"""What the dispatcher believes of each stay at a given moment: statements first, then habits."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.drivers import Drivers, Stays
from aggregator.dispatch.layout import FIRM_EUR_PER_KWH, Cars
from aggregator.estimation.stays import WANT_POINTS
from aggregator.fleet.log import Statement

# Times the usual penalty: for a driver who has said when they leave, and for one who may find
# less charge than they came with.
_STATED_CAUTION, _V2G_CAUTION = 3.0, 1.5
# A declared need is met this much early behind a site's limit, where lost time cannot be made up.
_SITE_MINUTES = 60
# The penalty is for prices that span this much, in EUR/kWh. It grows with the temptation to wait.
_USUAL_SPAN, _LEAST_SPAN = 0.1, 0.04


class Belief(NamedTuple):
    """Some stays at one moment. Times are in quarter-hours."""

    cars: Cars
    # What each is expected to take yet.
    rest_kwh: Floats
    # What it must have by `due`, whatever that costs.
    owed_kwh: Floats
    due: Floats
    # Nothing says that it can wait, or its time has passed.
    is_hurried: Bools


class _Declared(NamedTuple):
    """By stay, and NaN where nothing is declared."""

    plugged_until: Floats
    away_from: Floats
    needed_by: Floats
    needed_kwh: Floats


class Beliefs:
    """The tables for some stays, over so many quarter-hours from `start`."""

    def __init__(self, drivers: Drivers, stays: Stays, start: float, quarters: int) -> None:
        self.drivers, self.stays, self._start = drivers, stays, start
        habits, vehicle = drivers.habits, stays.vehicle
        self.fleet = fleet = drivers.fleet.take(vehicle)
        self._staying = habits.staying(vehicle, stays.plug_in, start, quarters)
        self._wanting, self._top_kwh = habits.wanting[vehicle], habits.top_kwh[vehicle]
        self._is_known = habits.is_known[vehicle]
        self._battery_kwh = fleet.usable_kwh / fleet.efficiency
        self._can_give = np.isfinite(stays.stated_kwh) & (fleet.discharge_kw > 0)
        self._stated_out = self.quarter(stays.stated_out)
        self._ready = self.quarter(drivers.ready_at(vehicle, stays.plug_in))

    def quarter(self, seconds: Floats) -> Floats:
        return (seconds - self._start) / QUARTER_SECONDS

    def at(self, rows: Ints, now: Floats, taken_kwh: Floats, eur_per_kwh: Floats) -> Belief:
        """Those stays at those times, having taken so much, with these prices ahead."""
        said, fleet = self.declared(rows, now), self.fleet
        sure, gone, is_hurried = self._times(rows, now, said)
        lacking_kwh = (self.stays.stated_kwh[rows] - taken_kwh).clip(0)
        # To be sure that a car is ready, an unknown need has to be taken for a whole battery.
        owed_kwh = np.fmin(lacking_kwh, self._battery_kwh[rows] - taken_kwh)
        owed_kwh = np.fmax(owed_kwh, lacking_kwh)
        due = np.fmin(self._ready[rows], np.where(lacking_kwh >= 0, gone, np.inf))
        if (is_needed := said.needed_kwh > taken_kwh + 1e-9).any():
            needed_kwh = np.where(is_needed, said.needed_kwh - taken_kwh, np.nan)
            is_first = is_needed & ~(due <= gone)
            owed_kwh, due = np.where(is_first, needed_kwh, owed_kwh), np.where(is_first, gone, due)
            lacking_kwh = np.fmax(lacking_kwh, np.where(lacking_kwh >= 0, np.nan, needed_kwh))

        can_give, is_stated = self._can_give[rows] & ~is_hurried, (sure >= gone) & ~is_hurried
        caution = self.drivers.policy.left_behind_eur_per_kwh * np.where(
            is_stated, _STATED_CAUTION, np.where(can_give, _V2G_CAUTION, 1)
        )
        caution *= _price_span(eur_per_kwh) / _USUAL_SPAN
        # Leaving energy behind is never the cheap way out: not now, and not after a later sale.
        dearest = eur_per_kwh[int(now.min(initial=len(eur_per_kwh) - 1)) :].max()
        price = np.where(can_give, dearest, eur_per_kwh[now.astype(np.int64)]).clip(0)
        cars = Cars(
            rows,
            now,
            sure,
            gone,
            in_kwh=self.stays.charge_kw[rows] / 4,
            out_kwh=fleet.discharge_kw[rows] / 4 * can_give,
            taken_kwh=taken_kwh,
            lacking_kwh=lacking_kwh,
            spare_kwh=self._battery_kwh[rows] * can_give,
            round_trip=fleet.efficiency[rows] ** 2,
            wear_eur_per_kwh=fleet.wear_eur_per_kwh[rows] / fleet.efficiency[rows],
            penalty_eur_per_kwh=np.where(
                is_stated & (lacking_kwh >= 0), FIRM_EUR_PER_KWH, caution + price
            ),
            staying=self._staying,
            wanting=self._wanting,
            top_kwh=self._top_kwh,
        )
        rest_kwh = np.where(lacking_kwh >= 0, lacking_kwh, self._usual_rest_kwh(rows, taken_kwh))
        is_contested = is_needed & np.isfinite(self.drivers.limit_kw[self.stays.site[rows]])
        due -= np.maximum(self.drivers.policy.taper_minutes, _SITE_MINUTES * is_contested) / 15
        return Belief(cars, rest_kwh, owed_kwh, due, is_hurried)

    def _times(self, rows: Ints, now: Floats, said: _Declared) -> tuple[Floats, Floats, Bools]:
        """Until when each surely stays, when it must be done, and whether it cannot wait."""
        is_known, ready = self._is_known[rows], self._ready[rows]
        stated = np.fmin(self._stated_out[rows], said.needed_by)
        sure = np.fmax(np.fmax(stated, said.plugged_until), now)
        gone = np.fmin(np.fmin(stated, said.away_from), np.fmin(ready, np.inf))
        # Without habits to go by, a car waits only as long as it was said to stay.
        gone = np.where(is_known, gone, np.minimum(gone, np.fmax(sure, ready)))
        is_hurried = gone <= now
        gone = np.where(is_hurried, np.floor(now) + 1, gone)
        return np.where(is_known & ~is_hurried, sure, gone), gone, is_hurried

    def _usual_rest_kwh(self, rows: Ints, taken_kwh: Floats) -> Floats:
        point = (taken_kwh / self._top_kwh[rows] * (WANT_POINTS - 1)).astype(np.int64)
        rest_kwh: Floats = self._rest_table[rows, point.clip(0, WANT_POINTS - 1)]
        return rest_kwh

    @cached_property
    def _rest_table(self) -> Floats:
        """What a car that is not yet full at each point of its curve still wants, on average."""
        beyond = self._wanting[:, ::-1].cumsum(axis=1)[:, ::-1] / (self._wanting + 1e-9)
        return np.asarray((beyond - 0.5).clip(0.5) * self._top_kwh[:, None] / (WANT_POINTS - 1))

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        """Each stay with each declaration of its vehicle."""
        said = self.drivers.declarations.vehicle
        order = np.argsort(said, kind="stable")
        first, stop = (
            np.searchsorted(said[order], self.stays.vehicle, s) for s in ("left", "right")
        )
        stay = np.repeat(np.arange(len(first)), stop - first)
        return stay, order[np.arange(len(stay)) + (stop - np.cumsum(stop - first))[stay]]

    def declared(self, rows: Ints, now: Floats) -> _Declared:
        """What was declared by then. Of two of a kind, or two that clash, the later holds."""
        if not len(self._pairs[0]):
            return _Declared._make(np.full((4, len(rows)), np.nan))
        said, (stay, index) = self.drivers.declarations, self._pairs
        moment = np.full(len(self.stays), np.nan)
        moment[rows] = now
        start, end, moment = self.quarter(said.start), self.quarter(said.end), moment[stay]
        is_made = self.quarter(said.declared_at)[index] <= moment
        is_on = (start[index] <= moment) & (moment < end[index])

        def latest(statement: Statement, applies: Bools) -> Ints:
            found = np.full(len(self.stays), -1)
            chosen = is_made & applies & (said.statement == statement)[index]
            np.maximum.at(found, stay[chosen], index[chosen])
            return found[rows]

        plugged, needs = latest(Statement.PLUGGED, is_on), latest(Statement.NEEDS, is_on)
        away = latest(Statement.AWAY, start[index] > moment)
        start, end, kwh = (np.r_[each, np.nan] for each in (start, end, said.energy_kwh))
        away_from = start[away]
        for later in (plugged, needs):
            away_from = np.where(later > away, np.maximum(away_from, end[later]), away_from)
        return _Declared(end[plugged], away_from, end[needs], kwh[needs])


def _price_span(eur_per_kwh: Floats) -> float:
    """From the cheapest tenth of the time to the dearest."""
    ordered, tenth = np.sort(eur_per_kwh), len(eur_per_kwh) // 10
    return max(float(ordered[-1 - tenth] - ordered[tenth]), _LEAST_SPAN)
