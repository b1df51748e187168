"""A profile as each protocol spells it."""

import math
import zlib
from typing import Any

from aggregator.calendar import from_seconds
from aggregator.dispatch.profiles import FREE
from jobs.dispatch.channels.protocol import Order
from jobs.exports.writing import iso_time
from jobs.settings.chargers import ChargerSettings

Json = dict[str, Any]


def message(profile_id: int, order: Order, settings: ChargerSettings) -> Json:
    """One session's entry in what the outbox, the command and the webhook get."""
    about = {
        "id": profile_id,
        "vehicle_id": order.vehicle_id,
        "plug_in": iso_time(order.plug_in),
        "site": order.site,
        "session_id": order.charger.session_id,
    }
    if settings.format == "limits":
        return about | {"limits": _plain_limits(order, settings)}
    return about | {"action": "SetChargingProfile", "payload": _ocpp(order, settings)}


def ocpi_profile(order: Order, settings: ChargerSettings) -> Json:
    periods = [{"start_period": at, "limit": rate} for at, rate in _rates(order, settings)]
    return {
        "start_date_time": _start(order),
        **_duration(order),
        "charging_rate_unit": settings.unit,
        "charging_profile_period": periods,
    }


def _plain_limits(order: Order, settings: ChargerSettings) -> list[Json]:
    limits = []
    for start, end, limit_kw in order.profile.stretches(0, math.inf):
        if limit_kw != FREE:
            minutes = None if end == math.inf else int(end - start) // 60
            limit = {"start_utc": iso_time(from_seconds(start)), "minutes": minutes}
            amps = {"limit_a": _rate(limit_kw, order, settings), "phases": order.phases}
            limits.append(limit | {"limit_kw": limit_kw} | (amps if settings.unit == "A" else {}))
    return limits


def _ocpp(order: Order, settings: ChargerSettings) -> Json:
    """A `TxProfile`, which ends with its session. The back end knows connector and transaction."""
    periods = []
    for offset, rate in _rates(order, settings):
        period: Json = {"startPeriod": offset, "limit": max(rate, 0)}
        if settings.unit == "A":
            period["numberPhases"] = order.phases
        if rate < 0:
            period |= {"operationMode": "CentralSetpoint", "setpoint": rate, "dischargeLimit": rate}
        periods.append(period)
    schedule = {
        "startSchedule": _start(order),
        **_duration(order),
        "chargingRateUnit": settings.unit,
        "chargingSchedulePeriod": periods,
    }
    profile = {
        "stackLevel": 0,
        "chargingProfilePurpose": "TxProfile",
        "chargingProfileKind": "Absolute",
    }
    # A profile replaces the one with its id, so a session keeps one.
    own_id = zlib.crc32(f"{order.vehicle_id} {order.plug_in}".encode()) >> 1
    if settings.format == "ocpp1.6":
        profile = {"chargingProfileId": own_id, **profile, "chargingSchedule": schedule}
        return {"connectorId": 1, "csChargingProfiles": profile}
    profile = {"id": own_id, **profile, "chargingSchedule": [{"id": own_id, **schedule}]}
    return {"evseId": 1, "chargingProfile": profile}


def _start(order: Order) -> str:
    return iso_time(from_seconds(order.profile.starts[0]))


def _duration(order: Order) -> Json:
    """Without one, the last period lasts as long as the session."""
    starts, limits_kw = order.profile.starts, order.profile.limits_kw
    return {"duration": starts[-1] - starts[0]} if limits_kw[-1] == FREE else {}


def _rates(order: Order, settings: ChargerSettings) -> list[tuple[int, int]]:
    """Each limited period's seconds from the start, and its limit in the configured unit."""
    starts = order.profile.starts
    periods = zip(starts, order.profile.limits_kw, strict=True)
    return [(at - starts[0], _rate(kw, order, settings)) for at, kw in periods if kw != FREE]


def _rate(kw: float, order: Order, settings: ChargerSettings) -> int:
    return round(1000 * kw / (order.phases * settings.volts if settings.unit == "A" else 1))
