"""Pooled: bid for the fleet's sum, against whole past days of the fleet."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aggregator.methods.brief import Brief, Plan, Scenarios
from aggregator.methods.checker import check_day, check_position
from aggregator.model.battery import Flexibility, discharge_wear_eur
from aggregator.settlement.billing import follow
from aggregator.solver import Market, Problem, Solver

# The scenarios are a sample, and a closer solution of them makes no better bid.
CLOSE_ENOUGH = 1e-3
# By delivery the true prices are known, so imbalance can be put where it costs least. That
# regains about this share of the spread. It was chosen on other logs; see docs/results.md.
_REGAINED_SPREADS = 1 / 3


def plans(brief: Brief, solver: Solver) -> Iterator[Plan]:
    """The vehicles' schedules are how their mean day would follow the position."""
    terms, hours, mean_day = brief.terms, brief.period_hours, brief.history.mean_day()
    problem, solver = problem_of(brief), replace(solver, gap=max(solver.gap, CLOSE_ENOUGH))
    for solution in solver.improve(problem):
        position_kw = solution.position_kw
        check_position(position_kw, terms.feeder_kw)
        expected = Flexibility.of(brief.fleet, mean_day, hours)
        dispatch = follow(expected, position_kw, brief.forecast_eur_per_mwh, terms, solver).dispatch
        check_day(brief.fleet, mean_day, dispatch, hours)
        discharge_kw = solution.dispatch.discharge_kw
        wear_eur = problem.weight * discharge_wear_eur(
            problem.flexibility.fleet, discharge_kw, hours
        )
        yield Plan(
            position_kw,
            schedule_kw=dispatch.power_kw,
            unmet_kwh=dispatch.unmet_kwh.sum(axis=1),
            wear_eur=problem.constant_eur + float(wear_eur.sum()),
            objective_eur=solution.objective_eur,
            gap=solution.gap,
            close_enough=CLOSE_ENOUGH,
        )


def problem_of(brief: Brief) -> Problem:
    """A two-stage LP: the position first, then each day's dispatch with its imbalance priced."""
    history = brief.history
    days = brief.pool() or Scenarios.of_weeks(brief.fleet, history.plugged, history.driving_kwh)
    day, weight = Flexibility.of(days.fleet, days.usage, brief.period_hours), days.probability
    need_kwh = weight[days.scenario] * day.need_kwh
    return Problem(
        day,
        _market(brief, days),
        brief.terms.unmet_eur_per_kwh,
        days.scenario,
        days.probability,
        constant_eur=float((days.fleet.wear_eur_per_kwh * need_kwh).sum()),
        # Sales can cancel purchases, so the gap is at least a share of what the driving is worth.
        gap_floor_eur=max(1.0, need_kwh.sum() * np.abs(brief.price_eur_per_kwh).mean()),
    )


def _market(brief: Brief, days: Scenarios) -> Market:
    """Shortage costs `cover` spreads above the forecast, and surplus earns one spread below it.

    Both margins shrink by what dispatch regains. Overloading the feeder is priced so that any
    other period would be cheaper.
    """
    price, terms, fleet = brief.price_eur_per_kwh, brief.terms, brief.fleet
    spread, unlimited = terms.spread_eur_per_mwh / 1000, np.full_like(price, np.inf)
    return Market(
        price,
        min_position_kw=-brief.most_kw(fleet.discharge_kw, days.possible),
        max_position_kw=brief.most_kw(fleet.charge_kw, days.possible),
        short_price=price + (terms.cover - _REGAINED_SPREADS) * spread,
        max_short_kw=unlimited,
        surplus_price=price - (1 - _REGAINED_SPREADS) * spread,
        max_surplus_kw=unlimited,
        soft_limit_kw=terms.feeder_kw,
        overload_price=float(np.ptp(price) + (1 + terms.cover) * spread),
    )
