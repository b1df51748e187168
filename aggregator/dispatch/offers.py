"""What each car offers to draw or give in this quarter-hour, and how those offers clear."""

from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.dispatch.beliefs import Belief
from aggregator.dispatch.layout import FIRM_EUR_PER_KWH, HORIZON, EnergyValue
from aggregator.dispatch.loads import rationed, rationed_in_all

# The order in which a scarce limit is shared. All are above any offer that a price explains.
_HURRIED, _OWED, _CHARGE_NOW, _FIXED = (FIRM_EUR_PER_KWH * each for each in (0.8, 2, 3, 4))
# Of equal offers the one with the least slack comes first. In EUR/kWh for each hour of it.
_SLACK = 1e-7
_UP, _DOWN = slice(0, 3), slice(3, 5)

# Each car's site, each site's limit, and the feeder's.
Limits = tuple[Ints, Floats, float]


class Plugged(NamedTuple):
    """The stays that can draw or give now. A kWh given counts in `taken_kwh` with its losses."""

    rows: Ints
    taken_kwh: Floats
    charges_now: Bools
    # The power of a charger that ignores its limits, and NaN for all others.
    fixed_kw: Floats

    @classmethod
    def obedient(cls, rows: Ints, taken_kwh: Floats) -> "Plugged":
        return cls(rows, taken_kwh, np.zeros(len(rows), dtype=bool), np.full(len(rows), np.nan))

    def take(self, rows: Bools) -> "Plugged":
        return Plugged._make(column[rows] for column in self)


class Offers(NamedTuple):
    """By car: what it must draw, two more steps up and two down, and the worth of each."""

    kw: Floats
    eur_per_kwh: Floats
    # The share of its power that a car is expected to use, since it may be nearly full.
    used: Floats

    @classmethod
    def of(
        cls, belief: Belief, worth: EnergyValue, plugged: Plugged, charge_kw: Floats
    ) -> "Offers":
        cars, now, end = belief.cars, belief.cars.came, np.floor(belief.cars.came) + 1
        hours = (np.minimum(cars.gone, end) - now) / 4
        is_fixed = np.isfinite(plugged.fixed_kw)
        is_pressed = is_fixed | plugged.charges_now | belief.is_hurried
        most_kw = np.where(is_fixed, plugged.fixed_kw, np.fmin(charge_kw, cars.lacking_kwh / hours))
        # What is owed and will not fit later. Where it is negative, that much may still be given.
        owed_kw = (belief.owed_kwh - cars.in_kwh * np.maximum(belief.due - end, 0)) / hours
        give_kw = (
            np.fmin(cars.spare_kwh - cars.lacking_kwh, -owed_kw * hours) * cars.round_trip / hours
        )
        give_kw = np.maximum(np.minimum(give_kw, 4 * cars.out_kwh), 0) * ~is_pressed

        reach_kw = np.empty((len(hours), 5))
        reach_kw[:, 0] = np.where(is_pressed, most_kw, np.maximum(np.minimum(owed_kw, most_kw), 0))
        reach_kw[:, 1] = np.maximum(np.minimum(worth.kwh[:, 0] / hours, most_kw), reach_kw[:, 0])
        reach_kw[:, 2] = most_kw
        reach_kw[:, _DOWN] = np.minimum(
            worth.kwh[:, 2:].cumsum(axis=1) / hours[:, None], give_kw[:, None]
        )
        kw = reach_kw.copy()
        kw[:, [1, 2, 4]] -= reach_kw[:, [0, 1, 3]]

        rank = np.where(plugged.charges_now, _CHARGE_NOW, np.where(owed_kw > 0, _OWED, _HURRIED))
        slack_hours = np.minimum(cars.gone - now, HORIZON) / 4 - belief.rest_kwh / charge_kw
        slack_hours = np.where(belief.is_hurried, cars.taken_kwh / charge_kw, slack_hours)
        eur_per_kwh = np.column_stack([np.where(is_fixed, _FIXED, rank), worth.eur_per_kwh])
        used = np.where(is_fixed, 1, np.maximum(worth.used, 0.05))
        return cls(np.where(kw > 1e-9, kw, 0.0), eur_per_kwh - _SLACK * slack_hours[:, None], used)

    @property
    def urgency(self) -> Floats:
        return np.asarray(np.where(self.kw[:, _UP] > 0, self.eur_per_kwh[:, _UP], -1).max(axis=1))

    def above(self, price: float) -> Floats:
        """The charging that is worth more than that price to each car."""
        return np.asarray((self.kw[:, _UP] * (self.eur_per_kwh[:, _UP] > price)).sum(axis=1))

    def cleared(self, price: float, *, spread: float, target_kw: float, limits: Limits) -> Floats:
        """Each car's power. Offers beyond the spread clear, and the others up to the target."""
        buyer, buying_kw, bid = self._within(limits, _UP, self.eur_per_kwh - price, spread)
        seller, selling_kw, ask = self._within(limits, _DOWN, price - self.eur_per_kwh, spread)
        # From the fullest discharge, not selling is one more way to raise the load.
        car, kw = np.append(buyer, seller), np.append(buying_kw, selling_kw)
        gain = np.append(bid, -ask)
        order = np.argsort(-gain, kind="stable")
        car, gain, used = car[order], gain[order], self.used[car[order]]
        expected_kw = kw[order] * used * (gain > -spread)
        room_kw = max(target_kw + selling_kw.sum(), expected_kw[gain > spread].sum())
        raised_kw = totals(car, rationed_in_all(expected_kw, room_kw) / used, len(self.kw))
        power_kw = raised_kw - totals(seller, selling_kw, len(self.kw))
        return np.where(np.abs(power_kw) > 1e-9, power_kw, 0.0)

    def _within(
        self, limits: Limits, steps: slice, gain: Floats, spread: float
    ) -> tuple[Ints, Floats, Floats]:
        """The offers that could clear, best first, cut to the limits: car, power and gain.

        Charging and discharging each keep the limits by themselves, since any car may leave.
        """
        (site, limit_kw, feeder_kw), kw, gain = limits, self.kw[:, steps], gain[:, steps]
        car, step = np.nonzero((kw > 0) & (gain > -spread))
        order = np.argsort(-gain[car, step], kind="stable")
        car, step = car[order], step[order]
        kw = rationed_in_all(rationed(kw[car, step], site[car], limit_kw), feeder_kw)
        return car, kw, gain[car, step]
