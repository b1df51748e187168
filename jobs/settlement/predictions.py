"""What the dispatcher expected of a vehicle's stays when each began."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Literal

import numpy as np
from sqlmodel import Session

from aggregator.calendar import ONE_DAY, QUARTER_SECONDS, from_seconds, market_day
from aggregator.dispatch.promises import Promises
from aggregator.fleet.log import Sessions
from aggregator.fleet.usage import touching
from jobs.bidding.bid_inputs import LogReader
from jobs.dispatch.knowledge import LOOKBACK, dispatch_day
from jobs.settings import Settings

# The shares of such stays that have ended by the early, the median and the late time.
_SHARES = (0.1, 0.5, 0.9)


@dataclass(frozen=True)
class PredictedStay:
    """A session as logged, and its departure as predicted: none for an unknown driver."""

    plug_in: datetime
    plug_out: datetime | None
    energy_kwh: float | None
    early: datetime | None
    median: datetime | None
    late: datetime | None
    source: Literal["stated", "learned", "unknown"]
    ready_by: datetime | None
    was_cut_short: bool = False


def predicted_stays(
    session: Session, settings: Settings, day: date, vehicle_id: str
) -> list[PredictedStay]:
    """For each of the vehicle's sessions that touch the day."""
    logs, edges = LogReader(settings), settings.calendar.delivery(day).edges
    log = logs.log(session, day, day)
    own = touching(
        log.sessions.take(log.fleet.ids[log.sessions.vehicle] == vehicle_id), edges[0], edges[-1]
    )
    return [
        _predicted(session, settings, logs, vehicle_id, own.take(np.array([row])))
        for row in range(len(own))
    ]


def _predicted(
    session: Session, settings: Settings, logs: LogReader, vehicle_id: str, one: Sessions
) -> PredictedStay:
    plug_in = one.plug_in[0]
    delivery = settings.calendar.delivery(market_day(from_seconds(plug_in)))
    log = logs.log(session, delivery.day - LOOKBACK, delivery.day + ONE_DAY)
    drivers = dispatch_day(session, settings, logs, log, delivery).drivers
    vehicle = np.flatnonzero(log.fleet.ids == vehicle_id)
    one = replace(one, vehicle=vehicle)
    stays = drivers.stays(one, log.sites.of(one), drivers.fleet.charge_kw[vehicle])
    # What is declared by the first limit counts.
    said = Promises(drivers.declarations, vehicle, one.plug_in, plug_in).presence(
        np.zeros(1, dtype=np.int64), np.ones(1)
    )
    stated = np.fmin(stays.stated_out, plug_in + QUARTER_SECONDS * said.needed_by)[0]
    source: Literal["stated", "learned", "unknown"] = "unknown"
    times = np.full(3, stated)
    if np.isfinite(stated):
        source = "stated"
    elif drivers.habits.is_known[vehicle[0]]:
        source = "learned"
        times[:] = [
            drivers.habits.departure(vehicle, one.plug_in, plug_in, each)[0] for each in _SHARES
        ]
    early, median, late = map(_moment, times)
    energy_kwh = None if one.is_open[0] else float(one.energy_kwh[0])
    ready_by = _moment(drivers.ready_at(vehicle, one.plug_in)[0])
    return PredictedStay(
        from_seconds(plug_in),
        _moment(one.plug_out[0]),
        energy_kwh,
        early,
        median,
        late,
        source,
        ready_by,
        bool(one.is_cut_short[0]),
    )


def _moment(seconds: float) -> datetime | None:
    return from_seconds(seconds) if np.isfinite(seconds) else None
