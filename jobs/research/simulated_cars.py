"""Cars that obey OCPI charging profiles. They share no code with what writes those profiles."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from aggregator.calendar import HOUR_SECONDS, from_seconds
from jobs.exports.writing import iso_time

_VOLTS = 230
_LEAST_AMPS = 6
COUNTRY, PARTY = "NL", "SIM"


@dataclass
class Car:
    """One stay at a charger. Times are UTC seconds, and `drawn` holds each start, end and kW."""

    session_id: str
    token: str
    location: str
    plug_in: float
    plug_out: float
    need_kwh: float
    top_kw: float = 7.4
    phases: int = 1
    least_amps: float = _LEAST_AMPS
    obeys: bool = True
    profile: dict[str, Any] | None = None
    kwh: float = 0.0
    drawn: list[tuple[float, float, float]] = field(default_factory=list)
    simulated_until: float = 0.0
    evse: str | None = None

    def power_kw(self, moment: float) -> float:
        """What it draws then, unless it fills up or gets another profile before."""
        if not self.plug_in <= moment < self.plug_out or self.kwh >= self.need_kwh - 1e-9:
            return 0.0
        limits = [kw for start, kw in self._steps() if start <= moment]
        limit_kw = limits[-1] if limits and self.obeys else math.inf
        is_enough = limit_kw >= self.least_amps * self.phases * _VOLTS / 1000 - 1e-9
        return min(limit_kw, self.top_kw) if is_enough else 0.0

    def advance(self, until: float) -> None:
        moment, until = max(self.simulated_until, self.plug_in), min(until, self.plug_out)
        for end in sorted({until, *(start for start, _ in self._steps() if start < until)}):
            if end > moment and (kw := self.power_kw(moment)):
                seconds = min(end - moment, (self.need_kwh - self.kwh) / kw * HOUR_SECONDS)
                self.drawn.append((moment, moment + seconds, kw))
                self.kwh += kw * seconds / HOUR_SECONDS
            moment = self.simulated_until = max(moment, end)

    def updated_at(self, now: float) -> float:
        if now >= self.plug_out:
            return self.plug_out
        return self.drawn[-1][1] if self.drawn else self.plug_in

    def as_session(self, now: float) -> dict[str, Any]:
        party = {"country_code": COUNTRY, "party_id": PARTY}
        has_left = now >= self.plug_out
        return party | {
            "id": self.session_id,
            "start_date_time": iso_time(from_seconds(self.plug_in)),
            **({"end_date_time": iso_time(from_seconds(self.plug_out))} if has_left else {}),
            "kwh": round(self.kwh, 4),
            "cdr_token": party | {"uid": self.token, "type": "RFID", "contract_id": self.token},
            "auth_method": "WHITELIST",
            "location_id": self.location,
            "evse_uid": self.evse or self.token,
            "connector_id": "1",
            "currency": "EUR",
            "status": "COMPLETED" if has_left else "ACTIVE",
            "last_updated": iso_time(from_seconds(self.updated_at(now))),
        }

    def _steps(self) -> list[tuple[float, float]]:
        """When each of the profile's limits begins, and its kW. An end is an infinite one."""
        if self.profile is None:
            return []
        start = datetime.fromisoformat(self.profile["start_date_time"]).timestamp()
        unit_watts = self.phases * _VOLTS if self.profile["charging_rate_unit"] == "A" else 1
        steps = [
            (start + period["start_period"], period["limit"] * unit_watts / 1000)
            for period in self.profile["charging_profile_period"]
        ]
        if "duration" in self.profile:
            steps.append((start + self.profile["duration"], math.inf))
        return steps
