"""One car's best plan at given prices, when it may leave at any time. Compiled by Numba.

Let A be the chance that the car is still there in a quarter-hour, π the price then, and L what a
kWh left behind costs. A kWh planned for then costs A π + (1 − A) L. The only news that can come is
that the stay is over, so the plan that is best at those costs is also the best policy.

Energy is counted at the grid, and time in quarter-hours from the first price. Prices have
a row for buying and one for selling.
"""

import numpy as np

from aggregator.arrays import Floats
from aggregator.dispatch.layout import HORIZON, Balance, Cars, Worth
from aggregator.solver.compiling import compiled

_NEGLIGIBLE = 2e-3
_TINY_KWH = 1e-9


@compiled
def _presence(cars: Cars, car: int, periods: int, present: Floats) -> int:
    """Fill in A from the car's first quarter-hour on, and say for how many it matters."""
    first, chance = int(cars.came[car]), 1.0
    for step in range(min(len(present), periods - first)):
        t = first + step
        if chance < _NEGLIGIBLE or t >= cars.gone[car]:
            return step
        keeps = (
            1.0
            if t + 1 <= cars.sure[car] or cars.sure[car] >= cars.gone[car]
            else cars.staying[cars.row[car], t]
        )
        present[step] = chance * (1 + keeps) / 2
        chance *= keeps
    return int(min(len(present), periods - first))


@compiled
def _share(cars: Cars, car: int, t: int) -> float:
    return float(min(cars.gone[car], t + 1) - max(cars.came[car], t))


@compiled
def _insert(kwh: Floats, slope: Floats, count: int, width: float, at: float) -> int:
    place = count
    while place > 0 and slope[place - 1] > at:
        kwh[place], slope[place] = kwh[place - 1], slope[place - 1]
        place -= 1
    kwh[place], slope[place] = width, at
    return count + 1


@compiled
def plan_known(
    cars: Cars, car: int, price: Floats, present: Floats, plan: Floats, worth: Worth, room: Floats
) -> None:
    """For a known need. The cost of lacking energy is convex, and is kept as its list of slopes.

    Going back in time, each quarter-hour adds a slope for charging and one for discharging, and
    pushes as much off the list's dear end and its cheap end.
    """
    steps, first, penalty = len(present), int(cars.came[car]), cars.penalty_eur_per_kwh[car]
    lacking, trip = cars.lacking_kwh[car], cars.round_trip[car]
    size = 2 * steps + 3
    kwh, slope = room[:size], room[size : 2 * size]
    fill_to, drain_to = room[2 * size : 3 * size], room[3 * size : 4 * size]
    kwh[0], slope[0], count = max(lacking, cars.spare_kwh[car]), penalty, 1
    for step in range(steps - 1, -1, -1):
        if step == 0:
            _read_worth(kwh, slope, count, cars, car, present[0], worth)
        share, t = _share(cars, car, first + step), first + step
        buying = penalty - present[step] * (penalty - price[0, t])
        selling = penalty - present[step] * (
            penalty - (price[1, t] - cars.wear_eur_per_kwh[car]) * trip
        )
        selling = min(selling, buying)
        fill_to[step] = drain_to[step] = 0.0
        for piece in range(count):
            if slope[piece] < buying:
                fill_to[step] += kwh[piece]
            if slope[piece] < selling:
                drain_to[step] += kwh[piece]
        up, down = cars.in_kwh[car] * share, cars.out_kwh[car] * share / trip
        count = _insert(kwh, slope, count, up, buying)
        while count > 1 and kwh[count - 1] <= up + _TINY_KWH:
            count -= 1
            up -= kwh[count]
        kwh[count - 1] -= up
        if down > 0:
            count, gone = _insert(kwh, slope, count, down, selling), 0
            while gone < count - 1 and kwh[gone] <= down + _TINY_KWH:
                down -= kwh[gone]
                gone += 1
            kwh[gone] -= down
            count -= gone
            for piece in range(count):
                kwh[piece], slope[piece] = kwh[piece + gone], slope[piece + gone]
    for step in range(steps):
        share = _share(cars, car, first + step)
        up = min(max(lacking - fill_to[step], 0.0), cars.in_kwh[car] * share)
        down = max(min(drain_to[step], cars.spare_kwh[car]) - lacking, 0.0)
        down = min(down * trip, cars.out_kwh[car] * share)
        plan[step] = up - down
        lacking += down / trip - up


