"""The few figures of a position and of a fleet by which one bid is held against another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from aggregator.arrays import Floats
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.log import Sessions
from aggregator.fleet.vehicles import Fleet

_DAYS = 28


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


def twins(sessions: Sessions) -> list[tuple[int, int]]:
    """The two vehicles of each session that is stored twice, with the same times and energy."""
    order = np.lexsort((sessions.energy_kwh, sessions.plug_out, sessions.plug_in))
    rows = np.column_stack([sessions.plug_in, sessions.plug_out, sessions.energy_kwh])[order]
    same = np.r_[False, (rows[1:] == rows[:-1]).all(axis=1), False]
    # Three or more alike are a timetable, not a copy.
    first = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    vehicle = sessions.vehicle[order]
    return list(zip(vehicle[first].tolist(), vehicle[first + 1].tolist(), strict=True))
