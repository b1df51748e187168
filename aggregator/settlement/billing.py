"""A position against the day as it came: the paper's feasibility problem, and the money."""

from dataclasses import dataclass, replace

import numpy as np

from aggregator.arrays import Floats
from aggregator.model.battery import Flexibility
from aggregator.model.terms import Terms
from aggregator.solver import Market, Problem, Solution, Solver
from aggregator.solver.problem import NOISE_KW

# The day's price range counts for this share of the spread: enough to order the periods, too
# little to pay for any imbalance or wear.
_TIE_BREAK = 0.05
# Deviations are found to the solver's gap times this share of the day's energy, or better.
_GAP_FLOOR = 0.1
# In the feasibility problem wear is this share of C₂. It only stops needless cycling.
_TOKEN_WEAR = 1e-4


@dataclass(frozen=True)
class Feasibility:
    """s by vehicle and period, and p⁻ h by period."""

    unmet_kwh: Floats
    undelivered_kwh: Floats
    penalty_eur: float
    gap: float


@dataclass(frozen=True)
class Tariff:
    """The true prices of each period in EUR/MWh. `long` is paid for surplus."""

    day_ahead: Floats
    short: Floats
    long: Floats

    @classmethod
    def around(cls, day_ahead: Floats, spread: float) -> "Tariff":
        return cls(day_ahead, day_ahead + spread, day_ahead - spread)

    def with_published(self, short: Floats, long: Floats) -> "Tariff":
        """Published imbalance prices wherever they are not NaN."""
        missing = np.isnan(short) | np.isnan(long)
        short, long = np.where(missing, self.short, short), np.where(missing, self.long, long)
        return Tariff(self.day_ahead, short, long)


@dataclass(frozen=True)
class Bill:
    """What a load cost against a position, by period."""

    bought_kwh: Floats
    sold_kwh: Floats
    short_kwh: Floats
    surplus_kwh: Floats
    day_ahead_eur: Floats
    imbalance_eur: Floats

    @classmethod
    def of(cls, position_kw: Floats, load_kw: Floats, tariff: Tariff, hours: float) -> "Bill":
        position_kwh, excess_kwh = position_kw * hours, (load_kw - position_kw) * hours
        short_kwh, surplus_kwh = excess_kwh.clip(0), (-excess_kwh).clip(0)
        return cls(
            bought_kwh=position_kwh.clip(0),
            sold_kwh=(-position_kwh).clip(0),
            short_kwh=short_kwh,
            surplus_kwh=surplus_kwh,
            day_ahead_eur=position_kwh * tariff.day_ahead / 1000,
            imbalance_eur=(short_kwh * tariff.short - surplus_kwh * tariff.long) / 1000,
        )

    @property
    def total_eur(self) -> float:
        return float(self.day_ahead_eur.sum() + self.imbalance_eur.sum())


def feasibility(day: Flexibility, position_kw: Floats, terms: Terms, solver: Solver) -> Feasibility:
    """min C₂ Σ p⁻ + C₁ Σ s, with Σ (c − d) ≤ p + p⁻ and p⁻ no more than was sold."""
    zero = np.zeros(day.periods)
    market = Market(
        zero,
        min_position_kw=position_kw,
        max_position_kw=position_kw,
        short_price=zero + terms.undelivered_eur_per_kwh,
        max_short_kw=(-position_kw).clip(0),
        surplus_price=zero,
        max_surplus_kw=zero + np.inf,
    )
    day = _worn_at(day, np.full(len(day), _TOKEN_WEAR * terms.undelivered_eur_per_kwh))
    solution = _solve(day, market, terms, terms.undelivered_eur_per_kwh, solver)
    excess_kw = solution.dispatch.power_kw.sum(axis=0) - position_kw
    excess_kw[excess_kw < NOISE_KW] = 0
    unmet_kwh = solution.dispatch.unmet_kwh
    undelivered_kwh = np.minimum(excess_kw, market.max_short_kw) * day.period_hours
    penalty_eur = terms.unmet_eur_per_kwh * unmet_kwh.sum()
    penalty_eur += terms.undelivered_eur_per_kwh * undelivered_kwh.sum()
    return Feasibility(unmet_kwh, undelivered_kwh, float(penalty_eur), solution.gap)


def follow(
    day: Flexibility, position_kw: Floats, eur_per_mwh: Floats, terms: Terms, solver: Solver
) -> Solution:
    """min spread × |imbalance| + wear within the feeder limit, ties going to the cheaper period."""
    spread = terms.spread_eur_per_mwh / 1000
    lean = _TIE_BREAK * spread * (eur_per_mwh - eur_per_mwh.mean()) / (np.ptp(eur_per_mwh) or 1)
    # What was traded beyond the feeder's limit is imbalance whatever the fleet does.
    position_kw = position_kw.clip(-terms.feeder_kw, terms.feeder_kw)
    market = Market(
        lean,
        min_position_kw=position_kw,
        max_position_kw=position_kw,
        short_price=lean + spread,
        max_short_kw=terms.feeder_kw - position_kw,
        surplus_price=lean - spread,
        max_surplus_kw=terms.feeder_kw + position_kw,
    )
    # With too little wear, it would pay to cycle batteries just to lose a surplus as heat.
    loss = 1 / day.fleet.efficiency - day.fleet.efficiency
    deterrent = spread * (loss + 2 * _TIE_BREAK * (loss > 0))
    day = _worn_at(day, np.maximum(day.fleet.wear_eur_per_kwh, deterrent))
    return _solve(day, market, terms, spread, solver)


def _worn_at(day: Flexibility, wear_eur_per_kwh: Floats) -> Flexibility:
    return replace(day, fleet=replace(day.fleet, wear_eur_per_kwh=wear_eur_per_kwh))


def _solve(
    day: Flexibility, market: Market, terms: Terms, eur_per_kwh: float, solver: Solver
) -> Solution:
    """A good position leaves an objective near zero, so the gap needs a floor to be a share of."""
    energy_kwh = day.need_kwh.sum() + np.abs(market.max_position_kw).sum() * day.period_hours
    floor_eur = max(1.0, _GAP_FLOOR * eur_per_kwh * energy_kwh)
    return solver.solve(
        Problem.certain(day, market, terms.unmet_eur_per_kwh, gap_floor_eur=floor_eur)
    )
