"""Each vehicle's cheapest plan at given prices, with a proof of its quality. Compiled by Numba.

For a fixed hedge level z and choice of counted periods, `route` gives the best plan and the value
of energy in each period. Those values give a Lagrangian bound that holds for every z and every
choice, and is a line in z. The search goes to the lowest point of the lines found so far, with the
choice that the last values favour, until plan and bound meet. Without hedging that takes one step.
"""

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.solver.compiling import compiled, inner
from aggregator.solver.layout import Plans, Vehicles
from aggregator.solver.pinning import route_by_pinning
from aggregator.solver.ring import route

_MAX_STEPS = 12
_PROVEN_EUR = 1e-8
_NOT_DISCHARGING, _CHARGING, _UNMET = range(3)


@compiled
def respond(
    vehicles: Vehicles, prices: Floats, by_price: Ints, group: Ints, penalty: float, plans: Plans
) -> None:
    """Fill `plans`. Vehicle v pays `prices[group[v]]`, whose periods `by_price` ranks."""
    periods = prices.shape[1]
    node = np.empty(3 * periods + 1, dtype=np.int64)
    kind = np.empty(3 * periods + 1, dtype=np.int64)
    offer_price = np.empty(3 * periods + 1)
    for v in range(len(group)):
        price, ranked = prices[group[v]], by_price[group[v]]
        offers = _list_offers(vehicles, v, price, ranked, penalty, node, kind, offer_price)
        _search(
            vehicles, v, price, ranked, penalty, node[:offers], kind, offer_price[:offers], plans
        )


@inner
def _list_offers(
    vehicles: Vehicles,
    v: int,
    price: Floats,
    ranked: Ints,
    penalty: float,
    node: Ints,
    kind: Ints,
    offer_price: Floats,
) -> int:
    """Write the vehicle's offers of battery energy in order of price, and count them."""

    def insert(count: int, at: int, what: int, eur_per_kwh: float) -> int:
        place = count
        while place > 0 and offer_price[place - 1] > eur_per_kwh:
            node[place], kind[place] = node[place - 1], kind[place - 1]
            offer_price[place] = offer_price[place - 1]
            place -= 1
        node[place], kind[place], offer_price[place] = at, what, eur_per_kwh
        return count + 1

    count = 0
    for t in ranked:
        up, down = vehicles.max_in_kwh[v, t], vehicles.max_out_kwh[v, t]
        buying = price[t] / vehicles.charge_yield[v, t]
        selling = price[t] * vehicles.efficiency[v] - vehicles.wear_eur_per_kwh[v]
        if up > 0 and down > 0 and selling > buying:
            # Burning energy would pay. Route by the convex hull; the true cost is taken later.
            buying = selling = (up * buying + down * selling) / (up + down)
        if down > 0:
            # A shade cheaper, so that at equal prices the battery rests.
            count = insert(count, t, _NOT_DISCHARGING, selling - 1e-12)
        if up > 0:
            count = insert(count, t, _CHARGING, buying)
    for t in range(len(price)):
        if vehicles.driving_kwh[v, t] > 0:
            count = insert(count, t, _UNMET, penalty)
    if vehicles.floating_kwh[v] > 0:
        count = insert(count, len(price), _UNMET, penalty)
    return count


@inner
def _search(
    vehicles: Vehicles,
    v: int,
    price: Floats,
    ranked: Ints,
    penalty: float,
    node: Ints,
    kind: Ints,
    offer_price: Floats,
    plans: Plans,
) -> None:
    periods = len(price)
    efficiency, wear = vehicles.efficiency[v], vehicles.wear_eur_per_kwh[v]
    max_in, max_out = vehicles.max_in_kwh[v], vehicles.max_out_kwh[v]
    uncertain, driving = vehicles.uncertain[v], vehicles.driving_kwh[v]
    counted, exits = np.zeros(periods, dtype=np.bool_), np.empty(periods, dtype=np.bool_)
    inflow, leaving, unmet = np.empty(periods), np.zeros(periods), np.empty(periods + 1)
    demand, value = np.empty(periods + 1), np.zeros(periods + 1)
    offered, left = np.empty(len(node)), np.empty(len(node))
    at_low, at_high = np.empty(_MAX_STEPS), np.empty(_MAX_STEPS)

    def limit(t: int, kwh: float, level: float) -> float:
        return (min(kwh, level) if counted[t] else 0.0) if uncertain[t] else kwh

    def plan(level: float) -> None:
        """Route the day at this level, and keep the result if it is the best so far."""
        for t in range(periods):
            inflow[t] = -limit(t, max_out[t], level)
            demand[t], unmet[t] = driving[t] - inflow[t], 0.0
            exits[t] = vehicles.exits[v, t] and not counted[t]
        demand[periods], unmet[periods] = vehicles.floating_kwh[v], 0.0
        for offer, t in enumerate(node):
            if kind[offer] == _UNMET:
                offered[offer] = driving[t] if t < periods else demand[t]
            else:
                offered[offer] = limit(
                    t, (max_in if kind[offer] == _CHARGING else max_out)[t], level
                )
            left[offer] = offered[offer]
        usable, initial = vehicles.usable_kwh[v], vehicles.initial_kwh[v]
        if demand[periods] > 0:
            route(node, offer_price, left, demand, exits, usable, initial, leaving, value)
        else:
            route_by_pinning(node, offer_price, left, demand, usable, initial, value)
        for offer, t in enumerate(node):
            (unmet if kind[offer] == _UNMET else inflow)[t] += offered[offer] - left[offer]
        cost = penalty * unmet[periods]
        for t in range(periods):
            selling = price[t] * efficiency - wear
            cost += inflow[t] * (
                price[t] / vehicles.charge_yield[v, t] if inflow[t] > 0 else selling
            )
            cost += penalty * unmet[t]
            if uncertain[t] and not counted[t]:
                cost += price[t] * level / efficiency
        if cost < plans.cost_eur[v] - _PROVEN_EUR:
            plans.cost_eur[v], plans.level_kwh[v] = cost, level
            for t in range(periods):
                plans.inflow_kwh[v, t], plans.counted[v, t] = inflow[t], counted[t]
                plans.leaving_kwh[v, t] = leaving[t] + driving[t] - unmet[t]
                plans.unmet_kwh[v, t] = unmet[t]
            plans.unmet_kwh[v, periods - 1] += unmet[periods]

    # The bound is a line only until the level outgrows a weaker discharge limit.
    top = vehicles.max_level_kwh[v]
    bend = top
    for t in range(periods):
        if uncertain[t] and max_out[t] > 0:
            bend = min(bend, max_out[t])
    _choose_counted(vehicles, v, price, ranked, value, 0.0, counted)
    plans.cost_eur[v] = plans.bound_eur[v] = np.inf
    for low, high in ((0.0, bend), (bend, top)):
        level = floor = low
        for step in range(_MAX_STEPS):
            plan(level)
            sure_eur = _bound_without_hedging(vehicles, v, price, value, penalty)
            at_low[step] = at_high[step] = sure_eur
            if low > 0:
                at_low[step] += _choose_counted(vehicles, v, price, ranked, value, low, counted)
            if high > 0:
                at_high[step] += _choose_counted(vehicles, v, price, ranked, value, high, counted)
            share, floor = _lowest_point(at_low[: step + 1], at_high[: step + 1])
            level = low + share * (high - low)
            if floor >= plans.cost_eur[v] - 2 * _PROVEN_EUR or high == 0:
                break
        plans.bound_eur[v] = min(plans.bound_eur[v], floor)
        if high == top:
            break


