"""Which sizes of connection to try. Each costs a replay of all days, so they are few."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from aggregator.calendar import QUARTER_SECONDS
from aggregator.fleet.log import Sessions
from jobs.sizing.past import Past

_DECADE = (
    *(100, 105, 110, 115, 120, 125, 130, 140, 150, 160, 170, 180, 190, 200, 210, 220, 235, 250),
    *(265, 280, 300, 320, 340, 360, 380, 400, 425, 450, 475, 500, 530, 560, 600, 630, 670, 700),
    *(750, 800, 850, 900, 950),
)
# Whole kW, and from 12 kW on about 6% apart.
LADDER_KW = sorted({float(round(kw * 10**power)) for kw in _DECADE for power in range(-2, 5)})
# Two sizes at a time settle a gap of this many rungs in one round.
_STRIDE, _AT_A_TIME = 3, 2
_FEWEST_SIZES = 4


def first_guess_kw(past: Past, allowed_kwh: float, building_kw: float) -> float:
    """Where to begin: within a stride below the size at which a plain load balancer would do."""
    lacking_kwh = _lacking_behind(past)
    most_kwh = lacking_kwh(np.inf) + allowed_kwh
    rung = bisect_left(LADDER_KW, True, key=lambda kw: lacking_kwh(kw) <= most_kwh)
    return LADDER_KW[max(rung - (_STRIDE - 1), _rung(building_kw))]


def next_sizes_kw(
    works: Mapping[float, bool], building_kw: float, ample_kw: float, cheapest_kw: float | None
) -> list[float]:
    """After those sizes were tried. There are none once the rung below a working one fails.

    No size below `building_kw` works, and one above `ample_kw` is as good as no limit. A
    `cheapest_kw` gets neighbours on both sides.
    """
    tried, floor, top = sorted(map(_rung, works)), _rung(building_kw), _rung(ample_kw)
    if not (working := [_rung(kw) for kw in works if works[kw]]):
        stride = _STRIDE * (len(tried) + 1) // 2
        is_hopeless = LADDER_KW[tried[-1]] > 2 * ample_kw
        above = [] if is_hopeless else [tried[-1] + stride, tried[-1] + 2 * stride]
        return [LADDER_KW[rung] for rung in above if rung < len(LADDER_KW)]

    high = min(working)
    if failing := [rung for rung in tried if rung < high]:
        low = failing[-1]
        wanted = {low + round((high - low) * part / 3) for part in (1, 2)} - {low, high}
    else:
        wanted = {max(high - _STRIDE * (len(tried) + 1) // 2, floor)} - {high}
    edges = sorted({*(rung for rung in tried if rung >= high), max(top, tried[-1])})
    gaps = sorted(pairwise(edges), key=lambda gap: gap[0] - gap[1])
    if cheapest_kw is not None:
        best = _rung(cheapest_kw)
        wanted |= {(a + b) // 2 for a, b in gaps if best in (a, b) and b - a > _STRIDE}
    if wanted or len(tried) < _FEWEST_SIZES:  # An idle core fills in the curve.
        spare = [(a + b) // 2 for a, b in gaps if b - a > 1 and (a + b) // 2 not in wanted]
        wanted.update(spare[: max(_AT_A_TIME - len(wanted), 0)])
    return [LADDER_KW[rung] for rung in sorted(wanted)]


def _rung(kw: float) -> int:
    """The lowest that holds so much."""
    return min(bisect_left(LADDER_KW, kw), len(LADDER_KW) - 1)


def _lacking_behind(past: Past) -> Callable[[float], float]:
    """What the site's cars lack behind a size, if they charge at once and share it evenly."""
    from aggregator.settlement.sharing import share_evenly  # Only a replay should load Numba.

    grid, chosen = past.grid, [(day.delivered.true, past.leavers(day)) for day in past.days]
    stays = Sessions.joined([true.sessions.take(rows) for true, rows in chosen])
    charge_kw = np.concatenate([true.charge_kw[rows] for true, rows in chosen])
    order = np.argsort(stays.plug_in)
    came, left = (
        (at[order] - grid.quarters.start) / QUARTER_SECONDS
        for at in (stays.plug_in, stays.plug_out)
    )
    cars = np.zeros_like(order), came, left, charge_kw[order], stays.energy_kwh[order].clip(0)
    timed_kw = grid.tariffs.limit_kw(grid.sites[[grid.sized]], grid.quarters)

    def lacking_kwh(size_kw: float) -> float:
        room_kw = (timed_kw.clip(max=size_kw) - grid.building_kw[grid.sized]).clip(0)
        return float(share_evenly(*cars, room_kw)[1].sum())

    return lacking_kwh
