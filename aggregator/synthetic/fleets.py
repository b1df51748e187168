"""Charging logs of generated commuters who drive the paper's car."""

from datetime import date, datetime, time
from typing import Literal

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.calendar import HOUR_SECONDS, ONE_DAY, Calendar, days_between, to_seconds
from aggregator.fleet.log import Declarations, FleetLog, Sessions
from aggregator.fleet.vehicles import Fleet, VehicleDefaults
from aggregator.synthetic.travel import Travel, generate_travel

Habit = Literal["regular", "sparse"]

_CAR = VehicleDefaults()
_KWH_PER_KM = 0.137
# A sparse driver's own chance of plugging in after a trip. Its mean gives three times a week.
_SPARSE_CHANCE_BETA = (6.0, 6.3)
# Days simulated on either side, so that the first and last days asked for look like any other.
_MARGIN = 5 * ONE_DAY


def generate_fleet(
    vehicles: int,
    first_day: date,
    last_day: date,
    calendar: Calendar,
    *,
    habit: Habit,
    v2g_share: float = 0.0,
    seed: int = 0,
) -> FleetLog:
    """Every session that touches those delivery days, whole and closed.

    `regular` drivers plug in whenever they are at home; `sparse` ones about three times a week, on
    no fixed day. The first `v2g_share` of the vehicles can discharge.
    """
    random = np.random.default_rng(seed)
    days = days_between(first_day - _MARGIN, last_day + _MARGIN)
    travel = generate_travel(vehicles, days, calendar, random)
    plugs_in = travel.drives.copy()
    if habit == "sparse":
        chance = random.beta(*_SPARSE_CHANCE_BETA, (vehicles, 1))
        plugs_in &= random.random(plugs_in.shape) < chance
    plugs_in[:, -1] = False

    noon = [to_seconds(datetime.combine(day, time(12), calendar.timezone)) for day in days]
    sessions = _sessions(travel, plugs_in, np.array(noon, dtype=float))
    since, until = calendar.delivery(first_day).edges[0], calendar.delivery(last_day).edges[-1]
    sessions = sessions.take((sessions.plug_out > since) & (sessions.plug_in < until))
    first_seen = np.full(vehicles, np.inf)
    np.minimum.at(first_seen, sessions.vehicle, sessions.plug_in)
    never = np.full(vehicles, np.inf)
    return FleetLog(_cars(vehicles, v2g_share), first_seen, never, sessions, _no_declarations())


def _sessions(travel: Travel, plugs_in: Bools, noon: Floats) -> Sessions:
    """A session lasts until the next trip, and puts back what was driven since the last one.

    What the battery or the charger cannot hold is taken to be charged elsewhere.
    """
    vehicle, day = np.nonzero(plugs_in)
    trips = np.flatnonzero(travel.drives)
    next_day = trips[np.flatnonzero(plugs_in.ravel()[trips]) + 1] % len(noon)
    plug_in = np.round(noon[day] + (travel.return_hour[vehicle, day] - 12) * HOUR_SECONDS)
    leaves = travel.departure_hour[vehicle, next_day]
    plug_out = np.round(noon[next_day] + (leaves - 12) * HOUR_SECONDS)

    odometer_km = travel.distance_km.cumsum(axis=1)[vehicle, day]
    is_first = np.diff(vehicle, prepend=-1) > 0
    driven_km = np.where(is_first, odometer_km, np.diff(odometer_km, prepend=0))
    battery_kwh = np.minimum(driven_km * _KWH_PER_KM, _CAR.max_kwh - _CAR.min_kwh)
    charger_kwh = _CAR.charge_kw * (plug_out - plug_in) / HOUR_SECONDS
    energy_kwh = np.minimum(battery_kwh / _CAR.efficiency, charger_kwh)
    return Sessions(vehicle, plug_in, plug_out, np.floor(energy_kwh * 1000) / 1000)


def _cars(vehicles: int, v2g_share: float) -> Fleet:
    digits = len(str(vehicles))
    discharges = np.arange(vehicles) < round(v2g_share * vehicles)
    return Fleet(
        ids=np.array([f"EV-{number + 1:0{digits}}" for number in range(vehicles)], dtype=object),
        charge_kw=np.full(vehicles, _CAR.charge_kw),
        discharge_kw=np.where(discharges, _CAR.charge_kw, np.nan),
        min_kwh=np.full(vehicles, _CAR.min_kwh),
        max_kwh=np.full(vehicles, _CAR.max_kwh),
        efficiency=np.full(vehicles, _CAR.efficiency),
        wear_eur_per_kwh=np.full(vehicles, _CAR.wear_eur_per_kwh),
        initial_kwh=np.full(vehicles, np.nan),
    )


def _no_declarations() -> Declarations:
    none = np.empty(0)
    return Declarations(none.astype(np.int64), none.astype(object), none, none, none, none)
