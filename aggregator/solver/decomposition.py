"""Dantzig-Wolfe: ask groups of vehicles how they would answer prices, and let CBC mix the answers.

Two things make it converge in tens of rounds rather than thousands. The master's prices are kept in
a box round the best ones so far. And each group is also asked at slightly different prices of its
own, because at the optimum many periods cost the same and one answer shows only one way of sharing
load among them.
"""

from dataclasses import dataclass
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.executor import Executor
from aggregator.model.battery import BatterySchedule, Flexibility
from aggregator.solver.formulation import market_rows
from aggregator.solver.problem import Problem, Relaxation
from aggregator.solver.program import Program
from aggregator.solver.response import Responder

# More groups take fewer rounds and a slower master, which pays when a round asks many vehicles.
_VEHICLES_PER_GROUP, _FEWEST_GROUPS, _MOST_GROUPS = 40, 128, 512
_CELLS_PER_TASK = 40_000
_MAX_ROUNDS = 150
_IDLE_ROUNDS = 10
# Shares of the day's price range. The box starts narrow when good prices are already known.
_FIRST_BOX, _NARROW_BOX = 0.25, 0.003
_GROW, _SHRINK = 3.0, 0.7


@dataclass(frozen=True)
class _Answers:
    """Each group's best response. `own_eur` is wear and unmet driving; `cost_eur` adds energy."""

    prices: Floats
    load_kw: Floats
    own_eur: Floats
    cost_eur: Floats
    bound_eur: Floats


@dataclass(frozen=True)
class _Mix:
    """The master's solution. `real_eur` is its cost if it could not trade `outside_kw`."""

    boxed_eur: float
    real_eur: float
    prices: Floats
    outside_kw: Floats


