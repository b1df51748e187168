"""HF: the paper's hierarchical formulation, in its exact smaller form."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aggregator.fleet.usage import Usage
from aggregator.methods.brief import Brief, Plan
from aggregator.methods.checker import check_robust
from aggregator.methods.single_day import plan_of, problem_of
from aggregator.model.battery import Flexibility, Hedging
from aggregator.solver import Solver


def plans(brief: Brief, solver: Solver) -> Iterator[Plan]:
    """Plans by (6a)–(6i). Their optimum is that of the single-level equivalent, (9a)–(9x)."""
    for solution in solver.improve(problem_of(brief, robust_flexibility(brief))):
        check_robust(brief.fleet, brief.parameters, solution.dispatch, brief.period_hours)
        yield plan_of(brief, solution)


def robust_flexibility(brief: Brief) -> Flexibility:
    """What each vehicle may do under HF: the smaller form's U, k and Z, from α̲, ᾱ and K.

    Where k = |U| the uncertain periods are as good as sure, and where k = 0 as good as away.
    A vehicle that is never away lets its driving energy go at the day's end.
    """
    fleet, bounds = brief.fleet, brief.parameters
    uncertain = bounds.possible & ~bounds.sure
    counted_periods = bounds.available_periods - bounds.sure.sum(axis=1)
    counts_all = counted_periods == uncertain.sum(axis=1)
    hedges = ~counts_all & (counted_periods > 0)
    sure = bounds.sure | (uncertain & counts_all[:, None])
    uncertain &= hedges[:, None]
    exits = ~sure
    exits[sure.all(axis=1), -1] = True
    has_stake = (bounds.driving_kwh > 0) | (fleet.discharge_kw > 0)
    hedging = Hedging(
        uncertain,
        countable=uncertain,
        exits=exits,
        counted_periods=counted_periods * hedges,
        max_level_kwh=fleet.efficiency * fleet.charge_kw * brief.period_hours * hedges * has_stake,
        driving_kwh=bounds.driving_kwh,
    )
    usage = Usage((sure | uncertain).astype(np.float64), np.zeros(sure.shape))
    return replace(Flexibility.of(fleet, usage, brief.period_hours), hedging=hedging)
