"""A problem handed to CBC in one piece."""

import numpy as np

from aggregator.arrays import Bools
from aggregator.solver.formulation import formulate
from aggregator.solver.problem import Problem, Relaxation, Solution
from aggregator.solver.program import Program
from aggregator.solver.rounding import rounded, two_way

_MAX_NODES = 500


def relax(problem: Problem) -> Relaxation:
    program = Program(problem.market.price_range)
    model = formulate(program, problem, _burning_pays(problem), integer=False)
    # Scenarios that share a position stall the simplex method.
    answer = program.solve_relaxation(barrier=len(problem.probability) > 1)
    day = problem.flexibility
    prices = -answer.duals(model.load) / (problem.probability[:, None] * day.period_hours)
    objective = problem.constant_eur + answer.objective
    return Relaxation(model.read(answer, day), objective, objective, prices)


def branch(problem: Problem, known: Solution, gap_eur: float) -> Solution:
    """Improve on a solution or its bound, with direction binaries only where they prove needed."""
    day, one_way = problem.flexibility, _burning_pays(problem)
    best, bound = known, known.bound_eur
    while True:
        program = Program(problem.market.price_range)
        model = formulate(program, problem, one_way, integer=True)
        answer = program.branch(gap_eur, _MAX_NODES)
        if answer is None:
            break
        bound = max(bound, problem.constant_eur + answer.bound)
        dispatch = model.read(answer, day)
        if (real := rounded(day, dispatch)) is not None:
            best = min(best, problem.evaluate(real, bound), key=lambda s: s.objective_eur)
        missing = two_way(dispatch).any(axis=0) & ~one_way
        if best.objective_eur - bound <= gap_eur or not missing.any():
            break
        one_way = one_way | missing
    return problem.evaluate(best.dispatch, bound)


def _burning_pays(problem: Problem) -> Bools:
    """Where the price is so low that losing energy by charging and discharging at once pays."""
    day, price = problem.flexibility, problem.market.lowest_price
    efficiency, wear = day.fleet.efficiency[:, None], day.fleet.wear_eur_per_kwh[:, None]
    return np.asarray((price * efficiency - wear) * day.charge_yield > price)