@compiled
def _read_worth(
    kwh: Floats, slope: Floats, count: int, cars: Cars, car: int, present: float, worth: Worth
) -> None:
    """The slopes on either side of what the car lacks, as prices for a car that is there."""
    penalty = cars.penalty_eur_per_kwh[car]
    lacking, trip, edge = cars.lacking_kwh[car], cars.round_trip[car], 0.0
    worth.used[car], steps_down = 1.0, 0
    for step in range(4):
        worth.kwh[car, step] = worth.eur_per_kwh[car, step] = 0.0
    for piece in range(count):
        below, above = min(kwh[piece], lacking - edge), min(kwh[piece], edge + kwh[piece] - lacking)
        price = penalty - (penalty - slope[piece]) / present
        if below > _TINY_KWH:
            worth.kwh[car, 1], worth.eur_per_kwh[car, 1] = edge, worth.eur_per_kwh[car, 0]
            worth.kwh[car, 0], worth.eur_per_kwh[car, 0] = below, price
        if above > _TINY_KWH and steps_down < 2:
            worth.kwh[car, 2 + steps_down] = above * trip
            worth.eur_per_kwh[car, 2 + steps_down] = price / trip + cars.wear_eur_per_kwh[car]
            steps_down += 1
        edge += kwh[piece]


@compiled
def _wanting(cars: Cars, car: int, kwh: float) -> float:
    curve = cars.wanting[cars.row[car]]
    at = kwh / cars.top_kwh[cars.row[car]] * (len(curve) - 1)
    if at >= len(curve) - 1:
        return 0.0
    return float(curve[int(at)] + (at - int(at)) * (curve[int(at) + 1] - curve[int(at)]))


@compiled
def _plan_unknown(
    cars: Cars, car: int, price: Floats, present: Floats, plan: Floats, worth: Worth, room: Floats
) -> None:
    """For an unknown need. With S the chance that the car wants its j-th quarter-hour of charge,

        F(t, j) = max(F(t + 1, j), A (L − π) S + F(t + 1, j + 1))

    is the most that planning can save over leaving everything behind. Also leaves S in `room`.
    """
    steps, first, penalty = len(present), int(cars.came[car]), cars.penalty_eur_per_kwh[car]
    unit, taken = cars.in_kwh[car], cars.taken_kwh[car]
    so_far, units = _wanting(cars, car, taken) + 1e-9, 0
    while units < steps:
        room[units] = _wanting(cars, car, taken + (units + 0.5) * unit) / so_far
        if room[units] < _NEGLIGIBLE / 10:
            break
        units += 1
    wants, width = room[:units], units + 1
    saving = room[HORIZON : HORIZON + (steps + 1) * width].reshape(steps + 1, width)
    for j in range(width):
        saving[steps, j] = 0.0
    for step in range(steps - 1, -1, -1):
        share = _share(cars, car, first + step)
        gain = share * present[step] * (penalty - price[0, first + step])
        here, later = saving[step], saving[step + 1]
        for j in range(min(units, step + 1)):
            here[j] = max(later[j], gain * wants[j] + later[j + 1])
        here[units] = 0.0
    for step in range(4):
        worth.kwh[car, step] = worth.eur_per_kwh[car, step] = 0.0
    worth.kwh[car, 0], worth.eur_per_kwh[car, 0], worth.used[car] = np.inf, penalty, 1.0
    if units and steps:
        worth.eur_per_kwh[car, 0] -= (saving[1, 0] - saving[1, 1]) / (wants[0] * present[0])
        worth.used[car] = wants[0]
    j = 0
    for step in range(steps):
        plan[step] = 0.0
        if j < units and saving[step, j] > saving[step + 1, j]:
            plan[step] = unit * wants[j] * _share(cars, car, first + step)
            j += 1


