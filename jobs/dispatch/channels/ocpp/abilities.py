"""Asking a charger what it supports, and setting it up to report what steering needs."""

from dataclasses import dataclass
from typing import Self

from db.tables.ocpp import OcppCharger
from jobs.dispatch.channels.ocpp.link import ChargerLink
from jobs.dispatch.channels.ocpp.payloads import V16, Json, entries, number, part, text
from jobs.dispatch.channels.ocpp.samples import CHARGE, CURRENT, POWER, REGISTER

# Each of a charger's settings by our name, as 1.6 and as 2.0.1 call it.
_KEYS = {
    "units": ("ChargingScheduleAllowedChargingRateUnit", "SmartChargingCtrlr.RateUnit"),
    "periods": ("ChargingScheduleMaxPeriods", "SmartChargingCtrlr.PeriodsPerSchedule"),
    "level": ("ChargeProfileMaxStackLevel", "SmartChargingCtrlr.ProfileStackLevel"),
    "profiles": ("MaxChargingProfilesInstalled", ""),
    "connectors": ("NumberOfConnectors", ""),
    "interval": ("MeterValueSampleInterval", "SampledDataCtrlr.TxUpdatedInterval"),
    "measurands": ("MeterValuesSampledData", "SampledDataCtrlr.TxUpdatedMeasurands"),
    "at start": ("", "SampledDataCtrlr.TxStartedMeasurands"),
    "at end": ("", "SampledDataCtrlr.TxEndedMeasurands"),
    "offline": ("LocalAuthorizeOffline", "AuthCtrlr.LocalAuthorizeOffline"),
    "any card offline": ("AllowOfflineTxForUnknownId", "AuthCtrlr.OfflineTxForUnknownIdEnabled"),
}
_UNITS = {"current": "A", "a": "A", "power": "W", "w": "W"}
_SAMPLE_SECONDS = 60
_MOST_CONNECTORS, _LARGEST_BOUND = 64, 1000


@dataclass(frozen=True)
class Capabilities:
    """What a charger can take, as far as it has said."""

    units: frozenset[str]
    most_periods: int | None
    highest_level: int
    most_profiles: int | None
    connectors: int

    @classmethod
    def of(cls, charger: OcppCharger) -> Self:
        def bound(name: str) -> int:
            return int(min(max(number(charger.abilities, name) or 0, 0), _LARGEST_BOUND))

        units = (_UNITS.get(each.lower()) for each in _listed(charger.abilities.get("units")))
        connectors = max(1, bound("connectors"), *map(int, charger.statuses))
        return cls(
            frozenset(filter(None, units)),
            bound("periods") or None,
            bound("level"),
            bound("profiles") or None,
            min(connectors, _MOST_CONNECTORS),
        )


async def ask_abilities(link: ChargerLink) -> dict[str, str]:
    """One key at a time, which every charger allows and which no one bad value spoils."""
    told = {}
    for name in _KEYS:
        try:
            if (value := await _get(link, name)) is not None:
                told[name] = value
        except TimeoutError:
            break
    return told


async def set_reporting(link: ChargerLink, told: dict[str, str], *, admits_all: bool) -> None:
    """Change only what falls short, since a billing back end may rely on the rest."""
    if not 0 < (number(told, "interval") or 0) <= _SAMPLE_SECONDS:
        await _set(link, "interval", str(_SAMPLE_SECONDS))
    for name in ("at start", "at end"):
        if REGISTER not in (measurands := _listed(told.get(name))):
            await _set(link, name, ",".join([*measurands, REGISTER]))
    for name in ("offline", "any card offline") if admits_all else ():
        if told.get(name, "").lower() == "false":
            await _set(link, name, "true")


async def offer_measurands(link: ChargerLink, told: dict[str, str]) -> None:
    """A charger refuses a list whole if it lacks one of them."""
    held, wanted = _listed(told.get("measurands")), [REGISTER, POWER, CURRENT, CHARGE]
    for some in (wanted, wanted[:3], wanted[:1]):
        added = [each for each in some if each not in held]
        if not added or await _set(link, "measurands", ",".join(held + added)):
            return


async def _get(link: ChargerLink, name: str) -> str | None:
    if not (key := _KEYS[name][link.version != V16]):
        return None
    if link.version == V16:
        found = entries(await link.call("GetConfiguration", {"key": [key]}), "configurationKey")
        values = [e.get("value") for e in found if (text(e, "key") or "").lower() == key.lower()]
    else:
        answer = await link.call("GetVariables", {"getVariableData": [_variable(key)]})
        values = [each.get("attributeValue") for each in entries(answer, "getVariableResult")]
    return str(values[0])[:400] if values and values[0] is not None else None


async def _set(link: ChargerLink, name: str, value: str) -> bool:
    if not (key := _KEYS[name][link.version != V16]):
        return False
    if link.version == V16:
        status = part(
            await link.call("ChangeConfiguration", {"key": key, "value": value}), "status"
        )
    else:
        change = _variable(key) | {"attributeValue": value}
        answer = await link.call("SetVariables", {"setVariableData": [change]})
        status = next(
            (e.get("attributeStatus") for e in entries(answer, "setVariableResult")), None
        )
    return status in ("Accepted", "RebootRequired")


def _variable(key: str) -> Json:
    component, _, variable = key.partition(".")
    return {"component": {"name": component}, "variable": {"name": variable}}


def _listed(value: str | None) -> list[str]:
    return [each.strip() for each in (value or "").split(",") if each.strip()]
