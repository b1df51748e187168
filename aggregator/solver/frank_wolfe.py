"""Frank-Wolfe with multipliers, for many scenarios in a market that can price any load.

Such a master problem has a row per scenario and period, and CBC spends seconds on each round of it.
Here prices simply follow each scenario's imbalance, batches of vehicles answer them in turn, and
every vehicle moves part of the way to its answer. The prices also prove a bound. Each step is too
short to be worth sharing out among workers.
"""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.model.battery import BatterySchedule
from aggregator.solver.problem import Problem, Relaxation
from aggregator.solver.response import Responder, Response

# Prices move after each batch, so more take fewer sweeps, as long as each stands for the fleet.
_ROWS_PER_BATCH, _FEWEST_BATCHES, _MOST_BATCHES = 50, 8, 24
_MAX_SWEEPS = 200
_SWEEPS_PER_CHECK = 10
# At first about a typical load's worth of imbalance spans the prices. They stiffen with each sweep.
_FIRST_STIFFNESS, _STIFFENING = 1.3, 1.015
_MULTIPLIER_STEP = 0.9


class _Batch:
    """Vehicles from all scenarios, with the running average of their answers."""

    def __init__(self, problem: Problem, rows: Ints) -> None:
        self.problem, self.rows = problem.take(rows), rows
        self._responder = Responder(self.problem.flexibility, problem.unmet_eur_per_kwh)
        self._present, self._first = np.unique(self.problem.scenario, return_index=True)
        forecast = np.tile(problem.market.price, (len(problem.probability), 1))
        self.dispatch = self.ask(forecast).dispatch

    def ask(self, prices: Floats) -> Response:
        return self._responder.respond(prices, self.problem.scenario)

    def by_scenario(self, values: Floats) -> Floats:
        totals = np.zeros((len(self.problem.probability), *values.shape[1:]))
        totals[self._present] = np.add.reduceat(values, self._first)
        return totals

    def step(self, prices: Floats, stiffness: float) -> Floats:
        """Move towards the answers to these prices, and return the change of load.

        Each vehicle would go as far as pays if it were alone. One factor per scenario then
        corrects for their all moving at once.
        """
        scenario, hours = self.problem.scenario, self.problem.flexibility.period_hours
        answer, power_kw = self.ask(prices), self.dispatch.power_kw
        energy_eur = (power_kw * prices[scenario]).sum(axis=1) * hours
        gain = (self.problem.vehicle_cost_eur(self.dispatch) + energy_eur - answer.cost_eur).clip(0)
        change_kw = answer.dispatch.power_kw - power_kw

        def worthwhile(gain_eur: Floats, move_kw: Floats) -> Floats:
            share: Floats = gain_eur / (stiffness * hours * (move_kw**2).sum(axis=1) + 1e-12)
            return share

        alone = worthwhile(gain, change_kw).clip(max=1)
        together = worthwhile(
            self.by_scenario(alone * gain), self.by_scenario(alone[:, None] * change_kw)
        )
        share = (alone * together.clip(max=3)[scenario]).clip(max=1)[:, None]
        for mean, new in zip(self.dispatch.arrays, answer.dispatch.arrays, strict=True):
            mean += share * (new - mean)
        return self.by_scenario(share * change_kw)


@dataclass
class _Prices:
    """The multipliers of the position's rows and of the feeder's, and the position they imply."""

    problem: Problem
    balance: Floats
    feeder: Floats
    position_kw: Floats
    stiffness: float

    def at(self, load_kw: Floats) -> tuple[Floats, Floats]:
        """Both parts of the price at this load. The position moves to where it breaks even."""
        market, probability = self.problem.market, self.problem.probability[:, None]
        for _ in range(4):
            balance = self.balance + self.stiffness * (load_kw - self.position_kw)
            is_free = (market.surplus_price < balance) & (balance < market.short_price)
            balance = balance.clip(market.surplus_price, market.short_price)
            slope = self.stiffness * np.maximum((probability * is_free).sum(axis=0), 0.4)
            self.position_kw += ((probability * balance).sum(axis=0) - market.price) / slope
            self.position_kw = self.position_kw.clip(market.min_position_kw, market.max_position_kw)
        # Softer than the balance, because a step sized for one must not overshoot both.
        stiffness = self.stiffness / 2
        pressure_kw = load_kw + self.feeder / stiffness
        overload_kw = pressure_kw - pressure_kw.clip(-market.soft_limit_kw, market.soft_limit_kw)
        limit = market.overload_price
        return balance, (stiffness * overload_kw).clip(-limit, limit)

    def for_bound(self) -> tuple[Floats, float]:
        """Prices at which the position breaks even or rests on a limit, and the market's bound."""
        market, probability = self.problem.market, self.problem.probability[:, None]
        rests_above = self.position_kw >= market.max_position_kw
        rests_below = self.position_kw <= market.min_position_kw
        balance = self.balance
        for _ in range(30):
            margin = market.price - (probability * balance).sum(axis=0)
            margin[(rests_above & (margin < 0)) | (rests_below & (margin > 0))] = 0
            balance = (balance + margin).clip(market.surplus_price, market.short_price)
        bound_eur = self.problem.market_bound_eur(balance)
        if self.feeder.any():
            rent = market.soft_limit_kw * (probability * np.abs(self.feeder)).sum()
            bound_eur -= rent * self.problem.flexibility.period_hours
        return balance + self.feeder, bound_eur


def relax(problem: Problem, *, gap: float) -> Relaxation:
    market, day = problem.market, problem.flexibility
    order = np.argsort(problem.scenario, kind="stable")
    count = min(max(len(day) // _ROWS_PER_BATCH, _FEWEST_BATCHES), _MOST_BATCHES, len(day))
    batches = [_Batch(problem, order[first::count]) for first in range(count)]
    load_kw = np.sum([batch.by_scenario(batch.dispatch.power_kw) for batch in batches], axis=0)
    span = float((market.short_price - market.surplus_price).mean())
    prices = _Prices(
        problem,
        balance=np.tile(market.price, (len(load_kw), 1)),
        feeder=np.zeros_like(load_kw),
        position_kw=load_kw.mean(axis=0),
        stiffness=_FIRST_STIFFNESS * span / (np.sqrt((load_kw**2).mean()) or 1.0),
    )
    bound = -np.inf
    for sweep in range(1, _MAX_SWEEPS + 1):
        seen = []
        for batch in batches:
            seen.append(prices.at(load_kw))
            load_kw += batch.step(np.add(*seen[-1]), prices.stiffness)
        balance, feeder = np.mean(seen, axis=0)
        prices.balance += _MULTIPLIER_STEP * (balance - prices.balance)
        prices.feeder += _MULTIPLIER_STEP * (feeder - prices.feeder)
        prices.stiffness *= _STIFFENING
        if sweep % _SWEEPS_PER_CHECK:
            continue
        asked, market_eur = prices.for_bound()
        vehicles_eur = sum((b.problem.weight * b.ask(asked).bound_eur).sum() for b in batches)
        bound = max(bound, market_eur + vehicles_eur)
        dispatch = BatterySchedule.assemble(
            len(day), day.periods, ((b.rows, b.dispatch) for b in batches)
        )
        solution = problem.evaluate(dispatch, bound)
        if solution.gap <= gap:
            break
    return Relaxation(dispatch, solution.objective_eur, bound, asked)
