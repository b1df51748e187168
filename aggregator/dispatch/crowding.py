"""How much power a car can count on later, when others share its site or the feeder.

If a site needs h hours for all that waits or is about to come, each car plans as if it would be
served evenly over h hours. So they do not all put off their charging to the same cheap hour.
"""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.dispatch.beliefs import Belief
from aggregator.dispatch.layout import Cars
from aggregator.estimation.alike_days import AlikeDays

# Cars compete with those that plug in up to this many hours after them.
_RIVAL_HOURS = 6


@dataclass(frozen=True)
class Crowding:
    """`come_kwh` is the energy that is expected to have come by each hour, for each site."""

    come_kwh: Floats
    limit_kw: Floats
    feeder_kw: float

    @classmethod
    def of(
        cls, days: AlikeDays, came: Floats, quarters: int, limit_kw: Floats, feeder_kw: float
    ) -> "Crowding":
        come_kwh = np.zeros((len(limit_kw), quarters // 4 + _RIVAL_HOURS + 2))
        hour = (came // 4).astype(np.int64).clip(0, quarters // 4)
        np.add.at(
            come_kwh,
            (days.site, hour + 1),
            days.mean_weight * days.sessions.energy_kwh * (came >= 0),
        )
        return cls(come_kwh.cumsum(axis=1), limit_kw, feeder_kw)

    def present(self, belief: Belief, site: Ints, quarter: int) -> Cars:
        """The cars that are plugged in, which compete with each other and with those to come."""
        if np.isinf(self.feeder_kw) and np.isinf(self.limit_kw).all():
            return belief.cars
        hour = quarter // 4
        site_kwh = self.come_kwh[:, hour + _RIVAL_HOURS] - self.come_kwh[:, hour]
        np.add.at(site_kwh, site, belief.rest_kwh)
        return self._slowed(belief, site, site_kwh[site], site_kwh.sum())

    def foreseen(self, belief: Belief, site: Ints) -> Cars:
        """Cars that may come, which compete with those that usually come round the same time."""
        hour = (belief.cars.came // 4).astype(np.int64)
        since, until = (hour - _RIVAL_HOURS // 2).clip(0), hour + _RIVAL_HOURS
        site_kwh = self.come_kwh[site, until] - self.come_kwh[site, since]
        fleet_kwh = self.come_kwh.sum(axis=0)
        return self._slowed(belief, site, site_kwh, fleet_kwh[until] - fleet_kwh[since])

    def _slowed(self, belief: Belief, site: Ints, site_kwh: Floats, fleet_kwh: Floats) -> Cars:
        cars, limit_kw = belief.cars, np.minimum(self.limit_kw[site], self.feeder_kw)
        hours = np.maximum(site_kwh / limit_kw, fleet_kwh / self.feeder_kw).clip(1e-9)
        # A full car that can discharge would have to buy an hour's sale back.
        share_kw = np.maximum(belief.rest_kwh, 4 * cars.out_kwh).clip(1e-3) / hours
        return cars._replace(in_kwh=np.minimum(cars.in_kwh, np.minimum(share_kw, limit_kw) / 4))
