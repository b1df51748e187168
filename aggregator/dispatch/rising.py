"""Drivers come first: a site goes above the peak that it aims at, by as little as they need."""

from dataclasses import replace

import numpy as np

from aggregator.arrays import Floats, totals
from aggregator.calendar import HOUR_SECONDS
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.shortage import Demand, Queue, horizon_edges
from aggregator.dispatch.sites import SiteView

_HALVINGS, _NOTHING_KWH = 9, 0.02


def allowed(
    view: SiteView, demand: Demand, at_once_kw: Floats, least_kw: Floats, moment: float
) -> Connection:
    """The planned room, raised within the true limits until those needs are met in time.

    By car, `at_once_kw` is what it draws now whatever the plan, and `least_kw` its least power.
    """
    edges, planned = horizon_edges(moment), view.planned
    demand = demand._replace(site=demand.site % len(planned.import_kw))
    room_kw = planned.import_kw + _least_rise_kw(view, demand, edges)[:, None]

    hours = demand.due.clip(1e-3, (edges[1] - edges[0]) / HOUR_SECONDS)
    owed_kw = (demand.promised_kwh - demand.able_kw * (demand.due - hours).clip(0)) / hours
    owed_kw = owed_kw.clip(least_kw, demand.able_kw) * (owed_kw > 1e-3) * (demand.weight > 0)
    now_kw = totals(demand.site, np.maximum(at_once_kw, owed_kw), len(room_kw))
    quarter = planned.quarter_of(moment)
    room_kw[:, quarter] = np.maximum(room_kw[:, quarter], now_kw)
    return replace(planned, import_kw=np.minimum(room_kw, view.connection.import_kw))


def _least_rise_kw(view: SiteView, demand: Demand, edges: Floats) -> Floats:
    """By site, found by halving. What the true limit leaves undone is no reason to rise further."""
    rise_kw = np.zeros(len(view.has_target))
    rows, queue = Queue.at(view.planned, demand.site, demand, edges)
    if not rows.any() or not (lacks := queue.lacks_kwh() > _NOTHING_KWH).any():
        return rise_kw
    rows[rows] = lacks[queue.group]
    sites, group = np.unique(demand.site[rows], return_inverse=True)
    queue = Queue(demand.take(rows), group, queue.room_kwh[lacks], queue.first_hours)
    hours, high = np.diff(edges) / HOUR_SECONDS, totals(group, queue.demand.able_kw)
    most_kwh, low = view.connection.room_kw(edges)[sites] * hours, np.zeros(len(sites))

    def lacks_kwh(kw: Floats) -> Floats:
        room_kwh = np.minimum(queue.room_kwh + kw[:, None] * hours, most_kwh)
        return queue._replace(room_kwh=room_kwh).lacks_kwh().clip(0)

    anyway_kwh = lacks_kwh(high) + _NOTHING_KWH
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_low = lacks_kwh(middle) > anyway_kwh
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    rise_kw[sites] = high
    return rise_kw