@inner
def _bound_without_hedging(
    vehicles: Vehicles, v: int, price: Floats, value: Floats, penalty: float
) -> float:
    """The Lagrangian bound at z = 0, with the battery balance priced at `value`."""
    periods = len(price)
    bound, cheapest_exit = 0.0, penalty
    for t in range(periods):
        if not vehicles.uncertain[v, t]:
            buying = price[t] / vehicles.charge_yield[v, t]
            selling = price[t] * vehicles.efficiency[v] - vehicles.wear_eur_per_kwh[v]
            charging = vehicles.max_in_kwh[v, t] * (buying - value[t])
            bound += min(0.0, charging, vehicles.max_out_kwh[v, t] * (value[t] - selling))
        bound += vehicles.driving_kwh[v, t] * min(penalty, value[t])
        holding = value[t] - value[t + 1 if t + 1 < periods else 0]
        if t + 1 < periods or np.isnan(vehicles.initial_kwh[v]):
            bound += vehicles.usable_kwh[v] * min(0.0, holding)
        else:
            bound += vehicles.initial_kwh[v] * holding
        if vehicles.exits[v, t]:
            cheapest_exit = min(cheapest_exit, value[t])
    return float(bound + vehicles.floating_kwh[v] * cheapest_exit)


@inner
def _choose_counted(
    vehicles: Vehicles,
    v: int,
    price: Floats,
    ranked: Ints,
    value: Floats,
    level: float,
    counted: Bools,
) -> float:
    """Mark the k periods most worth counting on; return the uncertain ones' part of the bound.

    Counting on a period saves its hedge, and lets the battery trade there. Ties go to the dearest.
    """
    efficiency = vehicles.efficiency[v]
    best, worth = np.empty(len(price), dtype=np.int64), np.empty(len(price))
    bound, count = 0.0, 0
    for t in ranked[::-1]:
        counted[t] = False
        buying = price[t] / efficiency
        if vehicles.uncertain[v, t]:
            bound += level * buying
        if vehicles.countable[v, t]:
            up, down = min(level, vehicles.max_in_kwh[v, t]), min(level, vehicles.max_out_kwh[v, t])
            margin = price[t] * efficiency - vehicles.wear_eur_per_kwh[v] - value[t]
            charging = (level - up) * buying + up * value[t]
            saving = max(level * buying + down * max(0.0, margin), charging)
            place = count
            while place > 0 and worth[place - 1] < saving:
                best[place], worth[place] = best[place - 1], worth[place - 1]
                place -= 1
            best[place], worth[place] = t, saving
            count += 1
    for place in range(vehicles.counted_periods[v]):
        counted[best[place]] = True
        bound -= worth[place]
    return bound


@inner
def _lowest_point(at_low: Floats, at_high: Floats) -> tuple[float, float]:
    """Where in [0, 1] the highest of some lines, given by their ends, is lowest; and how low."""
    best_share, best_height = 0.0, np.inf
    for first in range(-2, len(at_low)):
        for second in range(max(1, first)):
            share = first + 2.0
            if first >= 0:
                apart_low = at_low[first] - at_low[second]
                apart_high = at_high[first] - at_high[second]
                if apart_low * apart_high >= 0:
                    continue
                share = apart_low / (apart_low - apart_high)
            height = -np.inf
            for line in range(len(at_low)):
                height = max(height, at_low[line] + share * (at_high[line] - at_low[line]))
            if height < best_height:
                best_share, best_height = share, height
    return best_share, best_height
