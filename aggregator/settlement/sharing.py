"""The loop in which cars charge at once and share their site's room evenly. Compiled by Numba."""

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.solver.compiling import compiled


@compiled
def share_evenly(
    site: Ints, came: Floats, left: Floats, charge_kw: Floats, need_kwh: Floats, room_kw: Floats
) -> tuple[Floats, Floats]:
    """The load by site and quarter-hour, and what each stay lacks in the end.

    Stays are in order of site and arrival, and their times are in quarter-hours. What one car
    cannot use of its share goes to the others.
    """
    load_kw, lacking_kwh = np.zeros(room_kw.shape), need_kwh.copy()
    charging, wanted_kwh = np.empty(len(site), np.int64), np.empty(len(site))
    coming = 0
    for row in range(len(room_kw)):
        cars = 0
        for quarter in range(room_kw.shape[1]):
            while coming < len(site) and site[coming] == row and came[coming] < quarter + 1:
                charging[cars] = coming
                cars, coming = cars + 1, coming + 1
            before, cars = cars, 0
            for place in range(before):
                stay = charging[place]
                hours = (min(left[stay], quarter + 1) - max(came[stay], quarter)) / 4
                if hours > 0 and lacking_kwh[stay] > 0:
                    charging[cars] = stay
                    wanted_kwh[cars] = min(lacking_kwh[stay], charge_kw[stay] * hours)
                    cars += 1
            # The share rises until no further car is content with it.
            share_kwh, content = 0.0, -1
            while True:
                rest_kwh, modest = room_kw[row, quarter] / 4, 0
                for place in range(cars):
                    if wanted_kwh[place] <= share_kwh:
                        rest_kwh, modest = rest_kwh - wanted_kwh[place], modest + 1
                if modest <= content or modest == cars:
                    break
                share_kwh, content = rest_kwh / (cars - modest), modest
            for place in range(cars):
                kwh = min(wanted_kwh[place], share_kwh)
                lacking_kwh[charging[place]] -= kwh
                load_kw[row, quarter] += 4 * kwh
        while coming < len(site) and site[coming] == row:
            coming += 1
    return load_kw, lacking_kwh
