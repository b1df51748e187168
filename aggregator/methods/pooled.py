"""Pooled: bid for the fleet's sum.

`pool.py` finds the position from sessions. A brief with none has only days on the paper's ring, and
for those a two-stage LP does.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aggregator.methods.brief import Brief, Plan, PooledPosition, Scenarios
from aggregator.methods.checker import check_position
from aggregator.model.battery import Flexibility, discharge_wear_eur
from aggregator.solver import Market, Problem, Solver

# The scenarios are a sample, and a closer solution of them makes no better bid.
CLOSE_ENOUGH = 1e-3
# By delivery the true prices are known, so imbalance can be put where it costs least. That
# regains about this share of the spread.
_REGAINED_SPREADS = 1 / 3


def plans(brief: Brief, solver: Solver) -> Iterator[Plan]:
    """For the load that the dispatcher can deliver, or with no sessions to go by, for mere days."""
    if pooled := brief.from_stays():
        yield _shared_out(brief, pooled)
    else:
        yield from _plans_for_days(brief, replace(solver, gap=max(solver.gap, CLOSE_ENOUGH)))


def _shared_out(brief: Brief, pooled: PooledPosition) -> Plan:
    """A vehicle's schedule is its share of the position, by its usual presence and need."""
    fleet, mean_day, position_kw = brief.fleet, brief.history.mean_day(), pooled.position_kw
    check_position(position_kw, brief.terms.feeder_kw)
    need_kwh = mean_day.driving_kwh.sum(axis=1)
    pace = (need_kwh + fleet.discharge_kw) / mean_day.plugged.sum(axis=1).clip(1e-9)
    claim = mean_day.plugged * np.where(position_kw > 0, pace[:, None], fleet.discharge_kw[:, None])
    schedule_kw = position_kw * claim / claim.sum(axis=0).clip(1e-12)
    most_kw = fleet.charge_kw[:, None]
    schedule_kw = schedule_kw.clip(-fleet.discharge_kw[:, None], most_kw)
    sold_kw = (-schedule_kw).clip(0)
    wear_eur = brief.driving_wear_eur + discharge_wear_eur(fleet, sold_kw, brief.period_hours).sum()
    unmet_kwh = pooled.unmet_kwh * fleet.efficiency * need_kwh / (need_kwh.sum() or 1)
    return Plan(position_kw, schedule_kw, unmet_kwh, wear_eur, pooled.cost_eur + wear_eur)


def _plans_for_days(brief: Brief, solver: Solver) -> Iterator[Plan]:
    problem = problem_of(brief)
    for solution in solver.improve(problem):
        unmet_kwh = problem.weight @ (
            solution.dispatch.unmet_kwh.sum(axis=1) / problem.flexibility.fleet.efficiency
        )
        plan = _shared_out(brief, PooledPosition(solution.position_kw, 0.0, unmet_kwh))
        yield replace(
            plan, objective_eur=solution.objective_eur, gap=solution.gap, close_enough=CLOSE_ENOUGH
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
