"""One car's best plan at given prices, when it may leave at any time. Compiled by Numba.

Let A be the chance that the car is still there in a quarter-hour, π the price then, and L what a
kWh left behind costs. A kWh planned for then costs A π + (1 − A) L. The only news that can come is
that the stay is over, so the plan that is best at those costs is also the best policy.

Energy is counted at the grid, and time in quarter-hours from the first price. Prices have
a row for buying and one for selling. A `car` is one record of `Cars.packed`.
"""

from typing import Any

import numpy as np

from aggregator.arrays import Floats, Ints, Singles
from aggregator.dispatch.layout import HORIZON, PRICE, USED, Balance
from aggregator.solver.compiling import compiled, inner

_NEGLIGIBLE = 2e-3
_TINY_KWH = 1e-9
# The scale of the doubt about how long a site is busy, as a share of that time.
_BUSY_DOUBT = 0.04
# Rows of the scratch table. The first two hold the answer, and `_SAVING` is the first of many.
_PRESENT, _PLAN, _WIDTH, _SLOPE, _FILL_TO, _DRAIN_TO, _WANTS, _SAVING = range(8)


@compiled
def appraise(
    cars: Any, staying: Singles, wanting: Floats, top_kwh: Floats, fee: Floats, price: Floats
) -> Floats:
    """What energy now is worth to each car, as the table of `EnergyValue.of`."""
    work, worth = (
        np.empty((_SAVING + HORIZON + 1, 2 * HORIZON + 3)),
        np.zeros((len(cars), USED + 1)),
    )
    own_price = price.copy()
    for index in range(len(cars)):
        _add_fee(cars[index], fee, price, own_price)
        _plan(cars[index], staying, wanting, top_kwh, own_price, work, worth[index])
    return worth


@compiled
def sweep(
    cars: Any,
    staying: Singles,
    wanting: Floats,
    top_kwh: Floats,
    fee: Floats,
    price: Floats,
    balance: Balance,
) -> Floats:
    """Let each car in turn plan again, at the prices that the others' plans imply.

    Returns the prices that all the plans then imply, in the first scenario.
    """
    work, worth = np.empty((_SAVING + HORIZON + 1, 2 * HORIZON + 3)), np.zeros((1, USED + 1))
    implied, load, own = np.empty((2, len(price))), balance.load_kwh, balance.own_kwh
    for index in range(len(cars)):
        car, scenario, lacking = cars[index], balance.scenario[index], balance.needed_kwh[index]
        for k in range(own.shape[1]):
            load[scenario, k] -= own[index, k]
            own[index, k] = 0.0
        first = int(car.came)
        _imply(price, balance, load[scenario], first, min(first + HORIZON, len(price)), implied)
        _add_fee(car, fee, implied, implied)
        pace_kwh = min(car.in_kwh, lacking / car.busy) if car.busy else car.in_kwh
        for step in range(_plan(car, staying, wanting, top_kwh, implied, work, worth[0])):
            t, kwh = first + step, work[_PLAN, step]
            if np.isnan(lacking):
                kwh *= work[_PRESENT, step]
            else:
                if np.isnan(car.lacking_kwh) and kwh > 0:
                    kwh = pace_kwh * _share(car, t)
                there = (balance.left[index] - max(car.came, t)) / _share(car, t)
                kwh = min(kwh * min(max(there, 0.0), 1.0), lacking)
                lacking -= kwh if kwh > 0 else kwh / car.round_trip
            own[index, balance.period[t]] += kwh * balance.weight[index]
            load[scenario, balance.period[t]] += kwh * balance.weight[index]
    _imply(price, balance, load[0], 0, len(price), implied)
    return implied


@compiled
def foresee(cars: Any, believed: Floats, true: Floats) -> tuple[Floats, Floats]:
    """Each car's true cost if it knows its stay and believes those prices, and their load."""
    work, worth = np.ones((_WANTS, 2 * len(true) + 3)), np.zeros((1, USED + 1))
    cost, load = np.zeros(len(cars)), np.zeros(len(true))
    for index in range(len(cars)):
        car = cars[index]
        first, lacking = int(car.came), car.lacking_kwh
        steps = max(0, min(len(true), int(np.ceil(car.gone))) - first)
        _plan_known(car, steps, believed, work, worth[0])
        for step in range(steps):
            kwh = work[_PLAN, step]
            cost[index] += kwh * true[first + step] - min(kwh, 0.0) * car.wear_eur_per_kwh
            lacking -= kwh if kwh > 0 else kwh / car.round_trip
            load[first + step] += kwh
        cost[index] += lacking * car.penalty_eur_per_kwh
    return cost, load


