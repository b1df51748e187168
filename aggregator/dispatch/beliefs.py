"""What the dispatcher believes of each stay at a given moment: its habits, and what was stated."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.drivers import Drivers, Stays
from aggregator.dispatch.evidence import SLOW_SHARE
from aggregator.dispatch.layout import FIRM_EUR_PER_KWH, NO_FEES, Cars
from aggregator.dispatch.promises import Needs, Promises
from aggregator.estimation.credibility import Credibility
from aggregator.estimation.stays import WANT_POINTS

# Times the usual penalty: for a driver who has said when they leave, and for one who may find
# less charge than they came with.
_STATED_CAUTION, _V2G_CAUTION = 3.0, 1.5
# A declared need is met this much early. Behind a limit, lost time cannot be made up.
_EARLY_MINUTES, _EARLY_BEHIND_LIMIT_MINUTES = 15, 60
# The penalty is for prices that span this much, in EUR/kWh. It grows with the temptation to wait.
_USUAL_SPAN, _LEAST_SPAN = 0.1, 0.04


class Belief(NamedTuple):
    """Some stays at one moment. Times are in quarter-hours."""

    cars: Cars
    # What each is expected to take yet, and the part of that which is promised by `cars.due`.
    rest_kwh: Floats
    promised_kwh: Floats
    # Nothing says that it can wait, or its time has passed.
    is_hurried: Bools
    # What was stated of its departure: not before the first, and not after the second.
    stays_until: Floats
    leaves_by: Floats
    # The next time by which it is to be ready, and what was declared as needed by then.
    deadline: Floats
    declared_kwh: Floats

    def take(self, rows: Ints) -> "Belief":
        return Belief._make([self.cars.take(rows), *(column[rows] for column in self[1:])])


class _Word(NamedTuple):
    """What `ready_by` and the driver's `expects` come to, for some stays. NaN where nothing."""

    ready: Floats
    stays_until: Floats
    # The session's energy: if it is as good as known, as expected, and to make sure of.
    exact_kwh: Floats
    usual_kwh: Floats
    ample_kwh: Floats


