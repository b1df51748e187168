"""How long a site is busy behind the peak that it aims at.

Behind a true limit each car plans for its own worst case, as `crowding.py` has it. A target can be
exceeded at a price, so there the cars pool their doubts: each plans for as long as the site needs
for all of them, or as it may need at its own full power, whichever is longer.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aggregator.arrays import Floats, totals
from aggregator.dispatch.layout import Cars
from aggregator.dispatch.sites import SitePlan, SiteView
from aggregator.estimation.alike_days import AlikeDays

# Cars compete with those that plug in up to so many quarter-hours before and after them.
_RIVALS_BEFORE, _RIVALS_AFTER = 4 * 3, 4 * 6
# The room that counts is that of the next so many quarter-hours.
_AHEAD = 4 * 12


@dataclass(frozen=True)
class Busyness:
    """`come_kwh` is the energy that is expected to have come by each quarter-hour, by site."""

    plan: SitePlan
    come_kwh: Floats

    @classmethod
    def of(cls, plan: SitePlan, days: AlikeDays, came: Floats) -> "Busyness":
        quarters = plan.ahead.count
        come_kwh = np.zeros((len(plan.top_kw), quarters + _RIVALS_AFTER + 2))
        kwh = days.mean_weight * days.sessions.energy_kwh * (came >= 0)
        np.add.at(come_kwh, (days.site, came.astype(np.int64).clip(0, quarters) + 1), kwh)
        return cls(plan, come_kwh.cumsum(axis=1))

    def present(self, cars: Cars, rest_kwh: Floats, view: SiteView, quarter: int) -> Cars:
        """The cars that are plugged in, which compete with each other and with those to come."""
        site = cars.site % len(self.come_kwh)
        rivals_kwh = self.come_kwh[:, quarter + _RIVALS_AFTER] - self.come_kwh[:, quarter]
        rivals_kwh += totals(site, rest_kwh, len(rivals_kwh))
        pace_kw = self._pace_kw(view, slice(quarter, quarter + _AHEAD))[:, 0]
        return _in_turn(cars, rest_kwh, rivals_kwh[site], pace_kw[site])

    def foreseen(self, cars: Cars, rest_kwh: Floats) -> Cars:
        """Cars that may come, which compete with those that usually come round the same time."""
        quarter = cars.came.astype(np.int64)
        since, until = (quarter - _RIVALS_BEFORE).clip(0), quarter + _RIVALS_AFTER
        rivals_kwh = self.come_kwh[cars.site, until] - self.come_kwh[cars.site, since]
        pace_kw = self._pace_kw(self.plan.usual, slice(None))
        pace_kw = pace_kw[cars.site, quarter.clip(max=pace_kw.shape[1] - 1)]
        return _in_turn(cars, rest_kwh, rivals_kwh, pace_kw)

    def _pace_kw(self, view: SiteView, span: slice) -> Floats:
        """From each quarter-hour on, a site's mean room while cars are there to use it."""
        room_kw = np.minimum(view.planned.import_kw[:, span], self.plan.top_kw[:, None] + 1e-3)
        weight = np.minimum(room_kw, self.plan.plugged_kw[:, span]) + 1e-9
        ahead = min(_AHEAD, weight.shape[1])
        kw, weight = (sliding_window_view(e, ahead, 1).sum(2) for e in (room_kw * weight, weight))
        is_aimed = self.plan.has_target & (self.plan.top_kw > 0)
        return np.where(is_aimed[:, None], (kw / weight).clip(1e-3), np.inf)


def _in_turn(cars: Cars, rest_kwh: Floats, rivals_kwh: Floats, pace_kw: Floats) -> Cars:
    busy = 4 * np.maximum(rivals_kwh, rest_kwh) / pace_kw
    # A full car that can discharge would have to buy an hour's sale back.
    share_kwh = np.maximum(rest_kwh, 4 * cars.out_kwh).clip(1e-3) / busy.clip(1e-9)
    in_kwh = np.where(cars.lacking_kwh >= 0, share_kwh, pace_kw / 4)
    return cars._replace(in_kwh=np.minimum(cars.in_kwh, in_kwh), busy=busy)
