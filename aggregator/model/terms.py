"""The limits and prices of failure that every method and settlement works under."""

from dataclasses import dataclass
from math import inf
from typing import Literal

Assumption = Literal["nothing", "departure", "departure_and_need"]


@dataclass(frozen=True)
class Terms:
    """P^G, C₁, C₂, the imbalance spread, and the caution asked of HF and of the pooled method."""

    feeder_kw: float = inf
    unmet_eur_per_kwh: float = 2000.0
    undelivered_eur_per_kwh: float = 1000.0
    spread_eur_per_mwh: float = 30.0
    k_offset_hours: float = 0.0
    cover: float = 1.0


@dataclass(frozen=True)
class ChargerRules:
    """What holds for every charger of which nothing else is stated, and how late readings are."""

    unit: Literal["W", "A"] = "W"
    phases: int | None = None
    volts: float = 230
    min_amps: float = 6
    max_pauses: int = 4
    meter_minutes: float = 20


@dataclass(frozen=True)
class Policy:
    """Whether chargers are steered, what a replay takes drivers to state, and the caution."""

    steering: bool = True
    assume: Assumption = "nothing"
    left_behind_eur_per_kwh: float = 0.6
    first_limit_minutes: float = 3.0
    taper_minutes: float = 0.0
    chargers: ChargerRules = ChargerRules()
    # Whether a replay has each building's load as a live meter would report it.
    live_meters: bool = False