class Beliefs:
    """The tables for some stays, over so many quarter-hours from `start`."""

    def __init__(self, drivers: Drivers, stays: Stays, start: float, quarters: int) -> None:
        self.drivers, self.stays, self.start = drivers, stays, start
        habits, vehicle = drivers.habits, stays.vehicle
        self.fleet = fleet = drivers.fleet.take(vehicle)
        self.is_known, self.usual_kwh = habits.is_known[vehicle], habits.mean_kwh(vehicle)
        self.is_limited = drivers.connection.is_limited(stays.site)
        self.shares_room, self._fee = self.is_limited, NO_FEES
        if plan := drivers.sites:
            self.shares_room = self.is_limited | plan.has_target[stays.site]
            self._fee = plan.mean_fee_eur_per_kwh if plan.fee_eur_per_kwh.any() else NO_FEES
        self.can_give = np.isfinite(stays.stated_kwh) & (fleet.discharge_kw > 0)
        self._battery_kwh = fleet.usable_kwh / fleet.efficiency
        # The most that its log shows, or for an unknown driver, a whole battery.
        self.plausible_kwh = np.where(self.is_known, habits.most_kwh[vehicle], self._battery_kwh)
        self._staying = habits.staying(vehicle, stays.plug_in, start, quarters)
        self._wanting, self._top_kwh = habits.wanting[vehicle], habits.top_kwh[vehicle]
        self._stated_out = self.quarter(stays.stated_out)
        self._ready = self.quarter(drivers.ready_at(vehicle, stays.plug_in))
        self._promises = Promises(drivers.declarations, vehicle, stays.plug_in, start)

    def quarter(self, seconds: Floats) -> Floats:
        return (seconds - self.start) / QUARTER_SECONDS

    def at(
        self, rows: Ints, now: Floats, taken_kwh: Floats, able_kw: Floats, eur_per_kwh: Floats
    ) -> Belief:
        """Those stays at those times, having taken so much, with these prices ahead."""
        fleet, is_known, word = self.fleet, self.is_known[rows], self._word(rows, now, taken_kwh)
        said, ready = self._promises.presence(rows, now), word.ready
        stated = np.fmin(self._stated_out[rows], said.needed_by)
        stays_until = np.fmax(np.fmax(stated, said.plugged_until), np.fmax(word.stays_until, now))
        gone = np.fmin(np.fmin(stated, said.away_from), np.inf)
        leaves_by = np.where(gone > now, gone, np.inf)
        needs = self._needs(rows, now, taken_kwh, able_kw, stays_until, leaves_by)
        floor_kwh = (needs.floor_kwh - taken_kwh).clip(0)
        # NaN where the need is unknown.
        lacking_kwh = np.maximum(word.exact_kwh - taken_kwh, floor_kwh)
        is_told = lacking_kwh >= 0
        gone = np.where(is_told | ~is_known, np.fmin(gone, ready), gone)
        # Without habits to go by, a car waits only as long as it was said to stay.
        gone = np.where(is_known, gone, np.minimum(gone, np.fmax(stays_until, ready)))
        is_hurried = np.fmin(np.minimum(gone, needs.due), ready) <= now
        usual_kwh = np.fmax(self._usual_rest_kwh(rows, taken_kwh), word.usual_kwh - taken_kwh)
        rest_kwh = np.where(is_told, lacking_kwh, np.maximum(usual_kwh, floor_kwh))
        owed_kwh, promised_kwh, due, pace_kwh = self._most_pressing(
            rows, taken_kwh, able_kw / 4, needs, word, lacking_kwh, rest_kwh, gone
        )
        gone = np.where(is_hurried, np.floor(now) + 1, gone)
        sure = np.where(is_known & ~is_hurried, stays_until, gone)

        can_give, is_stated = self.can_give[rows] & ~is_hurried, (sure >= gone) & ~is_hurried
        caution = self.drivers.policy.left_behind_eur_per_kwh * np.where(
            is_stated, _STATED_CAUTION, np.where(can_give, _V2G_CAUTION, 1)
        )
        caution *= _price_span(eur_per_kwh) / _USUAL_SPAN
        # Leaving energy behind is never the cheap way out: not now, and not after a later sale.
        dearest = eur_per_kwh[int(now.min(initial=len(eur_per_kwh) - 1)) :].max()
        price = np.where(can_give, dearest, eur_per_kwh[now.astype(np.int64)]).clip(0)
        if len(self._fee):
            price = price + self._fee.max(axis=1).clip(0)[self.stays.site[rows]]
        cars = Cars(
            rows,
            now,
            sure,
            gone,
            in_kwh=able_kw / 4,
            out_kwh=fleet.discharge_kw[rows] / 4 * can_give,
            taken_kwh=taken_kwh,
            lacking_kwh=lacking_kwh,
            spare_kwh=self._battery_kwh[rows] * can_give,
            round_trip=fleet.efficiency[rows] ** 2,
            wear_eur_per_kwh=fleet.wear_eur_per_kwh[rows] / fleet.efficiency[rows],
            penalty_eur_per_kwh=np.where(is_stated & is_told, FIRM_EUR_PER_KWH, caution + price),
            floor_kwh=floor_kwh,
            owed_kwh=owed_kwh,
            due=due,
            pace_kwh=pace_kwh,
            site=self.stays.site[rows],
            busy=np.zeros(len(rows)),
            staying=self._staying,
            wanting=self._wanting,
            top_kwh=self._top_kwh,
            fee_eur_per_kwh=self._fee,
        )
        deadline = np.where(needs.first_kwh > 0, needs.due, np.fmin(ready, np.inf))
        times = stays_until, leaves_by, deadline
        return Belief(cars, rest_kwh, promised_kwh, is_hurried, *times, needs.first_kwh)

    def departure(self, rows: Ints, not_before: Floats, not_after: Floats, share: float) -> Floats:
        """When that share of such stays will have ended, by their habits within those bounds."""
        from aggregator.dispatch import kernel  # Only a process that steers should load Numba.

        moments = kernel.departures(self._staying, np.array(rows), np.array(not_before), share)
        return np.minimum(moments, not_after)

    def chance_of_more(self, rows: Ints, taken_kwh: Floats) -> Floats:
        """How often each driver takes more than that."""
        chance: Floats = self._wanting[rows, self._point(rows, taken_kwh)]
        return chance

    def _word(self, rows: Ints, now: Floats, taken_kwh: Floats) -> _Word:
        """The time of an `expects` is a promise. The rest counts as far as such words have held."""
        ready, stated_kwh = self._ready[rows], self.stays.stated_kwh[rows]
        plausible_kwh, unknown = self.plausible_kwh[rows], np.full(len(rows), np.nan)
        if not self._promises.has_expectations:
            return _Word(ready, unknown, stated_kwh, unknown, plausible_kwh)
        said, vehicle = self._promises.expected(rows, now), self.stays.vehicle[rows]
        trust, battery_kwh = self._credibility, self._battery_kwh[rows]
        ready = np.fmin(ready, said.leaves)
        sure = said.leaves - (1 - trust.sure_stay[vehicle]) * (said.leaves - said.since)
        # A car that has had its stated energy is back to its habits.
        said_kwh = np.where(said.energy_kwh > taken_kwh + 1e-6, said.energy_kwh, np.nan)
        usual_kwh = np.minimum(said_kwh * trust.usual_energy[vehicle], battery_kwh)
        ample_kwh = said_kwh * trust.ample_energy[vehicle]
        is_exact = trust.is_energy_exact[vehicle] & (said_kwh > 0) & np.isnan(stated_kwh)
        exact_kwh = np.minimum(np.maximum(ample_kwh, said_kwh), battery_kwh)
        ample_kwh = np.where(ample_kwh > taken_kwh, ample_kwh, np.inf)
        return _Word(
            ready,
            np.minimum(sure, ready),
            np.where(is_exact & (exact_kwh > taken_kwh), exact_kwh, stated_kwh),
            usual_kwh,
            np.fmax(np.minimum(ample_kwh, plausible_kwh), usual_kwh),
        )

    @cached_property
    def _credibility(self) -> Credibility:
        return self.drivers.credibility or Credibility.untried(len(self.drivers.fleet))

    def _needs(
        self,
        rows: Ints,
        now: Floats,
        taken_kwh: Floats,
        able_kw: Floats,
        stays_until: Floats,
        leaves_by: Floats,
    ) -> Needs:
        if not self._promises:
            return Needs(np.zeros(len(rows)), np.zeros(len(rows)), np.full(len(rows), np.inf))
        leaves = self.departure(rows, stays_until, leaves_by, 0.5)
        needs = self._promises.needs(rows, now, taken_kwh, able_kw / 4, leaves)
        return needs._replace(due=np.where(needs.first_kwh, needs.due.clip(max=leaves_by), np.inf))

    def _most_pressing(
        self,
        rows: Ints,
        taken_kwh: Floats,
        in_kwh: Floats,
        needs: Needs,
        word: _Word,
        lacking_kwh: Floats,
        rest_kwh: Floats,
        gone: Floats,
    ) -> Floats:
        """Of each stay's promises, the one to begin first. Four rows: the energy that makes sure
        of it, the energy that it is expected to take, its deadline, and a quarter-hour's energy.

        A real car may draw a little less than is stated before its readings show it.
        """
        is_told, safe_kwh = lacking_kwh >= 0, SLOW_SHARE * in_kwh
        taper = self.drivers.policy.taper_minutes / 15
        early = np.where(self.is_limited[rows], _EARLY_BEHIND_LIMIT_MINUTES, _EARLY_MINUTES) / 15
        declared_kwh = (needs.first_kwh - taken_kwh).clip(0)
        # A need that no battery holds must not take the others' share of a site.
        held_kwh = np.minimum(
            declared_kwh,
            self._usual_rest_kwh(rows, taken_kwh).clip(self._battery_kwh[rows] - taken_kwh),
        )
        ready_kwh = np.where(is_told, lacking_kwh, (word.ample_kwh - taken_kwh).clip(0))
        ready = np.where(is_told | (ready_kwh > 0), np.fmin(word.ready, np.inf), np.inf)
        stated_kwh = np.where(is_told, lacking_kwh, 0.0)
        promises = np.array(
            [
                [declared_kwh, held_kwh, needs.due - np.maximum(early, taper), safe_kwh],
                [ready_kwh, np.minimum(ready_kwh, rest_kwh), ready - taper, safe_kwh],
                [stated_kwh, stated_kwh, np.where(is_told, gone, np.inf) - taper, in_kwh],
            ]
        )
        first = (promises[:, 2] - promises[:, 0] / promises[:, 3]).argmin(axis=0)
        return np.asarray(promises[first, :, np.arange(len(rows))].T)

    def _point(self, rows: Ints, taken_kwh: Floats) -> Ints:
        point = taken_kwh / self._top_kwh[rows] * (WANT_POINTS - 1)
        return point.clip(0, WANT_POINTS - 1).astype(np.int64)

    def _usual_rest_kwh(self, rows: Ints, taken_kwh: Floats) -> Floats:
        rest_kwh: Floats = self._rest_table[rows, self._point(rows, taken_kwh)]
        return rest_kwh

    @cached_property
    def _rest_table(self) -> Floats:
        """What a car that is not yet full at each point of its curve still wants, on average."""
        beyond = self._wanting[:, ::-1].cumsum(axis=1)[:, ::-1] / (self._wanting + 1e-9)
        return np.asarray((beyond - 0.5).clip(0.5) * self._top_kwh[:, None] / (WANT_POINTS - 1))


def _price_span(eur_per_kwh: Floats) -> float:
    """From the cheapest tenth of the time to the dearest."""
    ordered, tenth = np.sort(eur_per_kwh), len(eur_per_kwh) // 10
    return max(float(ordered[-1 - tenth] - ordered[tenth]), _LEAST_SPAN)
