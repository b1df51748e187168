"""What HF and DF share: one imagined day, whose load is the position."""

from dataclasses import replace

from aggregator.methods.brief import Brief, Plan
from aggregator.methods.checker import check_position
from aggregator.model.battery import Flexibility, discharge_wear_eur
from aggregator.solver import Market, Problem, Solution


def problem_of(brief: Brief, day: Flexibility) -> Problem:
    """The problem with the objective (1a), which is also (6a): min Σ λ p + Σ (c^D + C₁ s)."""
    market = Market.exact(brief.price_eur_per_kwh, brief.terms.feeder_kw)
    market = replace(market, max_position_kw=brief.limit_kw)
    penalty = brief.terms.unmet_eur_per_kwh
    return Problem.certain(day, market, penalty, constant_eur=brief.driving_wear_eur)


def plan_of(brief: Brief, solution: Solution) -> Plan:
    dispatch = solution.dispatch
    schedule_kw = dispatch.power_kw
    check_position(solution.position_kw, brief.terms.feeder_kw, schedule_kw.sum(axis=0))
    wear_eur = discharge_wear_eur(brief.fleet, dispatch.discharge_kw, brief.period_hours).sum()
    return Plan(
        solution.position_kw,
        schedule_kw,
        unmet_kwh=dispatch.unmet_kwh.sum(axis=1),
        wear_eur=brief.driving_wear_eur + wear_eur,
        objective_eur=solution.objective_eur,
        gap=solution.gap,
    )
