"""What the fleet would have cost with no control."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import QUARTER_SECONDS, DeliveryDay
from aggregator.dispatch.loads import drawn_kwh
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.fleet.usage import mean_power_kw, touching


def uncontrolled_load_kw(record: LogSnapshot, delivery: DeliveryDay) -> Floats:
    """Every vehicle charges at full power from the moment it is plugged in. No feeder stops it."""
    edges = delivery.edges
    sessions = touching(record.sessions, edges[0], edges[-1])
    power_kw = np.maximum(record.fleet.charge_kw[sessions.vehicle], mean_power_kw(sessions))
    came = (sessions.plug_in - edges[0]) / QUARTER_SECONDS
    full = came + 4 * np.nan_to_num(sessions.energy_kwh) / power_kw
    shape = 1, delivery.periods * delivery.minutes // 15
    load_kwh = drawn_kwh(came, full, power_kw, np.zeros_like(sessions.vehicle), shape)
    return np.asarray(load_kwh.reshape(delivery.periods, -1).sum(axis=1) / delivery.period_hours)


def uncontrolled_bid_kw(record: LogSnapshot, delivery: DeliveryDay, past: Sequence[date]) -> Floats:
    """The mean of that load on the past days."""
    total_kw = np.zeros(delivery.periods)
    for day in past:
        load_kw = uncontrolled_load_kw(record, DeliveryDay(day, delivery.minutes))
        total_kw += load_kw[record.calendar.same_wall_time(delivery, day)]
    return total_kw / max(1, len(past))
