"""The paper's feasibility problem: what a position leaves unmet on the day as it came."""

from dataclasses import dataclass, replace

import numpy as np

from aggregator.arrays import Floats
from aggregator.model.battery import Flexibility
from aggregator.model.terms import Terms
from aggregator.solver import Market, Problem, Solver
from aggregator.solver.problem import NOISE_KW

# Deviations are found to the solver's gap times this share of the day's energy, or better.
_GAP_FLOOR = 0.1
# In the feasibility problem wear is this share of C₂. It only stops needless cycling.
_TOKEN_WEAR = 1e-4


@dataclass(frozen=True)
class Feasibility:
    """Unmet driving, s, by vehicle and period; and undelivered sales, p⁻ h, by period."""

    unmet_kwh: Floats
    undelivered_kwh: Floats
    penalty_eur: float
    gap: float


def feasibility(day: Flexibility, position_kw: Floats, terms: Terms, solver: Solver) -> Feasibility:
    """The least deviations that a position forces, by (11a)–(11d).

    It minimises C₂ Σ p⁻ + C₁ Σ s, with Σ (c − d) ≤ p + p⁻ and p⁻ no more than was sold.
    """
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
    token_wear = np.full(len(day), _TOKEN_WEAR * terms.undelivered_eur_per_kwh)
    day = replace(day, fleet=replace(day.fleet, wear_eur_per_kwh=token_wear))
    # A good position leaves an objective near zero, so the gap needs a floor to be a share of.
    energy_kwh = day.need_kwh.sum() + np.abs(position_kw).sum() * day.period_hours
    floor_eur = max(1.0, _GAP_FLOOR * terms.undelivered_eur_per_kwh * energy_kwh)
    solution = solver.solve(
        Problem.certain(day, market, terms.unmet_eur_per_kwh, gap_floor_eur=floor_eur)
    )
    excess_kw = solution.dispatch.power_kw.sum(axis=0) - position_kw
    excess_kw[excess_kw < NOISE_KW] = 0
    unmet_kwh = solution.dispatch.unmet_kwh
    undelivered_kwh = np.minimum(excess_kw, market.max_short_kw) * day.period_hours
    penalty_eur = terms.unmet_eur_per_kwh * unmet_kwh.sum()
    penalty_eur += terms.undelivered_eur_per_kwh * undelivered_kwh.sum()
    return Feasibility(unmet_kwh, undelivered_kwh, float(penalty_eur), solution.gap)
