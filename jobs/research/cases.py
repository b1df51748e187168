"""One day's instance as a JSON file, for research and replay. docs/method.md has the format."""

from json import detect_encoding
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from aggregator.arrays import Floats
from aggregator.errors import InputError
from aggregator.estimation.robust import History
from aggregator.fleet.usage import Usage
from aggregator.fleet.vehicles import Fleet, VehicleDefaults
from aggregator.methods.brief import Brief
from aggregator.methods.registry import best_plan
from aggregator.model.battery import Flexibility
from aggregator.model.terms import Terms
from aggregator.settlement.feasibility_problem import feasibility
from aggregator.solver import Solver

_LARGEST = 1e9
_Amount = Annotated[float, Field(ge=0, le=_LARGEST)]
_Signed = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


class _Day(_Part):
    available: list[Annotated[float, Field(ge=0, le=1)]]
    driving_kwh: list[_Amount]


class _Vehicle(_Part):
    id: str = ""
    charge_kw: _Amount = VehicleDefaults.charge_kw
    discharge_kw: _Amount = 0.0
    min_kwh: _Amount = VehicleDefaults.min_kwh
    max_kwh: _Amount = VehicleDefaults.max_kwh
    efficiency: float = Field(VehicleDefaults.efficiency, gt=0, le=1)
    wear_eur_per_kwh: _Amount = VehicleDefaults.wear_eur_per_kwh
    initial_kwh: _Amount | None = None
    history: list[_Day] = []
    actual: _Day | None = None

    @model_validator(mode="after")
    def _battery_makes_sense(self) -> Self:
        initial_kwh = self.min_kwh if self.initial_kwh is None else self.initial_kwh
        if not self.min_kwh <= initial_kwh <= self.max_kwh:
            raise ValueError("min_kwh ≤ initial_kwh ≤ max_kwh must hold")
        return self


class Case(_Part):
    period_minutes: int = Field(gt=0, le=1440)
    prices_eur_per_mwh: list[_Signed] = Field(min_length=1)
    feeder_kw: _Amount | None = None
    vehicles: list[_Vehicle]
    position_kw: list[_Signed] | None = None

    @model_validator(mode="after")
    def _every_series_covers_the_day(self) -> Self:
        periods = len(self.prices_eur_per_mwh)
        if self.position_kw is not None and len(self.position_kw) != periods:
            raise ValueError(f"position_kw must have {periods} values, one for each price")
        for index, vehicle in enumerate(self.vehicles):
            for day in filter(None, [*vehicle.history, vehicle.actual]):
                if len(day.available) != periods or len(day.driving_kwh) != periods:
                    raise ValueError(f"each day of vehicles[{index}] must have {periods} values")
        return self

    @property
    def terms(self) -> Terms:
        return Terms(np.inf if self.feeder_kw is None else self.feeder_kw)

    @property
    def fleet(self) -> Fleet:
        ids = [vehicle.id or str(index) for index, vehicle in enumerate(self.vehicles)]
        names = [name for name in Fleet.__dataclass_fields__ if name in _Vehicle.model_fields]
        columns = ([getattr(vehicle, name) for vehicle in self.vehicles] for name in names)
        return Fleet(np.array(ids, dtype=object), *(np.array(c, dtype=float) for c in columns))

    def brief(self) -> Brief:
        counts = np.array([len(vehicle.history) for vehicle in self.vehicles], dtype=int)
        if not counts.all():
            raise InputError(f"vehicles[{counts.argmin()}] has no history. Give it a day or more.")
        weeks = np.arange(counts.max(initial=1))
        days = [self._usage([v.history[w % len(v.history)] for v in self.vehicles]) for w in weeks]
        history = History(
            np.array([day.plugged for day in days]),
            np.array([day.driving_kwh for day in days]),
            known=weeks[:, None] < counts,
        )
        prices = np.array(self.prices_eur_per_mwh)
        return Brief(self.fleet, history, self.period_minutes / 60, prices, self.terms)

    def delivered(self) -> tuple[Flexibility, Floats]:
        days = [vehicle.actual for vehicle in self.vehicles if vehicle.actual]
        if self.position_kw is None or len(days) < len(self.vehicles):
            raise InputError("--settle needs position_kw, and `actual` for every vehicle.")
        day = Flexibility.of(self.fleet, self._usage(days), self.period_minutes / 60)
        return day, np.array(self.position_kw)

    def _usage(self, days: list[_Day]) -> Usage:
        shape = (len(days), len(self.prices_eur_per_mwh))
        available, driving = [d.available for d in days], [d.driving_kwh for d in days]
        return Usage(np.reshape(available, shape), np.reshape(driving, shape))


def read_case(path: Path) -> Case:
    try:
        content = path.read_bytes()
        return Case.model_validate_json(content.decode(detect_encoding(content)))
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in fault["loc"])
        reason = fault["msg"].removeprefix("Value error, ")
        raise InputError(
            f"{path}: {place.lstrip('.') or 'not a case'}: {reason}. docs/method.md has the format."
        ) from None


def solve_case(case: Case, method: str, solver: Solver) -> dict[str, object]:
    brief = case.brief()
    plan = best_plan(method, brief, solver)
    unmet = zip(brief.fleet.ids, plan.unmet_kwh.tolist(), strict=True)
    return {
        "method": method,
        "objective_eur": plan.objective_eur,
        "position_kw": (plan.position_kw.round(9) + 0.0).tolist(),
        "gap": plan.gap,
        "unmet_kwh": float(plan.unmet_kwh.sum()),
        "unmet_by_vehicle_kwh": {name: kwh for name, kwh in unmet if kwh > 1e-6},
    }


def settle_case(case: Case, solver: Solver) -> dict[str, object]:
    result = feasibility(*case.delivered(), case.terms, solver)
    return {
        "penalty_eur": result.penalty_eur,
        "unmet_kwh": float(result.unmet_kwh.sum()),
        "undelivered_kwh": float(result.undelivered_kwh.sum()),
        "gap": result.gap,
    }
