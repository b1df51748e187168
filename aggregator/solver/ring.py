"""One battery's cheapest day, as a flow round a ring of periods. Compiled by Numba.

Energy moves from each period to the next through the battery, up to its usable size. One more
node, the hub, takes HF's driving energy from whichever periods are exits. Every period starts out
discharging fully, which makes a demand there. Not discharging, charging and leaving driving unmet
are then all offers of energy at a price. Moving energy is free, so taking the offers from the
cheapest up, each as far as it can reach a demand, is optimal (the greedy algorithm on a
polymatroid). The first offer left over that can reach a period is the price of energy in it.
"""

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.solver.compiling import compiled

TINY_KWH = 1e-11
_UNSEEN = -1


@compiled
def route(
    offer_node: Ints,
    offer_price: Floats,
    offer_kwh: Floats,
    demand_kwh: Floats,
    exits: Bools,
    usable_kwh: float,
    initial_kwh: float,
    leaving_kwh: Floats,
    value: Floats,
) -> None:
    """Meet `demand_kwh` from offers in order of price, leaving in `offer_kwh` what is not taken.

    `initial_kwh` counts from the battery's floor and is NaN if free. Writes what leaves for the
    hub in each period to `leaving_kwh`, and the price of energy at each node to `value`.
    """
    hub = len(exits)
    is_free = np.isnan(initial_kwh)
    stored = np.full(hub, 0.0 if is_free else initial_kwh)
    parent = np.full(hub + 1, _UNSEEN)
    queue = np.empty(hub + 1, dtype=np.int64)
    for node in range(hub):
        leaving_kwh[node] = 0.0
    for node in range(hub + 1):
        value[node] = np.inf

    def room(source: int, target: int) -> float:
        if target == hub:
            return np.inf if exits[source] else 0.0
        if source == hub:
            return float(leaving_kwh[target])
        if target == source + 1 or (target == 0 and source == hub - 1):
            return float(usable_kwh - stored[source]) if is_free or target > 0 else 0.0
        return float(stored[target]) if is_free or source > 0 else 0.0

    def move(source: int, target: int, kwh: float) -> None:
        if target == hub:
            leaving_kwh[source] += kwh
        elif source == hub:
            leaving_kwh[target] -= kwh
        elif target == source + 1 or (target == 0 and source == hub - 1):
            stored[source] += kwh
        else:
            stored[target] -= kwh

    def visit(source: int, target: int, seen: int) -> int:
        if (
            parent[target] == _UNSEEN
            and value[target] == np.inf
            and room(source, target) > TINY_KWH
        ):
            parent[target] = source
            queue[seen] = target
            return seen + 1
        return seen

    for offer in range(len(offer_node)):
        start = offer_node[offer]
        while offer_kwh[offer] > TINY_KWH and value[start] == np.inf:
            # Search outwards for the nearest demand.
            queue[0] = parent[start] = start
            head, seen = 0, 1
            while head < seen and demand_kwh[queue[head]] <= TINY_KWH:
                node = queue[head]
                head += 1
                if node == hub:
                    for period in range(hub):
                        seen = visit(hub, period, seen)
                else:
                    seen = visit(node, hub, seen)
                    seen = visit(node, node + 1 if node + 1 < hub else 0, seen)
                    seen = visit(node, node - 1 if node > 0 else hub - 1, seen)
            if head < seen:
                node = end = queue[head]
                kwh = min(offer_kwh[offer], demand_kwh[end])
                while node != start:
                    kwh = min(kwh, room(parent[node], node))
                    node = parent[node]
                offer_kwh[offer] -= kwh
                demand_kwh[end] -= kwh
                while end != start:
                    move(parent[end], end, kwh)
                    end = parent[end]
            for index in range(seen):
                parent[queue[index]] = _UNSEEN
                if head == seen:
                    value[queue[index]] = offer_price[offer]

    dearest = offer_price[-1] if len(offer_price) else 0.0
    for node in range(hub + 1):
        value[node] = min(value[node], dearest)