class _Groups:
    """The fleet in groups of similar vehicles. They depend on the problem, never on the workers."""

    def __init__(self, problem: Problem, executor: Executor) -> None:
        self.problem, self.executor = problem, executor
        self.members = _group(problem)
        self.scenario = problem.scenario[[rows[0] for rows in self.members]]
        self.weight = problem.probability[self.scenario]
        cells = np.cumsum([len(rows) for rows in self.members]) * problem.flexibility.periods
        cuts = np.flatnonzero(np.diff(cells // _CELLS_PER_TASK)) + 1
        self._tasks = [slice(*ends) for ends in pairwise([0, *cuts, len(self.members)])]
        self._sizes = [np.array([len(rows) for rows in self.members[task]]) for task in self._tasks]
        days = (problem.flexibility.take(np.concatenate(self.members[t])) for t in self._tasks)
        self._responders = executor.hold([Responder(d, problem.unmet_eur_per_kwh) for d in days])

    def __len__(self) -> int:
        return len(self.members)

    def ask(self, prices: Floats) -> _Answers:
        asked = (prices[task] for task in self._tasks)
        parts = self.executor.map(_ask, self._responders, self._sizes, asked)
        load_kw, cost_eur, bound_eur = map(np.concatenate, zip(*parts, strict=True))
        energy_eur = (load_kw * prices).sum(axis=1) * self.problem.flexibility.period_hours
        return _Answers(prices, load_kw, cost_eur - energy_eur, cost_eur, bound_eur)

    def doing_nothing(self) -> _Answers:
        """The answer with no load, which keeps the master feasible. Its prices are NaN."""
        day = self.problem.flexibility
        need_kwh, no_load = day.need_kwh, np.zeros((len(self), day.periods))
        unmet_kwh = np.array([need_kwh[rows].sum() for rows in self.members])
        cost_eur = self.problem.unmet_eur_per_kwh * unmet_kwh
        return _Answers(no_load * np.nan, no_load, cost_eur, cost_eur, cost_eur)

    def blend(self, group: Ints, prices: Floats, share: Floats) -> BatterySchedule:
        """Each vehicle's answers to its group's chosen prices, mixed in the master's shares."""
        day = self.problem.flexibility
        chosen = [group == index for index in range(len(self))]
        parts = self.executor.map(
            _blend,
            map(day.take, self.members),
            repeat(self.problem.unmet_eur_per_kwh),
            (prices[mine] for mine in chosen),
            (share[mine] / share[mine].sum() for mine in chosen),
        )
        return BatterySchedule.assemble(
            len(day), day.periods, zip(self.members, parts, strict=True)
        )


class _Columns(NamedTuple):
    """The answers in the master, and for how many rounds each has gone unused."""

    group: Ints
    prices: Floats
    load_kw: Floats
    own_eur: Floats
    idle: Ints

    @classmethod
    def none(cls, periods: int) -> "_Columns":
        whole, by_period = np.empty(0, dtype=np.int64), np.empty((0, periods))
        return cls(whole, by_period, by_period, np.empty(0), whole)


class _Master:
    """The market's rows, and for each group a mix of the answers it has given."""

    def __init__(self, groups: _Groups, price_scale: float) -> None:
        problem = groups.problem
        self._groups, self._program = groups, Program(price_scale, tolerance=1e-7)
        hours = problem.flexibility.period_hours
        self._expected_hours = problem.probability[:, None] * hours
        self._load = market_rows(self._program, problem.market, problem.probability, hours)
        self._whole = self._program.equal(np.ones(len(groups), dtype=bool), 1)
        # Trading outside the market at the box's edges is what keeps the prices inside it.
        self._outside = self._program.variables(
            np.ones((2, *self._load.shape), dtype=bool), upper=4 * problem.reach_kw
        )
        self._program.add(self._load, np.array([-1, 1])[:, None, None], self._outside)
        self._first = int(self._outside.max()) + 1
        self._columns = _Columns.none(problem.flexibility.periods)
        self._share = np.empty(0)

    def add(self, answers: _Answers, *, for_good: bool = False) -> None:
        groups = self._groups
        every = np.ones(len(groups), dtype=bool)
        # Rounding dust beside real coefficients ruins CBC's scaling.
        load_kw = np.where(np.abs(answers.load_kw) < 1e-8, 0, answers.load_kw)
        columns = self._program.variables(every, cost=groups.weight * answers.own_eur)
        self._program.add(self._load[groups.scenario], load_kw, columns[:, None])
        self._program.add(self._whole, 1, columns)
        idle = np.full(len(groups), -_MAX_ROUNDS if for_good else 0)
        new = _Columns(np.arange(len(groups)), answers.prices, load_kw, answers.own_eur, idle)
        self._columns = _Columns._make(map(np.concatenate, zip(self._columns, new, strict=True)))

    def solve(self, centre: Floats, box: float) -> _Mix:
        edges = np.stack([centre + box, box - centre]) * self._expected_hours
        self._program.set_costs(self._outside, edges)
        answer = self._program.solve_relaxation()
        columns, groups, problem = self._columns, self._groups, self._groups.problem
        self._share = share = answer.values(self._first + np.arange(len(columns.group))).clip(0)
        columns.idle[:] = np.where(share > 0, np.minimum(columns.idle, 0), columns.idle + 1)
        load_kw = np.zeros(self._load.shape)
        np.add.at(load_kw, groups.scenario[columns.group], share[:, None] * columns.load_kw)
        own_eur = (groups.weight[columns.group] * share * columns.own_eur).sum()
        return _Mix(
            boxed_eur=problem.constant_eur + answer.objective,
            real_eur=problem.market_cost(load_kw)[1] + own_eur,
            prices=-answer.duals(self._load) / self._expected_hours,
            outside_kw=answer.values(self._outside).sum(axis=0),
        )

    def forget_idle(self) -> None:
        kept = self._columns.idle < _IDLE_ROUNDS
        if not kept.all():
            self._program.remove(self._first + np.flatnonzero(~kept))
            self._columns = _Columns._make(values[kept] for values in self._columns)

    def dispatch(self) -> BatterySchedule:
        used, columns = np.flatnonzero(self._share > 1e-12), self._columns
        return self._groups.blend(columns.group[used], columns.prices[used], self._share[used])


def relax(problem: Problem, hint: Floats | None, *, gap: float, executor: Executor) -> Relaxation:
    """Solve until the gap is closed, starting from the prices in `hint`."""
    groups, market, day = _Groups(problem, executor), problem.market, problem.flexibility
    # Penalties can stretch the range far beyond the prices at which batteries change their minds.
    scale = min(market.price_range, max(0.1, 10 * day.fleet.wear_eur_per_kwh.max()))
    master, random = _Master(groups, scale), np.random.default_rng(0)
    shape = (len(problem.probability), day.periods)
    centre = np.broadcast_to(market.price if hint is None else hint, shape)
    narrowest = scale * _NARROW_BOX
    box = step = scale * _FIRST_BOX if hint is None else narrowest
    master.add(groups.doing_nothing(), for_good=True)
    answers = groups.ask(centre[groups.scenario])
    # `best` is what the bound would be if the kernel proved every answer. It steers the search.
    best = bound = -np.inf
    for _ in range(_MAX_ROUNDS):
        master.forget_idle()
        master.add(answers)
        shake = random.uniform(-step, step, answers.prices.shape)
        master.add(groups.ask(centre[groups.scenario] + shake))
        mix = master.solve(centre, box)
        answers = groups.ask(mix.prices[groups.scenario])
        market_eur = problem.market_bound_eur(mix.prices)
        value = market_eur + (groups.weight * answers.cost_eur).sum()
        bound = max(bound, market_eur + (groups.weight * answers.bound_eur).sum())
        step, is_worse = np.abs(mix.prices - centre).mean(), value < best
        if not is_worse:
            centre, best = mix.prices, value
        if problem.gap(mix.real_eur, best) <= gap:
            break
        # Widen the box once it distorts the objective more than the missing answers do.
        outside_kwh = (problem.probability[:, None] * mix.outside_kw).sum() * day.period_hours
        if outside_kwh > 0 and mix.boxed_eur - best < 0.7 * box * outside_kwh:
            box *= _GROW
        elif is_worse:
            box = max(box * _SHRINK, narrowest)
    else:
        mix = master.solve(centre, 100 * problem.unmet_eur_per_kwh)
    return Relaxation(master.dispatch(), mix.real_eur, bound, centre)


def _group(problem: Problem) -> list[Ints]:
    day = problem.flexibility
    present = day.max_charge_kw > 0
    discharges = (day.max_discharge_kw > 0).any(axis=1)
    first_gone = (~present).argmax(axis=1) * 12 // day.periods
    order = np.lexsort((present.sum(axis=1), first_gone, discharges))
    groups = min(max(len(day) // _VEHICLES_PER_GROUP, _FEWEST_GROUPS), _MOST_GROUPS)
    each = max(1, groups // len(problem.probability))
    by_scenario = (order[problem.scenario[order] == s] for s in range(len(problem.probability)))
    return [g for rows in by_scenario for g in np.array_split(rows, each) if len(g)]


def _ask(responder: Responder, sizes: Ints, prices: Floats) -> tuple[Floats, Floats, Floats]:
    response = responder.respond(prices, np.repeat(np.arange(len(sizes)), sizes))
    starts = np.cumsum(sizes) - sizes
    return (
        np.add.reduceat(response.dispatch.power_kw, starts),
        np.add.reduceat(response.cost_eur, starts),
        np.add.reduceat(response.bound_eur, starts),
    )


def _blend(
    day: Flexibility, unmet_eur_per_kwh: float, prices: Floats, share: Floats
) -> BatterySchedule:
    responder, group = Responder(day, unmet_eur_per_kwh), np.zeros(len(day), dtype=np.int64)
    parts = [
        BatterySchedule.idle(day)
        if np.isnan(asked[0])
        else responder.respond(asked[None], group).dispatch
        for asked in prices
    ]
    return BatterySchedule.blend(parts, share.tolist())
