"""One battery's cheapest day when it is known when its energy leaves. Compiled by Numba.

It gives what `ring.route` gives, many times faster. Without the battery's bounds, taking the
cheapest offers is optimal. Where that breaks a bound by most, the true optimum rests on the bound:
were it short of it, moving towards the unbounded plan would cost less. So the charge is pinned
there, and the stretches between pins are solved in the same way until no bound is broken.
"""

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.solver.compiling import compiled, inner
from aggregator.solver.ring import TINY_KWH


@compiled
def route_by_pinning(
    offer_node: Ints,
    offer_price: Floats,
    offer_kwh: Floats,
    demand_kwh: Floats,
    usable_kwh: float,
    initial_kwh: float,
    value: Floats,
) -> None:
    """As `ring.route`, for a day on which nothing leaves for the hub."""
    periods, is_free = len(demand_kwh) - 1, np.isnan(initial_kwh)
    # Both hold the charge at the end of each period; a pin is NaN where there is none.
    pins, stored = np.full(periods, np.nan), np.empty(periods)
    taken, last = np.empty(len(offer_kwh)), periods - 1
    pins[last] = 0.0 if is_free else initial_kwh
    _take_cheapest(offer_node, offer_kwh, demand_kwh, pins, last, taken, stored)
    is_broken = True
    if not is_free:
        is_broken = _pin_worst(stored, usable_kwh, pins, last)
    elif stored.max() - stored.min() > usable_kwh + TINY_KWH:
        pins[last], last = np.nan, int(stored.argmin())
        pins[last], pins[stored.argmax()] = 0.0, usable_kwh
    else:
        stored -= stored.min()
        is_broken = False
    while is_broken:
        _take_cheapest(offer_node, offer_kwh, demand_kwh, pins, last, taken, stored)
        is_broken = _pin_worst(stored, usable_kwh, pins, last)
    offer_kwh -= taken
    _value_energy(offer_node, offer_price, offer_kwh, stored, usable_kwh, is_free, value)


@inner
def _take_cheapest(
    offer_node: Ints,
    offer_kwh: Floats,
    demand_kwh: Floats,
    pins: Floats,
    last: int,
    taken: Floats,
    stored: Floats,
) -> None:
    """Get from each pin to the next at least cost, going round the ring from the pin at `last`."""
    periods = len(pins)
    stretch, wanted = np.empty(periods, dtype=np.int64), np.empty(periods)
    t, count, kwh = last, 0, -pins[last]
    for _ in range(periods):
        t = t + 1 if t + 1 < periods else 0
        stretch[t], stored[t] = count, -demand_kwh[t]
        kwh += demand_kwh[t]
        if not np.isnan(pins[t]):
            wanted[count] = max(0.0, kwh + pins[t])
            count, kwh = count + 1, -pins[t]
    for offer in range(len(offer_node)):
        t = offer_node[offer]
        taken[offer] = kwh = min(offer_kwh[offer], wanted[stretch[t]])
        wanted[stretch[t]] -= kwh
        stored[t] += kwh
    t, kwh = last, pins[last]
    for _ in range(periods):
        t = t + 1 if t + 1 < periods else 0
        stored[t] = kwh = kwh + stored[t] if np.isnan(pins[t]) else pins[t]


@inner
def _pin_worst(stored: Floats, usable_kwh: float, pins: Floats, last: int) -> bool:
    """Pin the worst breach in each stretch, and say whether there was any."""
    t, worst, most_kwh, is_broken = last, last, TINY_KWH, False
    for _ in range(len(pins)):
        t = t + 1 if t + 1 < len(pins) else 0
        if np.isnan(pins[t]):
            breach_kwh = max(stored[t] - usable_kwh, -stored[t])
            if breach_kwh > most_kwh:
                worst, most_kwh = t, breach_kwh
        elif most_kwh > TINY_KWH:
            pins[worst] = usable_kwh if stored[worst] > 0 else 0.0
            most_kwh, is_broken = TINY_KWH, True
    return is_broken


@inner
def _value_energy(
    offer_node: Ints,
    offer_price: Floats,
    left_kwh: Floats,
    stored: Floats,
    usable_kwh: float,
    is_free: bool,
    value: Floats,
) -> None:
    """The price of the cheapest offer left over that the battery could carry to each period."""
    periods = len(stored)
    value[:] = offer_price[-1] if len(offer_price) else 0.0
    for offer in range(len(offer_node)):
        if left_kwh[offer] > TINY_KWH:
            value[offer_node[offer]] = min(value[offer_node[offer]], offer_price[offer])
    links = periods if is_free else periods - 1
    for _ in range(2):  # The second lap carries prices past midnight.
        for t in range(links):
            after = t + 1 if t + 1 < periods else 0
            if usable_kwh - stored[t] > TINY_KWH:
                value[after] = min(value[after], value[t])
        for t in range(links - 1, -1, -1):
            if stored[t] > TINY_KWH:
                value[t] = min(value[t], value[t + 1 if t + 1 < periods else 0])
