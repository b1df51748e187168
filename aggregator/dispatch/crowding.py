"""How much power a car can count on later, when others share its site or the feeder.

If a site needs h hours for all that waits or is about to come, each car plans as if it would be
served evenly over h hours. So they do not all put off their charging to the same cheap hour.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aggregator.arrays import Floats, Ints, totals
from aggregator.calendar import HOUR_SECONDS
from aggregator.dispatch.beliefs import Belief
from aggregator.dispatch.busy import Busyness
from aggregator.dispatch.drivers import Drivers
from aggregator.dispatch.layout import Cars
from aggregator.dispatch.sites import SiteView
from aggregator.estimation.alike_days import AlikeDays

# Cars compete with those that plug in up to this many hours after them.
_RIVAL_HOURS = 6


class Level(NamedTuple):
    """By connection and hour: the energy that is expected to have come, and the room after it."""

    row_of_site: Ints
    come_kwh: Floats
    room_kw: Floats


@dataclass(frozen=True)
class Crowding:
    """For the sites and for the feeder, as far as they have limits. It enforces nothing."""

    levels: list[Level]
    busyness: Busyness | None = None

    @classmethod
    def of(
        cls, days: AlikeDays, came: Floats, quarters: int, drivers: Drivers, start: float
    ) -> "Crowding":
        connection, plan = drivers.connection, drivers.sites
        hours, levels = quarters // 4 + _RIVAL_HOURS + 2, []
        hour = (came // 4).astype(np.int64).clip(0, quarters // 4)
        kwh = days.mean_weight * days.sessions.energy_kwh * (came >= 0)
        edges = start + HOUR_SECONDS * np.arange(hours + _RIVAL_HOURS, dtype=float)
        for level, row in connection.levels(np.arange(len(connection.import_kw))):
            if np.isfinite(level.import_kw).any():
                come_kwh = np.zeros((len(level.import_kw), hours))
                np.add.at(come_kwh, (row[days.site], hour + 1), kwh)
                room_kw = sliding_window_view(level.room_kw(edges), _RIVAL_HOURS, axis=1)
                levels.append(Level(row, come_kwh.cumsum(axis=1), room_kw.mean(axis=2).clip(1e-3)))
        return cls(levels, Busyness.of(plan, days, came) if plan and plan.targets else None)

    def present(self, belief: Belief, site: Ints, quarter: int, view: SiteView | None) -> Cars:
        """The cars that are plugged in, which compete with each other and with those to come."""
        cars, hour = belief.cars, quarter // 4
        for row_of_site, come_kwh, room_kw in self.levels:
            row = row_of_site[site]
            rivals_kwh = come_kwh[:, hour + _RIVAL_HOURS] - come_kwh[:, hour]
            rivals_kwh += totals(row, belief.rest_kwh, len(come_kwh))
            cars = _slowed(cars, belief.rest_kwh, rivals_kwh[row], room_kw[row, hour])
        if self.busyness and view:
            cars = self.busyness.present(cars, belief.rest_kwh, view, quarter)
        return cars

    def foreseen(self, belief: Belief, site: Ints) -> Cars:
        """Cars that may come, which compete with those that usually come round the same time."""
        cars, hour = belief.cars, (belief.cars.came // 4).astype(np.int64)
        since, until = (hour - _RIVAL_HOURS // 2).clip(0), hour + _RIVAL_HOURS
        for row_of_site, come_kwh, room_kw in self.levels:
            row = row_of_site[site]
            rivals_kwh = come_kwh[row, until] - come_kwh[row, since]
            cars = _slowed(cars, belief.rest_kwh, rivals_kwh, room_kw[row, hour])
        return self.busyness.foreseen(cars, belief.rest_kwh) if self.busyness else cars


def _slowed(cars: Cars, rest_kwh: Floats, rivals_kwh: Floats, room_kw: Floats) -> Cars:
    hours = (rivals_kwh / room_kw).clip(1e-9)
    # A full car that can discharge would have to buy an hour's sale back.
    share_kw = np.maximum(rest_kwh, 4 * cars.out_kwh).clip(1e-3) / hours
    return cars._replace(in_kwh=np.minimum(cars.in_kwh, np.minimum(share_kw, room_kw) / 4))
