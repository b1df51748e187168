"""What every method is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.estimation.robust import History, RobustParameters, estimate
from aggregator.fleet.usage import Usage
from aggregator.fleet.vehicles import Fleet
from aggregator.model.terms import Terms


@dataclass(frozen=True)
class Scenarios:
    """Whole days of the fleet. Each row of `fleet` and `usage` is one vehicle in one `scenario`.

    `possible` marks the periods in which any of the days has a vehicle of the real fleet there.
    """

    fleet: Fleet
    usage: Usage
    scenario: Ints
    probability: Floats
    possible: Bools

    @classmethod
    def of_weeks(cls, fleet: Fleet, plugged: Floats, driving_kwh: Floats) -> "Scenarios":
        """Equally likely days, from arrays by week, vehicle and period."""
        weeks, vehicles, periods = plugged.shape
        return cls(
            fleet.take(np.tile(np.arange(vehicles), weeks)),
            Usage(plugged.reshape(-1, periods), driving_kwh.reshape(-1, periods)),
            scenario=np.repeat(np.arange(weeks), vehicles),
            probability=np.full(weeks, 1 / weeks),
            possible=plugged.sum(axis=0) > 0,
        )


@dataclass(frozen=True)
class PooledPosition:
    """With its expected cost, and the energy from the grid that the limits leave no room for."""

    position_kw: Floats
    cost_eur: float
    unmet_kwh: float


@dataclass(frozen=True)
class NetworkTerms:
    """By period: the fleet's mean fee for a kWh, and the power that its sites plan to draw."""

    fee_eur_per_kwh: Floats
    planned_kw: Floats


@dataclass(frozen=True)
class Brief:
    """One day to bid.

    `from_stays` finds the pooled position if there are sessions to go by. Without them, that method
    takes its days from `pool`, or else from `history`.
    """

    fleet: Fleet
    history: History
    period_hours: float
    forecast_eur_per_mwh: Floats
    terms: Terms
    pool: Callable[[], Scenarios | None] = lambda: None
    from_stays: Callable[[], PooledPosition | None] = lambda: None
    network: NetworkTerms | None = None

    @property
    def price_eur_per_kwh(self) -> Floats:
        fee = self.network.fee_eur_per_kwh if self.network else 0.0
        return self.forecast_eur_per_mwh / 1000 + fee

    @property
    def limit_kw(self) -> Floats:
        """By period, the most that may be bought: P^G, or the sites' planned power."""
        feeder_kw = np.full(len(self.forecast_eur_per_mwh), self.terms.feeder_kw)
        return np.minimum(feeder_kw, self.network.planned_kw) if self.network else feeder_kw

    @cached_property
    def parameters(self) -> RobustParameters:
        return estimate(self.history, round(self.terms.k_offset_hours / self.period_hours))

    def most_kw(self, each_kw: Floats, possible: Bools) -> Floats:
        """What the feeder, and the vehicles that may be there, can take or give."""
        limit_kw: Floats = np.minimum(
            (each_kw[:, None] * possible).sum(axis=0), self.terms.feeder_kw
        )
        return limit_kw

    @property
    def driving_wear_eur(self) -> float:
        return float((self.fleet.wear_eur_per_kwh * self.parameters.driving_kwh).sum())


@dataclass(frozen=True)
class Plan:
    """A checked bid. `wear_eur` includes driving. A plan that no solver made has no gap."""

    position_kw: Floats
    schedule_kw: Floats
    unmet_kwh: Floats
    wear_eur: float
    objective_eur: float | None = None
    gap: float | None = None
    # The gap that the method itself is content with, whatever the solver is set to.
    close_enough: float = 0.0
