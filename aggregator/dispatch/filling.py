"""What past stays would have cost behind a given room. Compiled by Numba."""

import numpy as np

from aggregator.arrays import Floats, Ints, Singles
from aggregator.solver.compiling import compiled


@compiled
def fill(
    site: Ints,
    first_hour: Ints,
    need_kwh: Floats,
    by_cost: Ints,
    most_kwh: Singles,
    present: Singles,
    eur_per_kwh: Singles,
    penalty_eur_per_kwh: Floats,
    room_kwh: Floats,
) -> Floats:
    """Each site's cost, when each stay in turn takes its cheapest hours that still have room.

    The tables are by stay and hour from its first. It uses up `room_kwh`, by site and hour.
    """
    cost_eur = np.zeros(len(room_kwh))
    for stay in range(len(site)):
        row, lacking_kwh = site[stay], need_kwh[stay]
        for k in range(by_cost.shape[1]):
            step = by_cost[stay, k]
            hour, chance = first_hour[stay] + step, present[stay, step]
            if lacking_kwh <= 0 or chance <= 0:
                break
            kwh = min(lacking_kwh, most_kwh[stay, step], room_kwh[row, hour] / chance)
            room_kwh[row, hour] -= kwh * chance
            cost_eur[row] += kwh * eur_per_kwh[stay, step]
            lacking_kwh -= kwh
        cost_eur[row] += lacking_kwh * penalty_eur_per_kwh[stay]
    return cost_eur
