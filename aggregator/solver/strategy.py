"""The solver's entry point, which picks the kernel, a decomposition or CBC for a problem."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.errors import SolverError
from aggregator.executor import Executor
from aggregator.model.battery import BatterySchedule
from aggregator.solver import decomposition, frank_wolfe, monolithic
from aggregator.solver.problem import Market, Problem, Relaxation, Solution
from aggregator.solver.response import Responder, Response
from aggregator.solver.rounding import restricted, rounded

_VEHICLES_PER_TASK = 250
# A single vehicle's plan counts as optimal this close to its bound.
_PROVEN_EUR = 1e-6
_MOST_TILT_EUR_PER_KWH = 1e-3
# Frank-Wolfe pays sooner than decomposition, and branching is worth a larger model than either.
_AVERAGED_FROM, _BRANCHED_UP_TO = 0.1, 3


@dataclass(frozen=True)
class Solver:
    """Solves a `Problem` to within a relative `gap`.

    With `shortcuts`, CBC takes a model whole only up to `largest_whole` variables.
    """

    shortcuts: bool = True
    gap: float = 1e-4
    executor: Executor = field(default_factory=Executor)
    largest_whole: int = 25_000

    def solve(self, problem: Problem) -> Solution:
        return deque(self.improve(problem), maxlen=1).pop()

    def improve(self, problem: Problem) -> Iterator[Solution]:
        """At least one solution, each better or better proven than the one before."""
        day = problem.flexibility
        active = day.can_act
        if not active.any():
            idle = problem.evaluate(BatterySchedule.idle(day), -np.inf)
            yield replace(idle, bound_eur=idle.objective_eur, gap=0.0)
        elif active.all():
            yield from self._improve(problem)
        else:
            for solution in self._improve(problem.take(active)):
                parts = [(active, solution.dispatch)]
                yield replace(
                    solution, dispatch=BatterySchedule.assemble(len(day), day.periods, parts)
                )

    def _improve(self, problem: Problem) -> Iterator[Solution]:
        if problem.market.is_exact:
            for alone in self._each_alone(problem):
                if np.isinf(alone.objective_eur):
                    problem = problem.given_unavoidable(alone.dispatch)
                    break
                yield alone
            else:
                return
        elif self._is_large(problem):
            everyone = np.arange(len(problem.flexibility))
            problem = problem.given_unavoidable(self._ask(_by_kernel, problem, everyone).dispatch)
        solution = _relax_and_round(problem, self._relax, self.gap)
        yield solution
        if solution.gap > self.gap and self._may_branch(problem):
            gap_eur = (solution.objective_eur - solution.bound_eur) * self.gap / solution.gap
            solution = monolithic.branch(problem, solution, gap_eur)
            yield solution
        if problem.market.is_exact and (untied := self._untied(problem, solution)):
            yield untied

    def _untied(self, problem: Problem, solution: Solution) -> Solution | None:
        """Of the plans that equal prices leave as good as this one, the one that buys earliest.

        Otherwise the solver picks any of them, and the least change of input moves the whole bid.
        """
        market = problem.market
        if (price := _tilted(market.price)) is None:
            return None
        finer, tilted = (
            replace(self, gap=self.gap / 100),
            replace(problem, market=replace(market, price=price)),
        )
        try:
            dispatch = _relax_and_round(tilted, finer._relax, finer.gap).dispatch
        except SolverError:
            return None
        untied = problem.evaluate(dispatch, solution.bound_eur)
        return untied if untied.gap <= max(self.gap, solution.gap) else None

    def _each_alone(self, problem: Problem) -> Iterator[Solution]:
        """Solve each vehicle by itself. The objective is infinite if the sum breaks the feeder."""
        day = problem.flexibility
        everyone = np.arange(len(day))

        def solution(dispatch: BatterySchedule, bound_eur: Floats) -> Solution:
            judged = problem.given_unavoidable(dispatch)
            return judged.evaluate(dispatch, problem.constant_eur + bound_eur.sum())

        first = self._ask(_by_kernel if self.shortcuts else _by_cbc, problem, everyone)
        yield solution(first.dispatch, first.bound_eur)
        unproven = np.flatnonzero(first.cost_eur - first.bound_eur > _PROVEN_EUR)
        if self.shortcuts and len(unproven):
            second, bound_eur = self._ask(_by_cbc, problem, unproven), first.bound_eur.copy()
            bound_eur[unproven] = np.maximum(bound_eur[unproven], second.bound_eur)
            better = second.cost_eur < first.cost_eur[unproven]
            improved = BatterySchedule(*(values[better] for values in second.dispatch.arrays))
            parts = [(everyone, first.dispatch), (unproven[better], improved)]
            yield solution(BatterySchedule.assemble(len(day), day.periods, parts), bound_eur)

    def _ask(self, task: Callable[[Problem], Response], problem: Problem, rows: Ints) -> Response:
        batches = np.array_split(rows, -(-len(rows) // _VEHICLES_PER_TASK))
        return Response.joined(self.executor.map(task, map(problem.take, batches)))

    def _relax(self, problem: Problem, hint: Floats | None) -> Relaxation:
        if not self._is_large(problem):
            return monolithic.relax(problem)
        if problem.market.prices_any_load:
            return frank_wolfe.relax(problem, gap=self.gap)
        return decomposition.relax(problem, hint, gap=self.gap / 2, executor=self.executor)

    def _is_large(self, problem: Problem) -> bool:
        share = _AVERAGED_FROM if problem.market.prices_any_load else 1
        return self.shortcuts and problem.size > share * self.largest_whole

    def _may_branch(self, problem: Problem) -> bool:
        """Whether branching is worth its time. Over the scenarios of `pooled` it never is."""
        is_small = problem.size <= _BRANCHED_UP_TO * self.largest_whole
        return (is_small or not self.shortcuts) and not problem.market.prices_any_load


def _tilted(price: Floats) -> Floats | None:
    """Equal prices made to rise with time, too little to pass any other. None if none are equal."""
    levels, level, counts = np.unique(price.round(9), return_inverse=True, return_counts=True)
    if len(levels) == len(price):
        return None
    room = np.minimum(np.diff(levels, append=np.inf) / 2, _MOST_TILT_EUR_PER_KWH)
    earlier = np.tril(level[:, None] == level, -1).sum(axis=1)
    return np.asarray(price + room[level] * earlier / counts[level])


def _relax_and_round(
    problem: Problem, relax: Callable[[Problem, Floats | None], Relaxation], gap: float
) -> Solution:
    """Relax; then fix the choices that the relaxation blends and solve again, until it is real."""
    relaxation = relax(problem, None)
    bound_eur, day = relaxation.bound_eur, problem.flexibility
    found: list[Solution] = []
    for fix_every_direction in (False, False, True, None):
        if (real := rounded(day, relaxation.dispatch)) is not None:
            found.append(problem.evaluate(real, bound_eur))
            if problem.gap(found[-1].objective_eur, relaxation.objective_eur) <= gap / 2:
                break
        if fix_every_direction is not None:
            day = restricted(day, relaxation.dispatch, everywhere=fix_every_direction)
            relaxation = relax(replace(problem, flexibility=day), relaxation.prices)
    if not any(np.isfinite(solution.objective_eur) for solution in found):
        raise SolverError("The solver found no plan within the feeder limit.")
    return min(found, key=lambda solution: solution.objective_eur)


def _by_kernel(problem: Problem) -> Response:
    responder = Responder(problem.flexibility, problem.unmet_eur_per_kwh)
    return responder.respond(problem.market.price[None], np.zeros_like(problem.scenario))


def _by_cbc(problem: Problem) -> Response:
    """One small model per vehicle, which is much faster than one for all."""
    unlimited = Market.exact(problem.market.price, np.inf)

    def respond(row: int) -> Response:
        day = problem.flexibility.take(slice(row, row + 1))
        one = Problem.certain(day, unlimited, problem.unmet_eur_per_kwh)
        best = _relax_and_round(one, lambda fixed, _hint: monolithic.relax(fixed), gap=1e-9)
        if best.objective_eur - best.bound_eur > _PROVEN_EUR:
            best = monolithic.branch(one, best, _PROVEN_EUR)
        return Response(best.dispatch, np.array([best.objective_eur]), np.array([best.bound_eur]))

    return Response.joined(map(respond, range(len(problem.flexibility))))
