"""SF: the paper's stochastic formulation, with each past day as a scenario."""

from collections.abc import Iterator

import numpy as np

from aggregator.arrays import Floats
from aggregator.methods.brief import Brief, Plan, Scenarios
from aggregator.methods.checker import check_day, check_position
from aggregator.model.battery import Flexibility, discharge_wear_eur
from aggregator.solver import Market, Problem, Solver


def plans(brief: Brief, solver: Solver) -> Iterator[Plan]:
    """Plans by (2a)–(2d): one position that covers every scenario's load, Σ (c − d) ≤ p.

    Beyond the paper, p is never more than the vehicles that may be there can take.
    """
    history, terms, hours = brief.history, brief.terms, brief.period_hours
    weeks, vehicles, periods = history.plugged.shape
    days = Scenarios.of_weeks(
        brief.fleet, history.available.astype(np.float64), history.driving_kwh
    )
    fleet, usage = days.fleet, days.usage
    day = Flexibility.of(fleet, usage, hours)
    zero = np.zeros(periods)
    market = Market(
        brief.price_eur_per_kwh,
        min_position_kw=zero - terms.feeder_kw,
        max_position_kw=np.minimum(
            brief.most_kw(brief.fleet.charge_kw, days.possible), brief.limit_kw
        ),
        short_price=zero,
        max_short_kw=zero,
        surplus_price=zero,
        max_surplus_kw=zero + np.inf,
    )
    driving_wear_eur = float((fleet.wear_eur_per_kwh * day.need_kwh).sum()) / weeks
    penalty = terms.unmet_eur_per_kwh
    problem = Problem(day, market, penalty, days.scenario, days.probability, driving_wear_eur)

    def by_scenario(values: Floats) -> Floats:
        return values.reshape(weeks, vehicles, periods)

    for solution in solver.improve(problem):
        dispatch, position_kw = solution.dispatch, solution.position_kw
        check_day(fleet, usage, dispatch, hours)
        heaviest_kw = by_scenario(dispatch.power_kw).sum(axis=1).max(axis=0)
        check_position(position_kw, terms.feeder_kw, np.maximum(heaviest_kw, position_kw))
        wear_eur = discharge_wear_eur(fleet, dispatch.discharge_kw, hours).sum() / weeks
        yield Plan(
            position_kw,
            schedule_kw=by_scenario(dispatch.power_kw).mean(axis=0),
            unmet_kwh=by_scenario(dispatch.unmet_kwh).mean(axis=0).sum(axis=1),
            wear_eur=driving_wear_eur + wear_eur,
            objective_eur=solution.objective_eur,
            gap=solution.gap,
        )
