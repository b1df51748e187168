"""What peak is worth paying for: the last weeks' stays, tried behind one level after another.

A stay plans as it does under the dispatcher. An hour in which it is there with chance A costs
A π + (1 − A) L for each kWh. A lower level pushes it into dearer and riskier hours.
"""

from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, Singles
from aggregator.calendar import HOUR_SECONDS
from aggregator.dispatch.drivers import Drivers, Stays
from aggregator.network.tariffs import PeakCharge

# A stay is planned over this many hours.
HOURS = 24
# The share of a level that steering fills: needs are uncertain, and a full car shows it late.
_USABLE = 0.8
# Times the usual penalty, since steering cannot tell as well as this which car is in a hurry.
_CAUTION = 3
# Levels are tried at even ratios down to this share of the highest, and then round the best, within
# these shares of that ratio.
_COARSE, _LOWEST_SHARE, _REACHES = 6, 0.08, (2 / 3, 1 / 8)


class PastStays(NamedTuple):
    """The arguments of `fill` but for the room, with the stays that can wait least first."""

    site: Ints
    first_hour: Ints
    need_kwh: Floats
    by_cost: Ints
    most_kwh: Singles
    present: Singles
    eur_per_kwh: Singles
    penalty_eur_per_kwh: Floats

    @classmethod
    def of(
        cls, drivers: Drivers, stays: Stays, need_kwh: Floats, start: float, eur_per_kwh: Floats
    ) -> "PastStays":
        """`eur_per_kwh` is by site and hour from `start`, before which no stay began."""
        first_hour = ((stays.plug_in - start) // HOUR_SECONDS).astype(np.int64)
        hour = first_hour[:, None] + np.arange(HOURS)
        begins = start + HOUR_SECONDS * hour
        ready = np.fmin(drivers.ready_at(stays.vehicle, stays.plug_in), np.inf)
        until = np.fmin(stays.stated_out, ready)[:, None]
        hours = np.minimum(begins + HOUR_SECONDS, until) - begins.clip(stays.plug_in[:, None])
        hours = hours.clip(0) / HOUR_SECONDS
        is_stated = np.isfinite(stays.stated_out)
        rate = drivers.habits.leaving_per_hour(stays.vehicle, stays.plug_in, start, hour)
        leaving = rate * hours * ~is_stated[:, None]
        present = np.exp(leaving / 2 - leaving.cumsum(axis=1)) * (hours > 0)

        price = eur_per_kwh[stays.site[:, None], hour]
        penalty = _CAUTION * drivers.policy.left_behind_eur_per_kwh + price.max(axis=1, initial=0)
        cost = penalty[:, None] - present * (penalty[:, None] - price)
        order = np.argsort((present * hours).sum(axis=1) - need_kwh / stays.charge_kw)
        most_kwh = hours * stays.charge_kw[:, None]
        return cls(
            stays.site[order] % len(eur_per_kwh),
            first_hour[order],
            need_kwh[order],
            np.argsort(cost[order], axis=1),
            most_kwh[order].astype(np.float32),
            present[order].astype(np.float32),
            cost[order].astype(np.float32),
            penalty[order],
        )

    def cost_eur(self, room_kw: Floats) -> Floats:
        """By site, behind that room in each hour."""
        from aggregator.dispatch.filling import fill  # Only steering should load Numba.

        return fill(*self, np.ascontiguousarray(_USABLE * room_kw.clip(0)))


class CostCurve(NamedTuple):
    """By site and level of the connection's import: what a day's charging costs below it."""

    charge: PeakCharge
    level_kw: Floats
    eur_per_day: Floats
    # The building's own peak, which is paid for whatever the chargers do.
    least_kw: Floats

    @classmethod
    def of(
        cls,
        charge: PeakCharge,
        counts: Bools,
        stays: PastStays,
        days: Floats,
        room_kw: Floats,
        building_kw: Floats,
        top_kw: Floats,
    ) -> "CostCurve":
        """From each site's `days` of stays. `top_kw` is the most that its chargers can draw.

        The other arrays are by site and hour: whether the charge counts it, and the room and the
        building's load whatever the level.
        """
        counted_kw = (building_kw * counts).clip(0)
        daily_kw = counted_kw.reshape(len(counts), -1, HOURS).max(axis=2)
        least_kw = np.sort(daily_kw, axis=1)[:, -charge.top_days - 1]
        curve = cls(charge, np.empty((len(counts), 0)), np.empty((len(counts), 0)), least_kw)

        def with_levels(level_kw: Floats) -> "CostCurve":
            rooms = (np.where(counts, kw[:, None] - building_kw, np.inf) for kw in level_kw.T)
            eur = np.column_stack([stays.cost_eur(np.minimum(room_kw, kw)) for kw in rooms])
            return curve._replace(
                level_kw=np.hstack([curve.level_kw, level_kw]),
                eur_per_day=np.hstack([curve.eur_per_day, eur / days[:, None]]),
            )

        shares, whole_days = np.geomspace(_LOWEST_SHARE, 1, _COARSE), period_days(charge)
        highest_kw = (least_kw + top_kw / _USABLE)[:, None]
        curve = with_levels((highest_kw * shares).clip(least_kw[:, None]))
        for reach in _REACHES:
            around = (shares[1] / shares[0]) ** (reach * np.array([-1, -0.5, 0.5, 1]))
            level_kw = curve.best_kw(whole_days)[:, None] * around
            curve = with_levels(level_kw.clip(least_kw[:, None]))
        for up_to_kw, _ in charge.steps[:-1]:
            if ((least_kw < up_to_kw) & (up_to_kw < highest_kw[:, 0])).any():
                curve = with_levels(np.maximum(up_to_kw, least_kw)[:, None])
        return curve

    def best_kw(self, days: float) -> Floats:
        """By site, the level that costs least if it is paid for and then used for so many days."""
        total_eur = self.charge.eur(self.level_kw) + days * self.eur_per_day
        # Of levels that cost the same, the lowest leaves the most room for surprises.
        best = (total_eur + 1e-9 * self.level_kw).argmin(axis=1)
        return np.asarray(self.level_kw[np.arange(len(best)), best])


def period_days(charge: PeakCharge) -> float:
    return 365 / 12 if charge.period == "month" else 365
