"""The limits that hold once a plan has run out, as when the dispatcher is down.

They are by the clock, so they change little but when cars come or go.
"""

from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.calendar import HOUR_SECONDS
from aggregator.dispatch.abilities import Abilities
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.profiles import FREE

_TURN_SECONDS, _TURNS = 2 * HOUR_SECONDS, 12
# Its multiples spread evenly between 0 and 1, however many are taken.
_GOLDEN = 0.6180339887


class Remaining(NamedTuple):
    """By car: the energy that it should get, and by when in UTC seconds."""

    rest_kwh: Floats
    until: Floats


def turn_edges(since: float) -> Floats:
    """The spans of a day's turns from then on. The last has no end."""
    later = (since // _TURN_SECONDS + np.arange(1, _TURNS)) * _TURN_SECONDS
    return np.asarray(np.r_[since, later, np.inf])


def even_shares(
    connection: Connection,
    site: Ints,
    plug_in: Floats,
    able: Abilities,
    reserved_kw: Floats,
    edges: Floats,
) -> Floats:
    """By car and span: no limit where its connections have none, and else an even share.

    Where that would be under the cars' least power, they take turns. `reserved_kw`, by car and
    span, is held by chargers that cannot be told.
    """
    shares_kw = np.full(reserved_kw.shape, FREE)
    rows = np.flatnonzero(connection.is_limited(site))
    site, plug_in, able = site[rows] % len(connection.import_kw), plug_in[rows], able.take(rows)
    # Each car has a place on a ring, along which its site's turn moves by as many as can charge.
    cars, by_arrival = np.bincount(site)[site], np.lexsort((plug_in, site))
    place = np.empty(len(rows))
    place[by_arrival] = np.arange(len(rows)) - np.searchsorted(site[by_arrival], site[by_arrival])
    room_kw = np.minimum(
        connection.narrowest_kw(site, edges), totals(site, able.top_kw)[site, None] + 1
    )
    servable = room_kw // (totals(site, able.least_kw)[site] / cars)[:, None]
    has_own_limit = np.isfinite(connection.import_kw[site]).any(axis=1)
    for span in range(len(edges) - 1):
        own, turn, held_kw = (
            edges[span : span + 2],
            edges[span] // _TURN_SECONDS,
            reserved_kw[rows, span],
        )
        served = servable[:, span]
        takes_turns = (served < cars) & has_own_limit
        on_ring = (place - turn * np.minimum(served, cars)) % cars / cars
        order = np.argsort(np.where(takes_turns, on_ring, (plug_in + turn) * _GOLDEN % 1))
        least_kw = connection.grant(site, own, held_kw, able.least_kw[None], order, able.steps)
        is_on = least_kw > held_kw
        levels = zip(
            connection.levels(site), connection.spare_kw(site, least_kw[:, None], own), strict=True
        )
        more_kw = [kw[row, 0] / totals(row, is_on).clip(1)[row] for (_, row), kw in levels]
        share_kw = least_kw + np.min(more_kw, axis=0).clip(0) * is_on
        shares_kw[rows, span] = np.minimum(able.down(share_kw), able.top_kw)
    return shares_kw


def needed_kw(
    remaining: Remaining, able: Abilities, limits_kw: Floats, is_shared: Bools, edges: Floats
) -> Floats:
    """By car: 0 if those limits suffice, else the steady power in the shared spans that would."""
    hours = np.diff(np.minimum(edges, remaining.until[:, None])) / HOUR_SECONDS
    kwh = np.minimum(limits_kw, able.top_kw[:, None]) * hours
    rest_kwh = remaining.rest_kwh - (kwh * ~is_shared).sum(axis=1)
    steady_kw = rest_kwh / (hours * is_shared).sum(axis=1).clip(1e-3)
    return np.where(kwh.sum(axis=1) < remaining.rest_kwh, able.up(steady_kw), 0.0)
