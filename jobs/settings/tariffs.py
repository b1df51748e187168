"""Settings of network tariffs: `[[tariffs]]`, and the entries within each."""

from datetime import date
from itertools import combinations, pairwise
from math import inf
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    AliasChoices,
    BeforeValidator,
    Field,
    PlainSerializer,
    model_validator,
)

from aggregator.network.tariffs import EnergyFee, NetworkTariff, PeakCharge, TimedLimit
from jobs.settings.section import SettingsTable
from jobs.settings.windows import WindowSettings

Item = TypeVar("Item")
OneOrMore = Annotated[
    tuple[Item, ...],
    BeforeValidator(lambda written: written if isinstance(written, list | tuple) else [written]),
]


class EnergySettings(WindowSettings):
    eur_per_kwh: float = Field(description="On each kWh imported: a fee, a tax or a mark-up.")


class LimitSettings(WindowSettings):
    limit_kw: float = Field(ge=0, description="The most that the connection may import then.")


class StepSettings(SettingsTable):
    up_to_kw: float | None = Field(None, ge=0, validation_alias=AliasChoices("up_to_kw", "kw"))
    eur: float = Field(ge=0)

    @model_validator(mode="before")
    @classmethod
    def _read_pair(cls, written: Any) -> Any:
        if isinstance(written, list | tuple) and len(written) == 2:
            written = {"up_to_kw": written[0], "eur": written[1]}
        if not isinstance(written, dict):
            raise ValueError("Write each step as [50, 120], or as {up_to_kw = 50, eur = 120}")
        return {key: value for key, value in written.items() if key == "eur" or value != inf}


class PeakSettings(WindowSettings):
    eur_per_kw: float | None = Field(None, ge=0, description="For each kW of a period's peak.")
    steps: tuple[StepSettings, ...] = Field(
        (), description="Or a period's price by its peak: rising pairs of `up_to_kw` and `eur`."
    )
    minutes: Literal[15, 30, 60] = Field(15, description="Power is the mean of 15, 30 or 60.")
    top_days: int = Field(1, ge=1, le=366, description="The peak is the mean of so many days'.")
    period: Literal["month", "year"] = Field("month", description="The calendar month or year.")
    at_least_kw: float = Field(0, ge=0, description="A lower peak is billed as this.")
    above_kw: float = Field(0, ge=0, description="`eur_per_kw` is paid only on what is above.")

    @model_validator(mode="after")
    def _can_be_billed(self) -> Self:
        if (self.eur_per_kw is None) == (not self.steps):
            raise ValueError("Set either eur_per_kw or steps. For both, write two entries")
        if self.steps and self.above_kw:
            raise ValueError("above_kw goes with eur_per_kw. Make the first of the steps free")
        if any(low[0] >= high[0] or low[1] > high[1] for low, high in pairwise(self.charge.steps)):
            raise ValueError("List the steps from low to high, each with its whole price")
        if self.period == "month" and self.top_days > 31:
            raise ValueError('A month has fewer days than top_days. Lower it, or set period="year"')
        if any(end % self.minutes for span in self.window.minutes for end in span):
            raise ValueError(f"Begin and end hours on a multiple of minutes = {self.minutes}")
        return self

    @property
    def charge(self) -> PeakCharge:
        return PeakCharge(
            self.eur_per_kw or 0.0,
            tuple(
                (inf if step.up_to_kw is None else step.up_to_kw, step.eur) for step in self.steps
            ),
            **self.model_dump(include={"minutes", "top_days", "period", "at_least_kw", "above_kw"}),
            window=self.window,
        )


class TariffSettings(SettingsTable):
    """What sites pay beside the market: see [Tariffs](tariffs.md). Tariffs and entries add up."""

    name: str = Field("", description="At its sites, it replaces an earlier tariff of this name.")
    sites: OneOrMore[str] = Field(
        (), description='By default each site, by itself. Sessions at no site are the site "".'
    )
    valid_from: date | None = Field(None, description="Its first day, such as 2027-01-01.")
    fixed_eur_per_month: float = Field(0, ge=0, description="For each site.")
    checked: bool = Field(False, description="true: its figures are right, however unusual.")
    energy: OneOrMore[EnergySettings] = ()
    peaks: OneOrMore[PeakSettings] = ()
    limits: OneOrMore[LimitSettings] = ()

    @property
    def tariff(self) -> NetworkTariff:
        return NetworkTariff(
            self.name,
            self.sites,
            self.valid_from or date.min,
            self.fixed_eur_per_month,
            tuple(EnergyFee(fee.eur_per_kwh, fee.window) for fee in self.energy),
            tuple(peak.charge for peak in self.peaks),
            tuple(TimedLimit(limit.limit_kw, limit.window) for limit in self.limits),
        )


def _none_hides_another(tariffs: tuple[TariffSettings, ...]) -> tuple[TariffSettings, ...]:
    for (first, one), (second, other) in combinations(enumerate(tariffs, 1), 2):
        if (one.name, one.valid_from) == (other.name, other.valid_from) and (
            not (one.sites and other.sites) or set(one.sites) & set(other.sites)
        ):
            raise ValueError(
                f"Tariffs {first} and {second} have the same name and valid_from at one site. "
                "Give each its own name if they add up, its own sites, or a later valid_from"
            )
    return tariffs


def _as_stated(tariffs: tuple[TariffSettings, ...]) -> Any:
    """Without defaults, so that a key that is added later changes no stored text."""
    return [tariff.model_dump(mode="json", exclude_defaults=True) for tariff in tariffs]


TariffList = Annotated[
    OneOrMore[TariffSettings], AfterValidator(_none_hides_another), PlainSerializer(_as_stated)
]
ENTRIES: dict[str, type[SettingsTable]] = {
    "tariffs": TariffSettings,
    "tariffs.energy": EnergySettings,
    "tariffs.peaks": PeakSettings,
    "tariffs.peaks.steps": StepSettings,
    "tariffs.limits": LimitSettings,
}
