"""Settings of the models and the solver."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from aggregator.fleet.snapshot import LogRules
from aggregator.fleet.vehicles import VehicleDefaults
from aggregator.model.terms import Terms
from aggregator.solver import Solver
from jobs.settings.section import SettingsTable


class VehicleSettings(SettingsTable):
    """What a vehicle gets where its row states nothing, raised to what its own log proves."""

    charge_kw: float = Field(VehicleDefaults.charge_kw, gt=0, description="Charger power.")
    min_kwh: float = Field(
        VehicleDefaults.min_kwh, ge=0, description="The battery is never planned below this."
    )
    max_kwh: float = Field(
        VehicleDefaults.max_kwh, gt=0, description="The battery is never planned above this."
    )
    efficiency: float = Field(
        VehicleDefaults.efficiency, gt=0, le=1, description="Efficiency, each way."
    )
    wear_eur_per_kwh: float = Field(
        VehicleDefaults.wear_eur_per_kwh, ge=0, description="Wear per kWh taken from the battery."
    )

    @model_validator(mode="after")
    def _battery_has_room(self) -> Self:
        if self.min_kwh >= self.max_kwh:
            raise ValueError("min_kwh must be below max_kwh")
        return self


class EstimationSettings(SettingsTable):
    """How the log becomes each vehicle's parameters."""

    weeks: int = Field(4, ge=1, le=52, description="How many previous same weekdays to learn from.")
    k_offset_hours: float = Field(
        Terms.k_offset_hours,
        ge=-25,
        le=25,
        description="Added to each vehicle's K. Lower is more cautious.",
    )
    max_open_hours: float = Field(
        LogRules.max_open_hours,
        gt=0,
        le=1440,
        description="A session that stays open longer is ignored until it ends.",
    )
    days_off: tuple[date, ...] = Field(
        (), description="For pooled: days off besides weekends and public holidays."
    )
    working_days: tuple[date, ...] = Field(
        (), description="For pooled: holidays on which drivers work, such as [2027-03-26]."
    )


class PenaltySettings(SettingsTable):
    """The paper's penalties. They steer plans and are never counted as money spent."""

    unmet_eur_per_kwh: float = Field(
        Terms.unmet_eur_per_kwh, ge=10, le=1e5, description="C1, for unmet driving."
    )
    undelivered_eur_per_kwh: float = Field(
        Terms.undelivered_eur_per_kwh,
        ge=1,
        le=1e5,
        description="C2, for a sale that is not delivered.",
    )


class PooledSettings(SettingsTable):
    """The pooled method."""

    cover: float = Field(
        Terms.cover,
        ge=1,
        le=1000,
        description="Shortage is priced at this many spreads. 1 is cheapest; more is safer.",
    )


class AutoSettings(SettingsTable):
    """How method = "auto" chooses a method, and when a report advises another."""

    days: int = Field(28, ge=7, le=3650, description="How many past days to judge by.")
    max_short_share: float = Field(
        1.0, ge=0, description="A method that underbuys more than this share of the need is out."
    )
    max_left_behind_share: float = Field(
        0.01, ge=0, description="So is one that leaves this share of it more behind than another."
    )
    margin: float = Field(
        0.03, ge=0, lt=1, description="A rival must be cheaper by this share to take over."
    )
    hold_days: int = Field(
        7, ge=0, le=3650, description="Days to keep a method before changing again."
    )


class ForecastSettings(SettingsTable):
    """The price forecast."""

    model: Literal["learned", "four_day_mean"] = Field(
        "learned", description="Learned from stored prices, or the paper's four_day_mean."
    )


class SettlementSettings(SettingsTable):
    """The money settlement."""

    spread_eur_per_mwh: float = Field(
        Terms.spread_eur_per_mwh,
        gt=0,
        description="Imbalance costs day-ahead plus or minus this, unless published.",
    )
    published_imbalance: bool = Field(
        True, description="Use published imbalance prices where they are stored."
    )
    recheck_days: int = Field(
        35, ge=0, description="How far back settle looks for rows written straight to the tables."
    )


class SolverSettings(SettingsTable):
    """The solver and where it runs."""

    engine: Literal["auto", "cbc"] = Field(
        "auto", description='"cbc" sends every problem whole through CBC, with no shortcut.'
    )
    gap: float = Field(Solver.gap, ge=1e-7, le=0.1, description="Stop at this proven relative gap.")
    workers: int | None = Field(None, ge=1, description="Cores to use; by default all.")
    dask_scheduler: str | None = Field(
        None, description="Address of a Dask scheduler to run on, such as tcp://127.0.0.1:8786."
    )
    deadline_seconds: float = Field(
        1500, gt=0, le=86_400, description="A solve for tomorrow is stopped after this long."
    )
    gate_margin_seconds: float = Field(
        300, ge=0, description="It is also stopped this long before the gate."
    )