@compiled
def departures(staying: Singles, row: Ints, sure: Floats, share: float) -> Floats:
    """When that share of such stays will have ended, if none does before it is `sure` to last."""
    moments = np.empty(len(row))
    for index in range(len(row)):
        t, chance = int(sure[index]), 1.0
        while t < staying.shape[1] and chance > 1 - share:
            t, chance = t + 1, chance * staying[row[index], t]
        moments[index] = max(t, np.floor(sure[index]) + 1)
    return moments


@inner
def _imply(
    price: Floats, balance: Balance, load_kwh: Floats, first: int, stop: int, implied: Floats
) -> None:
    """Fill in what a kWh more or less is expected to cost, with the chance of imbalance."""
    k, buying, selling = -1, 0.0, 0.0
    for t in range(first, stop):
        if balance.period[t] != k:
            k = balance.period[t]
            buying, selling = balance.short_eur_per_kwh[k], -balance.long_eur_per_kwh[k]
            if balance.position_kwh[k] != 0:
                excess = (load_kwh[k] - balance.position_kwh[k]) / balance.doubt_kwh[k]
                short = 0.5 + 0.5 * excess / np.sqrt(1 + excess * excess)
                buying = selling = short * buying + (1 - short) * selling
        implied[0, t], implied[1, t] = price[t] + buying, price[t] + selling


@inner
def _add_fee(car: Any, fee: Floats, price: Floats, own_price: Floats) -> None:
    """The network charges for what a car buys, and pays nothing for what it sells."""
    if len(fee):
        for t in range(int(car.came), min(int(car.came) + HORIZON, price.shape[1])):
            own_price[0, t] = price[0, t] + fee[int(car.site), t]


@inner
def _plan(
    car: Any,
    staying: Singles,
    wanting: Floats,
    top_kwh: Floats,
    price: Floats,
    work: Floats,
    worth: Floats,
) -> int:
    """Fill in A and what the car draws if it is still there. Says for how many quarter-hours."""
    row, first, chance, steps = int(car.row), int(car.came), 1.0, 0
    while steps < min(HORIZON, min(car.gone, price.shape[1]) - first) and chance >= _NEGLIGIBLE:
        is_sure = first + steps + 1 <= car.sure or car.sure >= car.gone
        outlasts = 1.0 if is_sure else staying[row, first + steps]
        work[_PRESENT, steps] = chance * (1 + outlasts) / 2
        chance, steps = chance * outlasts, steps + 1
    if np.isnan(car.lacking_kwh):
        _plan_unknown(car, steps, wanting[row], top_kwh[row], price, work, worth)
    else:
        _plan_known(car, steps, price, work, worth)
    return steps


@inner
def _share(car: Any, t: int) -> float:
    """How much of that quarter-hour the car can use."""
    return float(min(car.gone, t + 1.0) - max(car.came, float(t)))


@inner
def _plan_known(car: Any, steps: int, price: Floats, work: Floats, worth: Floats) -> None:
    """For a known need. The cost of lacking energy is convex, and is kept as its list of slopes.

    Going back in time, each quarter-hour adds a slope for charging and one for discharging, and
    pushes as much off the list's dear end and its cheap end.
    """
    first, penalty, trip = int(car.came), car.penalty_eur_per_kwh, car.round_trip
    width, slope, lacking = work[_WIDTH], work[_SLOPE], car.lacking_kwh
    width[0], slope[0] = max(lacking, car.spare_kwh), penalty
    low, stop = 0, 1

    def insert(kwh: float, at: float) -> float:
        """Returns the width of all that is cheaper."""
        place, cheaper_kwh = stop, 0.0
        while place > low and slope[place - 1] >= at:
            width[place], slope[place] = width[place - 1], slope[place - 1]
            place -= 1
        width[place], slope[place] = kwh, at
        for piece in range(low, place):
            cheaper_kwh += width[piece]
        return cheaper_kwh

    for step in range(steps - 1, -1, -1):
        t, present = first + step, work[_PRESENT, step]
        if step == 0:
            _read_worth(car, width[low:stop], slope[low:stop], present, worth)
        buying = penalty - present * (penalty - price[0, t])
        selling = penalty - present * (penalty - (price[1, t] - car.wear_eur_per_kwh) * trip)
        up, down = car.in_kwh * _share(car, t), car.out_kwh * _share(car, t) / trip
        work[_FILL_TO, step], work[_DRAIN_TO, step] = insert(up, buying), 0.0
        stop += 1
        while stop > low + 1 and width[stop - 1] <= up + _TINY_KWH:
            up, stop = up - width[stop - 1], stop - 1
        width[stop - 1] -= up
        if down > 0:
            work[_DRAIN_TO, step] = insert(down, min(selling, buying))
            stop += 1
            while low < stop - 1 and width[low] <= down + _TINY_KWH:
                down, low = down - width[low], low + 1
            width[low] -= down
    for step in range(steps):
        share = _share(car, first + step)
        up = min(max(lacking - work[_FILL_TO, step], 0.0), car.in_kwh * share)
        down = max(min(work[_DRAIN_TO, step], car.spare_kwh) - lacking, 0.0)
        down = min(down * trip, car.out_kwh * share)
        work[_PLAN, step] = up - down
        lacking += down / trip - up


