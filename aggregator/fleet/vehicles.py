"""The vehicles' technical parameters, one array entry per vehicle."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, Names


@dataclass(frozen=True)
class VehicleDefaults:
    """What a vehicle gets where nothing is stated: the paper's car, but without discharging."""

    charge_kw: float = 7.4
    min_kwh: float = 10.0
    max_kwh: float = 51.1
    efficiency: float = 0.95
    wear_eur_per_kwh: float = 0.0109375


@dataclass(frozen=True)
class Fleet:
    """Each vehicle's charger (C̄, D̄), battery (E̲, Ē), efficiency (η), wear and start (e₀).

    NaN means not stated, and for e₀ that the plan may choose it. `min_kw` is the least power
    at which it charges at all. That and `phases` stay NaN in a completed fleet.
    """

    ids: Names
    charge_kw: Floats
    discharge_kw: Floats
    min_kwh: Floats
    max_kwh: Floats
    efficiency: Floats
    wear_eur_per_kwh: Floats
    initial_kwh: Floats
    min_kw: Floats = field(default_factory=lambda: np.empty(0))
    phases: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        for name in ("min_kw", "phases"):
            if len(getattr(self, name)) != len(self.ids):
                object.__setattr__(self, name, np.full(len(self.ids), np.nan))

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def usable_kwh(self) -> Floats:
        return self.max_kwh - self.min_kwh

    @property
    def most_stated_kwh(self) -> Floats:
        """What a battery takes from the grid, from empty to full; NaN where none is stated."""
        efficiency = stated_or(self.efficiency, VehicleDefaults.efficiency)
        return (self.max_kwh - stated_or(self.min_kwh, 0.0)) / efficiency

    def take(self, rows: Ints | Bools | slice) -> "Fleet":
        return Fleet(*(getattr(self, each.name)[rows] for each in fields(self)))

    @classmethod
    def joined(cls, fleets: Sequence["Fleet"]) -> "Fleet":
        columns = ([getattr(fleet, each.name) for fleet in fleets] for each in fields(cls))
        return cls(*map(np.concatenate, columns))

    def scaled(self, factor: Floats) -> "Fleet":
        """The fleet with powers and batteries multiplied, so each vehicle stands for several."""
        sizes = ("charge_kw", "discharge_kw", "min_kw", "min_kwh", "max_kwh", "initial_kwh")
        return replace(self, **{name: getattr(self, name) * factor for name in sizes})

    def completed(
        self, defaults: VehicleDefaults, proven_kw: Floats, proven_kwh: Floats
    ) -> "Fleet":
        """Fill what is not stated with the defaults, raised to what each vehicle's log proves.

        `proven_kwh` is the most that one session drew from the grid.
        """
        efficiency = stated_or(self.efficiency, defaults.efficiency)
        session_kwh = efficiency * proven_kwh
        # A default floor must leave a stated battery room for its sessions and its starting charge.
        small = self.max_kwh <= defaults.min_kwh
        highest_floor = np.where(small, 0.0, np.fmin(self.max_kwh - session_kwh, self.initial_kwh))
        min_kwh = stated_or(self.min_kwh, np.fmin(defaults.min_kwh, highest_floor).clip(0))
        usable_kwh = np.maximum(defaults.max_kwh - defaults.min_kwh, session_kwh)
        roomy_kwh = np.maximum(defaults.max_kwh, min_kwh + usable_kwh)
        return replace(
            self,
            charge_kw=stated_or(self.charge_kw, np.maximum(defaults.charge_kw, proven_kw)),
            discharge_kw=stated_or(self.discharge_kw, 0.0),
            min_kwh=min_kwh,
            max_kwh=stated_or(self.max_kwh, np.fmax(roomy_kwh, self.initial_kwh)),
            efficiency=efficiency,
            wear_eur_per_kwh=stated_or(self.wear_eur_per_kwh, defaults.wear_eur_per_kwh),
        )


def stated_or(stated: Floats, default: Floats | float) -> Floats:
    return np.where(np.isnan(stated), default, stated)
