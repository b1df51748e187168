"""The few figures of a position and of a fleet by which one bid is held against another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from aggregator.arrays import Floats
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.log import Sessions
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.fleet.usage import beyond_chargers_kwh, mean_power_kw
from aggregator.fleet.vehicles import Fleet
from db.access.records import DayRecord

_DAYS = 28
_FASTEST_AC_KW, _LEAST_USE = 22, 0.12
_UNDERRATED_SHARE = 0.2


@dataclass(frozen=True)
class Volume:
    """What a position buys and sells, and its largest power either way."""

    bought_kwh: float
    sold_kwh: float
    peak_kw: float

    @classmethod
    def of(cls, position_kw: ArrayLike, minutes: int) -> "Volume":
        power_kw = np.asarray(position_kw, dtype=np.float64)
        bought, sold = (float(side.clip(0).sum()) * minutes / 60 for side in (power_kw, -power_kw))
        return cls(bought, sold + 0.0, float(np.abs(power_kw).max(initial=0)))

    @property
    def net_kwh(self) -> float:
        return self.bought_kwh - self.sold_kwh


@dataclass(frozen=True)
class BidProfile:
    """`paid` leaves out purchases at negative prices, of which a sound bid may make any amount."""

    whole: Volume
    paid: Volume
    need_kwh: float
    unmet_kwh: float

    @classmethod
    def of(cls, record: DayRecord, minutes: int) -> "BidProfile":
        power_kw = np.asarray(record.periods["power_kw"])
        is_free = (np.asarray(record.periods["forecast_eur_per_mwh"]) <= 0) & (power_kw > 0)
        whole, paid = Volume.of(power_kw, minutes), Volume.of(power_kw * ~is_free, minutes)
        return cls(whole, paid, record.fields["need_kwh"], record.fields["unmet_kwh"])


class FleetProfile(BaseModel):
    """The fleet over the last four weeks of its log. No figure depends on the day that is bid."""

    vehicles: int
    # None while the log has less than a week.
    daily_kwh: float | None
    mean_charge_kw: float
    largest_kw: float
    twin_share: float

    @classmethod
    def of(cls, logged: TrainingDays) -> "FleetProfile":
        record, days = logged.record, logged.days[:_DAYS]
        since = record.calendar.delivery(days[-1]).edges[0] if days else 0
        sessions = record.sessions.take(record.sessions.plug_in >= since)
        fleet = record.fleet.take(np.unique(sessions.vehicle))
        needs_kwh = [record.need_kwh(day) for day in days[: len(days) // 7 * 7]]
        return cls(
            vehicles=len(fleet),
            daily_kwh=float(np.mean(needs_kwh)) if needs_kwh else None,
            mean_charge_kw=float(fleet.charge_kw.sum() / (len(fleet) or 1)),
            largest_kw=float(power_kw(record.fleet).max(initial=0)),
            twin_share=2 * len(twins(sessions)) / (len(sessions) or 1),
        )


def power_kw(fleet: Fleet) -> Floats:
    return np.maximum(fleet.charge_kw, fleet.discharge_kw)


def is_overrated(record: LogSnapshot) -> bool:
    """Whether most vehicles are stated to charge fast, and the sessions show nothing like it."""
    stated_kw = record.fleet.charge_kw[record.sessions.vehicle]
    if not len(stated_kw) or np.median(stated_kw) <= _FASTEST_AC_KW:
        return False
    return bool(np.quantile(mean_power_kw(record.sessions) / stated_kw, 0.99) < _LEAST_USE)


def is_underrated(record: LogSnapshot) -> bool:
    """Whether much of the logged energy could not have passed the chargers as they are stated."""
    sessions = record.sessions
    beyond_kwh = beyond_chargers_kwh(sessions, record.fleet.charge_kw).sum()
    return bool(beyond_kwh > _UNDERRATED_SHARE * np.nansum(sessions.energy_kwh.clip(0)))


def twins(sessions: Sessions) -> list[tuple[int, int]]:
    """The two vehicles of each session that is stored twice, with the same times and energy."""
    order = np.lexsort((sessions.energy_kwh, sessions.plug_out, sessions.plug_in))
    rows = np.column_stack([sessions.plug_in, sessions.plug_out, sessions.energy_kwh])[order]
    same = np.r_[False, (rows[1:] == rows[:-1]).all(axis=1), False]
    # Three or more alike are a timetable, not a copy.
    first = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    vehicle = sessions.vehicle[order]
    return list(zip(vehicle[first].tolist(), vehicle[first + 1].tolist(), strict=True))
