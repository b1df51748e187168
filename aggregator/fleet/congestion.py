"""How much of some needs cannot pass one connection within their spans, however it is shared."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.fleet.log import Sessions
from aggregator.fleet.merging import overlap_groups

_MOST_EDGES = 32


class Congestion(NamedTuple):
    """Needs whose spans hang together, and the least that they will go without."""

    rows: Ints
    excess_kwh: float


def congestions(
    needs: Sessions, charge_kw: Floats, limit_kw: Floats | float, start: float = 0.0
) -> Iterator[Congestion]:
    """In order of time. Each need must fit its own charger, whose power is given by row.

    The limit may be by quarter-hour from `start`, and after those its highest holds.
    """
    room_kw = np.minimum(np.atleast_1d(limit_kw), charge_kw.sum())
    room_kw = np.append(room_kw, room_kw.max())
    edges = start + QUARTER_SECONDS * np.arange(len(room_kw) + 1.0)
    edges[-1] = needs.plug_out.max(initial=edges[-1])
    passed = edges / HOUR_SECONDS, np.r_[0, room_kw * np.diff(edges) / HOUR_SECONDS].cumsum()
    group = overlap_groups(needs.plug_in, needs.plug_out)
    for rows in np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1]):
        if charge_kw[rows].sum() > room_kw.min():
            excess_kwh = _excess_kwh(needs.take(rows), charge_kw[rows], passed)
            if excess_kwh > 1e-6:
                yield Congestion(rows, excess_kwh)


def _excess_kwh(needs: Sessions, charge_kw: Floats, passed: tuple[Floats, Floats]) -> float:
    """What has to be drawn in some stretch of time, less what passes in it, at the worst.

    `passed` are hours, and the kWh that can have passed by each.
    """
    start, end = needs.plug_in / HOUR_SECONDS, needs.plug_out / HOUR_SECONDS
    spare_kwh, lasts, worst_kwh = charge_kw * (end - start) - needs.energy_kwh, _edges(end), 0.0
    for first in _edges(start):
        last = lasts[lasts > first]
        inside = (np.minimum(end, last[:, None]) - np.maximum(start, first)).clip(0)
        forced_kwh = (charge_kw * inside - spare_kwh).clip(0).sum(axis=1)
        room_kwh = np.interp(last, *passed) - np.interp(first, *passed)
        worst_kwh = (forced_kwh - room_kwh).max(initial=worst_kwh)
    return float(worst_kwh)


def _edges(hours: Floats) -> Floats:
    """The distinct times, or of too many the first, the last and some between."""
    distinct = np.unique(hours)
    count = min(len(distinct), _MOST_EDGES)
    return np.asarray(distinct[np.linspace(0, len(distinct) - 1, count).astype(np.int64)])
