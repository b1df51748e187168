"""The top level of the configuration."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, SecretStr, field_validator, model_validator

from aggregator.calendar import Calendar
from aggregator.errors import InputError
from aggregator.methods.names import MethodChoice, MethodName
from aggregator.methods.selection import DEFAULT_METHOD
from aggregator.zones import find_zone
from jobs.settings import inputs, model, operations
from jobs.settings.chargers import ChargerSettings, OcpiSettings
from jobs.settings.dispatch import DispatchSettings
from jobs.settings.guards import GuardSettings
from jobs.settings.ocpp import OcppSettings
from jobs.settings.orders import OrderSettings
from jobs.settings.section import SettingsTable
from jobs.settings.tariffs import TariffList
from jobs.settings.upkeep import UpkeepSettings
from jobs.settings.web import WebSettings


class Settings(SettingsTable):
    """One fleet in one bidding zone."""

    zone: str = Field(description="The bidding zone, such as NL, DE_LU or NO_1.")
    timezone: str | None = Field(None, description="The drivers' clock; by default the zone's.")
    period_minutes: Literal[15, 60] | None = Field(
        None, description="15 or 60; by default the market's on each day."
    )
    database_url: SecretStr = Field(
        SecretStr("sqlite:///aggregator.db"), description="A SQLite or PostgreSQL URL."
    )
    method: MethodChoice = Field(
        DEFAULT_METHOD, description="The live method: hf, df, sf, pooled or auto."
    )
    shadow_methods: tuple[MethodName, ...] = Field(
        ("pooled",), description="Methods that are also bid and settled, but never traded."
    )
    feeder_kw: float | None = Field(
        None, gt=0, description="The most the fleet may draw or feed in; by default no limit."
    )
    secrets_folder: Path | None = Field(
        None, description="A folder with a file per secret, such as entsoe__token."
    )
    tariffs: TariffList = Field((), description="Network tariffs, each under `[[tariffs]]`.")

    vehicle: model.VehicleSettings = model.VehicleSettings()
    estimation: model.EstimationSettings = model.EstimationSettings()
    penalties: model.PenaltySettings = model.PenaltySettings()
    pooled: model.PooledSettings = model.PooledSettings()
    auto: model.AutoSettings = model.AutoSettings()
    dispatch: DispatchSettings = DispatchSettings()
    forecast: model.ForecastSettings = model.ForecastSettings()
    settlement: model.SettlementSettings = model.SettlementSettings()
    solver: model.SolverSettings = model.SolverSettings()
    entsoe: inputs.EntsoeSettings = inputs.EntsoeSettings()
    inbox: inputs.InboxSettings = inputs.InboxSettings()
    orders: OrderSettings = OrderSettings()
    daemon: operations.DaemonSettings = operations.DaemonSettings()
    handover: operations.HandoverSettings = operations.HandoverSettings()
    chargers: ChargerSettings = ChargerSettings()
    ocpp: OcppSettings = OcppSettings()
    ocpi: OcpiSettings = OcpiSettings()
    web: WebSettings = WebSettings()
    guards: GuardSettings = GuardSettings()
    upkeep: UpkeepSettings = UpkeepSettings()
    mail: operations.MailSettings = operations.MailSettings()
    alerts: operations.AlertSettings = operations.AlertSettings()
    monitoring: operations.MonitoringSettings = operations.MonitoringSettings()

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            return find_zone(name).name
        except InputError as error:
            raise ValueError(str(error)) from None

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone such as Europe/Amsterdam") from None

    @field_validator("period_minutes", mode="before")
    @classmethod
    def _read_as_number(cls, minutes: object) -> object:
        """The environment holds only text, which a `Literal` of numbers does not convert."""
        return int(minutes) if isinstance(minutes, str) and minutes.isdecimal() else minutes

    @model_validator(mode="after")
    def _a_lot_fits_the_feeder(self) -> Self:
        if self.feeder_kw and self.orders.lot_kw and self.orders.lot_kw > self.feeder_kw:
            raise ValueError("orders.lot_kw is above feeder_kw, so every bid would be zero")
        return self

    def stored_json(self, include: Mapping[str, Any]) -> str:
        """Those keys as JSON, and the tariffs if there are any."""
        return self.model_dump_json(
            include={**include, **({"tariffs": True} if self.tariffs else {})}
        )

    @cached_property
    def calendar(self) -> Calendar:
        zone, exceptions = find_zone(self.zone), self.estimation
        return Calendar(
            zone,
            ZoneInfo(self.timezone or zone.timezone),
            self.period_minutes or (60 if self.orders.product_minutes in (30, 60) else None),
            exceptions.days_off,
            exceptions.working_days,
        )