@inner
def _read_worth(car: Any, width: Floats, slope: Floats, present: float, worth: Floats) -> None:
    """The slopes on either side of what the car lacks, as prices for a car that is there."""
    penalty, edge, down = car.penalty_eur_per_kwh, 0.0, 2
    worth[USED] = 1.0
    for piece in range(len(width)):
        price = penalty - (penalty - slope[piece]) / present
        below = min(width[piece], car.lacking_kwh - edge)
        if below > _TINY_KWH:
            worth[1], worth[PRICE + 1] = edge, worth[PRICE]
            worth[0], worth[PRICE] = below, price
        above = width[piece] - max(below, 0.0)
        if above > _TINY_KWH and down < PRICE:
            worth[down] = above * car.round_trip
            worth[PRICE + down] = price / car.round_trip + car.wear_eur_per_kwh
            down += 1
        edge += width[piece]


@inner
def _wanting(curve: Floats, share: float) -> float:
    at = share * (len(curve) - 1)
    if at >= len(curve) - 1:
        return 0.0
    return float(curve[int(at)] + (at - int(at)) * (curve[int(at) + 1] - curve[int(at)]))


@inner
def _behind_kwh(car: Any, t: int) -> float:
    """What it must have taken since now, if it is to sit that quarter-hour out."""
    return float(car.owed_kwh - car.pace_kwh * max(car.due - t - 0.5, 0.0))


@inner
def _plan_unknown(
    car: Any,
    steps: int,
    wanting: Floats,
    top_kwh: float,
    price: Floats,
    work: Floats,
    worth: Floats,
) -> None:
    """For an unknown need. With S the chance that the car wants its j-th quarter-hour of charge,

        F(t, j) = max(F(t + 1, j), A (L − π) S + F(t + 1, j + 1))

    is the most that planning can save over leaving everything behind. Where what is owed would
    no longer fit, waiting is no choice. At a busy site a car also wants the j-th quarter-hour if
    the site does, and then draws less in each.
    """
    first, penalty, wants, saving = (
        int(car.came),
        car.penalty_eur_per_kwh,
        work[_WANTS],
        work[_SAVING:],
    )
    so_far, units = _wanting(wanting, car.taken_kwh / top_kwh) + 1e-9, 0
    own_units = shared_units = 1e-9
    while units < steps:
        more_kwh = (units + 0.5) * car.in_kwh
        wants[units] = _wanting(wanting, (car.taken_kwh + more_kwh) / top_kwh) / so_far
        if more_kwh < car.floor_kwh:
            wants[units] = 1.0
        own_units += wants[units]
        if car.busy:
            spare = (car.busy - units) / (_BUSY_DOUBT * car.busy + 0.5)
            wants[units] = max(wants[units], wants[0] / (1 + np.exp(-spare)))
        shared_units += wants[units]
        if wants[units] < _NEGLIGIBLE / 10:
            break
        units += 1
    for j in range(units + 1):
        saving[steps, j] = 0.0
    for step in range(steps - 1, -1, -1):
        gain = _share(car, first + step) * work[_PRESENT, step] * (penalty - price[0, first + step])
        behind_kwh = _behind_kwh(car, first + step)
        for j in range(min(units, step + 1)):
            saving[step, j] = gain * wants[j] + saving[step + 1, j + 1]
            if j * car.in_kwh >= behind_kwh:
                saving[step, j] = max(saving[step, j], saving[step + 1, j])
        saving[step, units] = 0.0
    worth[0], worth[PRICE], worth[USED] = np.inf, penalty, 1.0
    if units:
        worth[PRICE] -= (saving[1, 0] - saving[1, 1]) / (wants[0] * work[_PRESENT, 0])
        worth[USED] = wants[0]
    j = 0
    for step in range(steps):
        work[_PLAN, step] = 0.0
        is_behind = j * car.in_kwh < _behind_kwh(car, first + step)
        if j < units and (is_behind or saving[step, j] > saving[step + 1, j]):
            kwh = car.in_kwh * (own_units / shared_units)
            work[_PLAN, step] = kwh * wants[j] * _share(car, first + step)
            j += 1