@compiled
def _plan(
    cars: Cars, car: int, price: Floats, present: Floats, plan: Floats, worth: Worth, room: Floats
) -> int:
    """Fill in A and the energy that the car draws if it is still there. Says for how long."""
    steps = _presence(cars, car, price.shape[1], present)
    if np.isnan(cars.lacking_kwh[car]):
        _plan_unknown(cars, car, price, present[:steps], plan, worth, room)
    else:
        plan_known(cars, car, price, present[:steps], plan, worth, room)
    return steps


@compiled
def appraise(cars: Cars, price: Floats, worth: Worth) -> None:
    """Fill in what energy now is worth to each car."""
    present, plan, room = np.empty(HORIZON), np.empty(HORIZON), np.empty((HORIZON + 2) ** 2)
    for car in range(len(cars.row)):
        _plan(cars, car, price, present, plan, worth, room)


@compiled
def implied_prices(
    price: Floats, balance: Balance, scenario: int, first: int, implied: Floats
) -> None:
    """Fill in what a kWh more or less is expected to cost, with the chance of imbalance."""
    k, buying, selling = -1, 0.0, 0.0
    for t in range(first, min(first + HORIZON, len(price))):
        if balance.period[t] != k:
            k = balance.period[t]
            excess = (balance.load_kwh[scenario, k] - balance.position_kwh[k]) / balance.doubt_kwh[
                k
            ]
            chance = 0.5 + 0.5 * excess / np.sqrt(1 + excess * excess)
            short, long = balance.short_eur_per_kwh[k], balance.long_eur_per_kwh[k]
            buying = selling = chance * short - (1 - chance) * long
            if balance.position_kwh[k] == 0:
                buying, selling = short, -long
        implied[0, t], implied[1, t] = price[t] + buying, price[t] + selling


@compiled
def sweep(cars: Cars, price: Floats, balance: Balance, worth: Worth) -> None:
    """Let each car in turn plan again, at the prices that the others' plans imply."""
    present, plan, room = np.empty(HORIZON), np.empty(HORIZON), np.empty((HORIZON + 2) ** 2)
    seen = np.empty((2, len(price)))
    for car in range(len(cars.row)):
        load, own = balance.load_kwh[balance.scenario[car]], balance.own_kwh[car]
        for k in range(len(own)):
            load[k] -= own[k]
            own[k] = 0.0
        implied_prices(price, balance, balance.scenario[car], int(cars.came[car]), seen)
        steps = _plan(cars, car, seen, present, plan, worth, room)
        lacking = balance.needed_kwh[car]
        for step in range(steps):
            t, kwh = int(cars.came[car]) + step, plan[step] * present[step]
            if not np.isnan(lacking):
                kwh, share = plan[step], _share(cars, car, t)
                if np.isnan(cars.lacking_kwh[car]) and kwh > 0:
                    kwh = cars.in_kwh[car] * share
                there = balance.left[car] - max(cars.came[car], t)
                kwh = min(kwh * min(max(there / share, 0.0), 1.0), lacking)
                lacking -= kwh if kwh > 0 else kwh / cars.round_trip[car]
            own[balance.period[t]] += kwh * balance.weight[car]
        for k in range(len(own)):
            load[k] += own[k]


@compiled
def foresee(
    cars: Cars, believed: Floats, true: Floats, until: int, worth: Worth
) -> tuple[Floats, Floats]:
    """Each car's true cost if it knows its stay and believes those prices, and their load."""
    size = len(true)
    present, plan, room = np.ones(size), np.empty(size), np.empty(8 * size + 12)
    cost, load = np.zeros(len(cars.row)), np.zeros(until)
    for car in range(len(cars.row)):
        first, lacking = int(cars.came[car]), cars.lacking_kwh[car]
        steps = max(0, min(size, int(np.ceil(cars.gone[car]))) - first)
        plan_known(cars, car, believed, present[:steps], plan, worth, room)
        for step in range(steps):
            kwh = plan[step]
            cost[car] += kwh * true[first + step] - min(kwh, 0.0) * cars.wear_eur_per_kwh[car]
            lacking -= kwh if kwh > 0 else kwh / cars.round_trip[car]
            if first + step < until:
                load[first + step] += kwh
        cost[car] += lacking * cars.penalty_eur_per_kwh[car]
    return cost, load
