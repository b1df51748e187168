"""A schedule as a SetChargingProfile request, in each of the ways that chargers want one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal, Self

from db.tables.ocpp import OcppCharger
from jobs.dispatch.channels.ocpp.abilities import Capabilities
from jobs.dispatch.channels.ocpp.payloads import V16, Json
from jobs.dispatch.channels.ocpp.shares import TOP_AMPS
from jobs.exports.writing import iso_time

DC = "DC"
_TOP_DC_KW = 1000


@dataclass(frozen=True)
class Wording:
    """A profile's unit and kind. The unit `DC` is watts with no number of phases."""

    unit: str
    kind: str

    @classmethod
    def of(cls, charger: OcppCharger, preferred_unit: str) -> Self:
        """The operator's word, or what it last accepted, or what it says that it supports."""
        units = Capabilities.of(charger).units or {"A"}
        told = preferred_unit if preferred_unit in units else min(units)
        unit, kind, *_ = *(charger.wording or [told]), "Absolute"
        return cls(DC if charger.phases == 0 else charger.unit or unit, charger.kind or kind)

    def top_kw(self, phases: int, volts: float) -> float:
        """A limit that holds no ordinary charger back, and that none rejects as too high."""
        return _TOP_DC_KW if self.unit == DC else TOP_AMPS * phases * volts / 1000

    def and_others(self, charger: OcppCharger) -> list[Self]:
        """Itself, and what to try in turn if that is rejected: each differs in one thing."""
        allowed, ways = Capabilities.of(charger).units or {"A", "W"}, [self]
        if not charger.kind:
            ways.append(replace(self, kind="Relative" if self.kind == "Absolute" else "Absolute"))
        units = [charger.unit] if charger.unit else sorted(allowed)
        units += [DC] * ("W" in units and charger.phases is None)
        if charger.phases != 0:
            ways += [replace(self, unit=unit) for unit in units if unit != self.unit]
        return ways


@dataclass(frozen=True)
class ChargingSchedule:
    """Periods as seconds from `start` and a limit in kW. With no start, from the transaction's."""

    profile_id: int
    purpose: Literal["TxProfile", "TxDefaultProfile"]
    connector: int
    periods: Sequence[tuple[int, float]]
    phases: int
    start: datetime | None
    duration_seconds: int | None = None
    recurs_daily: bool = False
    level: int = 0
    transaction_id: str | None = None


def request(schedule: ChargingSchedule, version: str, unit: str, volts: float) -> Json:
    """Limits are rounded down to whole units, which every charger takes and no site minds."""
    watts = schedule.phases * volts if unit == "A" else 1
    phases = {} if unit == DC else {"numberPhases": schedule.phases}
    periods = [
        {"startPeriod": at, "limit": math.floor(max(kw, 0) * 1000 / watts + 1e-3), **phases}
        for at, kw in schedule.periods
    ]
    body = _stated(
        startSchedule=schedule.start and iso_time(schedule.start),
        duration=schedule.duration_seconds,
        chargingRateUnit="A" if unit == "A" else "W",
        chargingSchedulePeriod=periods,
    )
    kind = "Recurring" if schedule.recurs_daily else "Absolute" if schedule.start else "Relative"
    quoted, own_id = schedule.transaction_id, schedule.profile_id
    is_number = version == V16 and quoted and quoted.isdecimal()
    profile = _stated(
        stackLevel=schedule.level,
        chargingProfilePurpose=schedule.purpose,
        chargingProfileKind=kind,
        recurrencyKind="Daily" if schedule.recurs_daily else None,
        transactionId=int(quoted or 0) if is_number else None if version == V16 else quoted,
    )
    if version == V16:
        profile = {"chargingProfileId": own_id, **profile, "chargingSchedule": body}
        return {"connectorId": schedule.connector, "csChargingProfiles": profile}
    profile = {"id": own_id, **profile, "chargingSchedule": [{"id": own_id, **body}]}
    return {"evseId": schedule.connector, "chargingProfile": profile}


def _stated(**fields: object) -> Json:
    return {name: value for name, value in fields.items() if value is not None}
