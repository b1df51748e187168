"""The form in which the solver takes any problem: batteries, coupled by one row per period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.errors import InputError
from aggregator.model.battery import BatterySchedule, Flexibility, discharge_wear_eur

# Power that a solver's rounding may leave where there should be none.
NOISE_KW = 1e-6


@dataclass(frozen=True)
class Market:
    """What the fleet's load costs. Prices are in EUR/kWh; every array has a value per period.

    The position is bought at `price`. In each scenario, load = position + short − surplus, where
    shortage costs `short_price` and surplus earns `surplus_price`. Load beyond `soft_limit_kw`, in
    either direction, costs `overload_price` on top.
    """

    price: Floats
    min_position_kw: Floats
    max_position_kw: Floats
    short_price: Floats
    max_short_kw: Floats
    surplus_price: Floats
    max_surplus_kw: Floats
    soft_limit_kw: float = np.inf
    overload_price: float = 0.0

    @classmethod
    def exact(cls, price: Floats, feeder_kw: float) -> "Market":
        """A market with no imbalance: the position is the load, and −P^G ≤ p ≤ P^G as in (1c)."""
        zero, limit = np.zeros_like(price), np.full_like(price, feeder_kw)
        return cls(price, -limit, limit, zero, zero, zero, zero)

    @property
    def is_exact(self) -> bool:
        return not (self.max_short_kw.any() or self.max_surplus_kw.any())

    @property
    def prices_any_load(self) -> bool:
        return self.overload_price > 0

    @property
    def price_range(self) -> float:
        """The scale on which the worth of a kWh varies."""
        prices = [self.price, self.lowest_price, self.short_price[self.max_short_kw > 0]]
        return max(float(np.ptp(np.concatenate(prices))), 0.01)

    @property
    def lowest_price(self) -> Floats:
        """The least that one more kWh of load can cost, the feeder aside."""
        return np.where(self.max_surplus_kw > 0, self.surplus_price, self.price)

    def best_position(self, load_kw: Floats, probability: Floats) -> tuple[Floats, float]:
        """The cheapest position for these scenario loads, and its expected cost per hour.

        The cost is piecewise linear in the position, so one of the loads is best.
        """
        lowest = np.maximum(self.min_position_kw, load_kw.max(axis=0) - self.max_short_kw)
        highest = np.minimum(self.max_position_kw, load_kw.min(axis=0) + self.max_surplus_kw)
        ends = np.where(np.isfinite([lowest, highest]), [lowest, highest], load_kw[0])
        candidates = np.vstack([load_kw, ends]).clip(lowest, highest)
        candidates = candidates.clip(self.min_position_kw, self.max_position_kw)
        excess = load_kw - candidates[:, None]
        imbalance = excess * np.where(excess > 0, self.short_price, self.surplus_price)
        cost = self.price * candidates + (probability[:, None] * imbalance).sum(axis=1)
        position = np.take_along_axis(candidates, cost.argmin(axis=0)[None], axis=0)[0]
        noise = NOISE_KW * (10 + 0.01 * np.abs(load_kw).max())
        if (lowest > highest + noise).any():
            return position, np.inf
        overload_kw = probability[:, None] * (np.abs(load_kw) - self.soft_limit_kw).clip(0)
        return position, float(cost.min(axis=0).sum() + self.overload_price * overload_kw.sum())

    def bound(self, prices: Floats, probability: Floats, reach_kw: float) -> float:
        """The market's part of the Lagrangian bound at these prices, in EUR per hour.

        It is the least that the market's cost, less the load's worth at the prices, can be.
        No load exceeds `reach_kw`, which keeps a rounding error in them from making it infinite.
        """
        weight = probability[:, None]
        margin = self.price - (weight * prices).sum(axis=0)
        ends = np.clip([self.min_position_kw, self.max_position_kw], -reach_kw, reach_kw)
        short = (self.short_price - prices).clip(max=0) * self.max_short_kw.clip(max=2 * reach_kw)
        surplus = (prices - self.surplus_price).clip(max=0) * self.max_surplus_kw.clip(
            max=2 * reach_kw
        )
        return float((margin * ends).min(axis=0).sum() + (weight * (short + surplus)).sum())


@dataclass(frozen=True)
class Problem:
    """Minimise the expected cost of the market, of wear, and of unmet driving at C₁.

    Each row of `flexibility` is one vehicle in one `scenario`.
    """

    flexibility: Flexibility
    market: Market
    unmet_eur_per_kwh: float
    scenario: Ints
    probability: Floats
    # Part of the objective whatever is decided, such as the wear from driving.
    constant_eur: float = 0.0
    # The gap is a share of the objective, less a penalty that no plan can avoid, or of this floor.
    unavoidable_eur: float = 0.0
    gap_floor_eur: float = 1.0

    def __post_init__(self) -> None:
        # CBC calls a model with NaN in it optimal.
        day, market = self.flexibility, self.market
        numbers = (market.price, market.short_price, market.surplus_price, day.need_kwh)
        limits = (day.max_charge_kw, day.max_discharge_kw, day.fleet.usable_kwh)
        if not all(np.isfinite(values).all() for values in numbers + limits):
            raise InputError("A price or a vehicle's parameter is not a finite number.")

    @classmethod
    def certain(
        cls, flexibility: Flexibility, market: Market, unmet_eur_per_kwh: float, **rest: float
    ) -> "Problem":
        """A problem with one scenario."""
        scenario = np.zeros(len(flexibility), dtype=np.int64)
        return cls(flexibility, market, unmet_eur_per_kwh, scenario, np.ones(1), **rest)

    @property
    def weight(self) -> Floats:
        return self.probability[self.scenario]

    @property
    def size(self) -> int:
        """Roughly the number of variables in the whole model."""
        day = self.flexibility
        cells = (day.max_charge_kw, day.max_discharge_kw, day.max_discharge_kw)
        hedges = 3 * np.count_nonzero(day.hedging.uncertain)
        return int(sum(map(np.count_nonzero, cells)) + hedges)

    @cached_property
    def reach_kw(self) -> float:
        """An upper limit on the size of any load or position."""
        fleet, market = self.flexibility.fleet, self.market
        chargers_kw = np.bincount(self.scenario, fleet.charge_kw + fleet.discharge_kw).max()
        limits_kw = np.abs([market.min_position_kw, market.max_position_kw])
        stated_kw = 0 if market.is_exact else limits_kw.max(initial=0, where=np.isfinite(limits_kw))
        return float(chargers_kw + stated_kw)

    def market_cost(self, load_kw: Floats) -> tuple[Floats, float]:
        """The best position for these scenario loads, and the objective less the vehicles' part."""
        position_kw, per_hour = self.market.best_position(load_kw, self.probability)
        return position_kw, self.constant_eur + per_hour * self.flexibility.period_hours

    def market_bound_eur(self, prices: Floats) -> float:
        per_hour = self.market.bound(prices, self.probability, self.reach_kw)
        return self.constant_eur + per_hour * self.flexibility.period_hours

    def take(self, rows: Ints | Bools) -> "Problem":
        return replace(self, flexibility=self.flexibility.take(rows), scenario=self.scenario[rows])

    def given_unavoidable(self, alone: BatterySchedule) -> "Problem":
        """The problem, with the penalty noted that remains when each vehicle plans `alone`."""
        unmet_kwh = (self.weight * alone.unmet_kwh.sum(axis=1)).sum()
        return replace(self, unavoidable_eur=float(self.unmet_eur_per_kwh * unmet_kwh))

    def vehicle_cost_eur(self, dispatch: BatterySchedule) -> Floats:
        day = self.flexibility
        wear = discharge_wear_eur(day.fleet, dispatch.discharge_kw, day.period_hours)
        cost: Floats = wear + self.unmet_eur_per_kwh * dispatch.unmet_kwh.sum(axis=1)
        return cost

    def gap(self, objective_eur: float, bound_eur: float) -> float:
        if np.isinf(objective_eur):
            return np.inf
        scale = max(abs(objective_eur - self.unavoidable_eur), self.gap_floor_eur)
        return max(0.0, objective_eur - bound_eur) / scale

    def evaluate(self, dispatch: BatterySchedule, bound_eur: float) -> "Solution":
        """Cost a dispatch from its own numbers. It is infinite if the market cannot take it."""
        load_kw = np.zeros((len(self.probability), self.flexibility.periods))
        np.add.at(load_kw, self.scenario, dispatch.power_kw)
        position_kw, market_eur = self.market_cost(load_kw)
        objective = market_eur + float((self.weight * self.vehicle_cost_eur(dispatch)).sum())
        return Solution(dispatch, position_kw, objective, bound_eur, self.gap(objective, bound_eur))


@dataclass(frozen=True)
class Relaxation:
    """An answer with the integers relaxed, and so a lower bound on the true optimum."""

    dispatch: BatterySchedule
    objective_eur: float
    bound_eur: float
    # What a kWh of load is worth in each scenario and period.
    prices: Floats


@dataclass(frozen=True)
class Solution:
    """A dispatch that can be carried out, and how far from the optimum it is proven to be."""

    dispatch: BatterySchedule
    position_kw: Floats
    objective_eur: float
    bound_eur: float
    gap: float
