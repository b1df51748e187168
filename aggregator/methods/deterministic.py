"""DF: the paper's deterministic formulation, on the mean of the past days."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aggregator.fleet.usage import Usage
from aggregator.methods.brief import Brief, Plan
from aggregator.methods.checker import check_day
from aggregator.methods.single_day import plan_of, problem_of
from aggregator.model.battery import Flexibility
from aggregator.solver import Solver


def plans(brief: Brief, solver: Solver) -> Iterator[Plan]:
    """Plans by (1a)–(1j). As (1d) has it, the battery gains η α̂ c while all of c is paid for."""
    fleet, history = brief.fleet, brief.history
    mean = Usage(history.mean(history.available), history.mean(history.driving_kwh))
    maybe_there = mean.plugged > 0
    day = replace(
        Flexibility.of(fleet, mean, brief.period_hours),
        max_charge_kw=fleet.charge_kw[:, None] * maybe_there,
        charge_yield=fleet.efficiency[:, None] * np.where(maybe_there, mean.plugged, 1),
    )
    for solution in solver.improve(problem_of(brief, day)):
        check_day(fleet, mean, solution.dispatch, brief.period_hours, averaged=True)
        yield plan_of(brief, solution)
