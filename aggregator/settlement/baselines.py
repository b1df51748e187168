"""What the fleet would have cost with no control, and how a baseline bids."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import QUARTER_SECONDS, Calendar, DeliveryDay
from aggregator.dispatch.loads import drawn_kwh
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.fleet.usage import mean_power_kw, touching


def uncontrolled_sites_kw(record: LogSnapshot, delivery: DeliveryDay) -> Floats:
    """By site and quarter-hour, when every vehicle charges at full power from its plug-in.

    No limit stops it. The last row, which `NO_SITE` picks, is for sessions at no site.
    """
    edges, rows = delivery.edges, len(record.sites.names) + 1
    sessions = touching(record.sessions, edges[0], edges[-1])
    power_kw = np.maximum(record.fleet.charge_kw[sessions.vehicle], mean_power_kw(sessions))
    came = (sessions.plug_in - edges[0]) / QUARTER_SECONDS
    full = came + 4 * np.nan_to_num(sessions.energy_kwh) / power_kw
    shape = rows, delivery.periods * delivery.minutes // 15
    return 4 * drawn_kwh(came, full, power_kw, record.sites.of(sessions) % rows, shape)


def uncontrolled_load_kw(record: LogSnapshot, delivery: DeliveryDay) -> Floats:
    """The same for the whole fleet, by period."""
    return _by_period(uncontrolled_sites_kw(record, delivery).sum(axis=0), delivery.minutes)


def uncontrolled_bid_kw(record: LogSnapshot, delivery: DeliveryDay, past: Sequence[date]) -> Floats:
    past_kw = {day: uncontrolled_load_kw(record, DeliveryDay(day, 15)) for day in past}
    return mean_bid_kw(record.calendar, delivery, past_kw)


def mean_bid_kw(calendar: Calendar, delivery: DeliveryDay, past_kw: dict[date, Floats]) -> Floats:
    """What a baseline bids: the mean of its load on some past days, given by quarter-hour."""
    total_kw = np.zeros(delivery.periods)
    for day, load_kw in past_kw.items():
        total_kw += _by_period(load_kw, delivery.minutes)[calendar.same_wall_time(delivery, day)]
    return total_kw / max(1, len(past_kw))


def _by_period(quarter_kw: Floats, minutes: int) -> Floats:
    return np.asarray(quarter_kw.reshape(-1, minutes // 15).mean(axis=1))
