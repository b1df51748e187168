"""The cars that have yet to come, as the alike days of the past suggest."""

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.beliefs import Beliefs
from aggregator.dispatch.crowding import Crowding
from aggregator.dispatch.drivers import Drivers
from aggregator.dispatch.loads import drawn_kwh, sample
from aggregator.estimation.alike_days import AlikeDays


class Arrivals:
    """A sample of those days' stays, each from its first limit on, and what they draw before it.

    Times are quarter-hours from `start`. Each of `cars` counts `weight` times in its `scenario`.
    """

    def __init__(
        self,
        drivers: Drivers,
        days: AlikeDays,
        start: float,
        eur_per_kwh: Floats,
        most: int,
    ) -> None:
        days = days.take(np.flatnonzero(drivers.can_charge(days.sessions.vehicle, days.site)))
        sessions, quarters = days.sessions, len(eur_per_kwh)
        charge_kw = drivers.fleet.charge_kw[sessions.vehicle]
        discharge_kw = drivers.fleet.discharge_kw[sessions.vehicle]
        came, left = (
            (at - start) / QUARTER_SECONDS for at in (sessions.plug_in, sessions.plug_out)
        )
        awake = (drivers.first_limit(sessions.plug_in) - start) / QUARTER_SECONDS
        # One that comes just as the limits are shared out has its own from the start.
        steered = np.where(came % 1, awake, came).clip(0, quarters - 1)
        until = np.min([steered, left, came + 4 * sessions.energy_kwh / charge_kw], axis=0)
        taken_kwh = (until - came).clip(0) * charge_kw / 4
        shape = len(days.probability), quarters
        self.unsteered_kwh = drawn_kwh(came, until, charge_kw * days.weight, days.scenario, shape)
        self.crowding = Crowding.of(days, came, quarters, drivers, start)

        can_act = (sessions.energy_kwh > taken_kwh + 1e-9) | (discharge_kw > 0)
        rows = np.flatnonzero(can_act & (left > steered))
        rows = rows[np.lexsort((came[rows], discharge_kw[rows] > 0, days.scenario[rows]))]
        chosen, stands_for = sample(
            ((sessions.energy_kwh + discharge_kw) * days.weight)[rows], most
        )
        rows = rows[chosen]
        self.scenario, self.weight = days.scenario[rows], days.weight[rows] * stands_for
        self.left, self.needed_kwh = left[rows], (sessions.energy_kwh - taken_kwh)[rows]

        stays = drivers.foreseen_stays(sessions.take(rows), days.site[rows], charge_kw[rows])
        beliefs = Beliefs(drivers, stays, start, quarters)
        belief = beliefs.at(
            np.arange(len(rows)), steered[rows], taken_kwh[rows], stays.charge_kw, eur_per_kwh
        )
        self.cars = self.crowding.foreseen(belief, stays.site)
