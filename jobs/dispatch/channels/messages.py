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

# A profile replaces the last at once, so on a slow clock it must have begun already.
_EARLY_START_SECONDS = 300
# Where "no limit" has to be a number: the most that an AC outlet gives, and beyond any DC one.
_FREE_AMPS, _FREE_DC_KW = 63, 1000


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
    payload = set_charging_profile(order, settings, settings.format)
    return about | {"action": "SetChargingProfile", "payload": payload}


def ocpi_profile(order: Order, settings: ChargerSettings) -> Json:
    rates, duration = _schedule(order, settings)
    return {
        "start_date_time": _start(order),
        **duration,
        "charging_rate_unit": _unit(order, settings),
        "charging_profile_period": [{"start_period": at, "limit": rate} for at, rate in rates],
    }


def set_charging_profile(
    order: Order,
    settings: ChargerSettings,
    version: str,
    *,
    outlet: int = 1,
    transaction_id: int | str | None = None,
    profile_id: int | None = None,
) -> Json:
    """The request that sets a `TxProfile` in ocpp1.6, ocpp2.0.1 or ocpp2.1.

    The unit is the charger's own, where it is known. A charger with 0 `phases` is DC.
    """
    rates, duration = _schedule(order, settings)
    periods = []
    for offset, rate in rates:
        period: Json = {"startPeriod": offset, "limit": max(rate, 0)}
        # Without it three are assumed, in watts too. A DC charger rejects it.
        if not _is_dc(order, settings):
            period["numberPhases"] = order.phases
        if rate < 0:
            period |= {"operationMode": "CentralSetpoint", "setpoint": rate, "dischargeLimit": rate}
        periods.append(period)
    schedule = {
        "startSchedule": _start(order),
        **duration,
        "chargingRateUnit": _unit(order, settings),
        "chargingSchedulePeriod": periods,
    }
    profile: Json = {
        "stackLevel": 0,
        "chargingProfilePurpose": "TxProfile",
        "chargingProfileKind": "Absolute",
        **({} if transaction_id is None else {"transactionId": transaction_id}),
    }
    if profile_id is None:  # A profile replaces the one with its id, so a session keeps one.
        profile_id = zlib.crc32(f"{order.vehicle_id} {order.plug_in}".encode()) >> 1
    if version == "ocpp1.6":
        profile = {"chargingProfileId": profile_id, **profile, "chargingSchedule": schedule}
        return {"connectorId": outlet, "csChargingProfiles": profile}
    profile = {"id": profile_id, **profile, "chargingSchedule": [{"id": profile_id, **schedule}]}
    return {"evseId": outlet, "chargingProfile": profile}


def _plain_limits(order: Order, settings: ChargerSettings) -> list[Json]:
    limits = []
    in_amps = _unit(order, settings) == "A"
    for start, end, limit_kw in order.profile.stretches(0, math.inf):
        if limit_kw != FREE:
            minutes = None if end == math.inf else int(end - start) // 60
            limit = {"start_utc": iso_time(from_seconds(start)), "minutes": minutes}
            amps = {"limit_a": _rate(limit_kw, order, settings), "phases": order.phases}
            limits.append(limit | {"limit_kw": limit_kw} | (amps if in_amps else {}))
    return limits


def _start(order: Order) -> str:
    return iso_time(from_seconds(order.profile.starts[0] - _EARLY_START_SECONDS))


def _schedule(order: Order, settings: ChargerSettings) -> tuple[list[tuple[int, int]], Json]:
    """Each period's seconds from the early start with its limit, and the duration if it ends."""
    starts, limits_kw = order.profile.starts, order.profile.limits_kw
    offsets = [0, *(at - starts[0] + _EARLY_START_SECONDS for at in starts[1:])]
    rates = [(at, _rate(kw, order, settings)) for at, kw in zip(offsets, limits_kw, strict=True)]
    # When a profile runs out the charger returns to its default, which may be a limit.
    if rates[1:] and limits_kw[-1] == order.charger.default_kw == FREE:
        return rates[:-1], {"duration": offsets[-1]}
    return rates, {}


def _rate(kw: float, order: Order, settings: ChargerSettings) -> int:
    watts_per_amp = order.phases * settings.volts
    if kw == FREE:
        top_kw = _FREE_DC_KW if _is_dc(order, settings) else _FREE_AMPS * watts_per_amp / 1000
        kw = max([top_kw, *(each for each in order.profile.limits_kw if each != FREE)])
    return round(1000 * kw / (watts_per_amp if _unit(order, settings) == "A" else 1))


def _unit(order: Order, settings: ChargerSettings) -> str:
    return "W" if _is_dc(order, settings) else order.charger.unit or settings.unit


def _is_dc(order: Order, settings: ChargerSettings) -> bool:
    """Where a channel cannot tell, chargers that take watts and have no least current are."""
    if order.charger.phases is None and order.phases:
        is_told = settings.phases or (order.charger.unit or settings.unit) == "A"
        return settings.min_amps == 0 and not is_told
    return 0 in (order.charger.phases, order.phases)
