"""A problem's variables and rows, with one `_define` function for each family of constraints.

Numbers such as (1d) are the equations of Porras et al. docs/method.md lists them all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.model.battery import BatterySchedule, Flexibility
from aggregator.solver.problem import Market, Problem
from aggregator.solver.program import ABSENT, Program, ProgramResult


@dataclass(frozen=True)
class WholeModel:
    """The market's rows, and the variable behind each field of a `Dispatch`."""

    load: Ints
    charge: Ints
    discharge: Ints
    hedge: Ints
    leaving: Ints
    unmet: Ints
    counted: Ints

    def read(self, answer: ProgramResult, day: Flexibility) -> BatterySchedule:
        def values(variables: Ints) -> Floats:
            found = answer.values(variables)
            # At C₁ a solver's tolerance would show in the objective.
            return np.where(found > 1e-9, found, 0.0)

        unmet_kwh = values(self.unmet)
        return BatterySchedule(
            charge_kw=values(self.charge),
            discharge_kw=values(self.discharge),
            hedge_kw=values(self.hedge),
            driving_kwh=(day.driving_kwh - unmet_kwh).clip(0) + values(self.leaving),
            unmet_kwh=unmet_kwh,
            counted=values(self.counted),
        )


class _Flows(NamedTuple):
    """The variables c, d, s and τ, by vehicle and period. τ is a variable in HF alone."""

    charge: Ints
    discharge: Ints
    unmet: Ints
    leaving: Ints


def formulate(program: Program, problem: Problem, one_way: Bools, *, integer: bool) -> WholeModel:
    """Add the whole model. In the `one_way` cells a vehicle may not both charge and discharge."""
    day = problem.flexibility
    flows = _define_flows(program, problem)
    _define_battery_balance(program, day, flows)
    _define_daily_driving(program, day, flows)
    hedge, counted = _define_worst_cases(program, day, flows, integer)
    _define_one_direction(program, day, flows, one_way, integer)
    load = _define_power_balance(program, problem, flows, hedge)
    charge, discharge, unmet, leaving = flows
    return WholeModel(load, charge, discharge, hedge, leaving, unmet, counted)


def market_rows(program: Program, market: Market, probability: Floats, hours: float) -> Ints:
    """Add the market's variables, and return the rows to which the caller must add the load.

    In each scenario and period, load − position − short + surplus = 0.
    """
    every = np.ones((len(probability), len(market.price)), dtype=bool)
    expected_hours = probability[:, None] * hours
    position = program.variables(
        every[0],
        lower=market.min_position_kw,
        upper=market.max_position_kw,
        cost=market.price * hours,
    )
    short = program.variables(
        every & (market.max_short_kw > 0),
        upper=market.max_short_kw,
        cost=market.short_price * expected_hours,
    )
    surplus = program.variables(
        every & (market.max_surplus_kw > 0),
        upper=market.max_surplus_kw,
        cost=-market.surplus_price * expected_hours,
    )
    if np.isfinite(market.soft_limit_kw):
        overload = program.variables(every, cost=market.overload_price * expected_hours)
        for sign in (1, -1):
            load = ((sign, position), (sign, short), (-sign, surplus))
            program.at_most(every, market.soft_limit_kw, *load, (-1, overload))
    return program.equal(every, 0, (-1, position), (-1, short), (1, surplus))


def _define_flows(program: Program, problem: Problem) -> _Flows:
    """Power limits, (1e), (1f) and (1j), as bounds on variables that carry their own costs.

    0 ≤ c ≤ C̄     0 ≤ d ≤ D̄ α     s ≥ 0
    """
    day, weight = problem.flexibility, problem.weight[:, None]
    fleet, hedging, at_stake_kwh = day.fleet, day.hedging, day.at_stake_kwh
    wear = (fleet.wear_eur_per_kwh / fleet.efficiency * day.period_hours)[:, None]
    return _Flows(
        charge=program.variables(day.max_charge_kw > 0, upper=day.max_charge_kw),
        discharge=program.variables(
            day.max_discharge_kw > 0, upper=day.max_discharge_kw, cost=weight * wear
        ),
        unmet=program.variables(
            at_stake_kwh > 0, upper=at_stake_kwh, cost=weight * problem.unmet_eur_per_kwh
        ),
        leaving=program.variables(hedging.exits & (hedging.driving_kwh > 0)[:, None]),
    )


def _define_power_balance(program: Program, problem: Problem, flows: _Flows, hedge: Ints) -> Ints:
    """Power balance, (1b): the load is Σ (c − d), HF's hedge included. Returns its rows."""
    hours = problem.flexibility.period_hours
    load = market_rows(program, problem.market, problem.probability, hours)
    for sign, variables in ((1, flows.charge), (-1, flows.discharge), (1, hedge)):
        program.add(load[problem.scenario], sign, variables)
    return load


def _define_battery_balance(program: Program, day: Flexibility, flows: _Flows) -> None:
    """Battery balance (1d), energy limits (1g) and terminal condition (1h).

        e_t = e_{t−1} + (η c_t − d_t/η) h − τ_t + s_t     E̲ ≤ e_t ≤ Ē     e_T = e₀

    The charge is tracked only after periods in which it can change. A battery that only charges,
    from a free start, and holds its day's need cannot meet its bounds: one row serves its day.
    """
    fleet, hours = day.fleet, day.period_hours
    charge, discharge, unmet, leaving = flows
    is_free = np.isnan(fleet.initial_kwh)
    is_roomy = is_free & (day.need_kwh <= fleet.usable_kwh) & (discharge == ABSENT).all(axis=1)
    changes = (np.stack([charge, discharge, leaving]) != ABSENT).any(axis=0) | (day.driving_kwh > 0)
    tracked = changes & ~is_roomy[:, None]
    tracked[:, -1] = True

    lower = np.repeat(fleet.min_kwh[:, None], day.periods, axis=1)
    upper = np.repeat(fleet.max_kwh[:, None], day.periods, axis=1)
    lower[~is_free, -1] = upper[~is_free, -1] = fleet.initial_kwh[~is_free]
    energy = program.variables(tracked, lower=lower, upper=upper)

    stretch = np.cumsum(tracked).reshape(tracked.shape) - tracked
    driving_kwh = np.bincount(stretch.ravel(), day.driving_kwh.ravel())
    rows: Ints = program.equal(np.ones(len(driving_kwh), dtype=bool), driving_kwh)[stretch]
    program.add(rows, -1, energy)
    program.add(np.roll(rows, -1, axis=1), 1, energy)
    program.add(rows, day.charge_yield * hours, charge)
    program.add(rows, -hours / fleet.efficiency[:, None], discharge)
    program.add(rows, -1, leaving)
    program.add(rows, day.driving_kwh > 0, unmet)


def _define_daily_driving(program: Program, day: Flexibility, flows: _Flows) -> None:
    """HF's daily driving, (6d) and (6f): Σ τ + s = ξ, with τ ≥ 0."""
    need_kwh = day.hedging.driving_kwh[:, None]
    program.equal(need_kwh > 0, need_kwh, (1, flows.leaving), (1, flows.unmet))


def _define_worst_cases(
    program: Program, day: Flexibility, flows: _Flows, integer: bool
) -> tuple[Ints, Ints]:
    """HF's worst-case availability, (6i) and (8a)–(8d), with no driving while plugged in, (6e).

    With g = z (1 − α), the hedge as battery energy, each uncertain period has

        (η c + d/η) h + g ≤ z     z − g ≤ Z α     g ≤ Z (1 − α)     τ ≤ ξ (1 − α)

    and each vehicle has Σ α = k and Σ g = (|U| − k) z. Returns the hedge in kW, and α.
    """
    hedging, hours = day.hedging, day.period_hours
    charge, discharge, _, leaving = flows
    uncertain, countable = hedging.uncertain, hedging.countable
    efficiency, top = day.fleet.efficiency[:, None], hedging.max_level_kwh[:, None]
    count, need = hedging.counted_periods[:, None], hedging.driving_kwh[:, None]
    hedges = uncertain.max(axis=1, keepdims=True)
    level = program.variables(hedges, upper=top)
    hedge = program.variables(uncertain)
    counted = program.variables(countable, upper=1, integer=integer)

    as_energy = efficiency * hours
    moved = ((as_energy, charge), (hours / efficiency, discharge))
    program.at_most(uncertain, 0, *moved, (as_energy, hedge), (-1, level))
    program.at_most(uncertain, 0, (1, level), (-as_energy, hedge), (-top, counted))
    program.at_most(countable, top, (as_energy, hedge), (top, counted))
    program.at_most(countable & (leaving != ABSENT), need, (1, leaving), (need, counted))
    program.equal(hedges, count, (1, counted))
    uncounted = uncertain.sum(axis=1, keepdims=True) - count
    program.equal(hedges, 0, (as_energy, hedge), (-uncounted, level))
    return hedge, counted


def _define_one_direction(
    program: Program, day: Flexibility, flows: _Flows, where: Bools, integer: bool
) -> None:
    """No charging while discharging: c ≤ C̄ b and d ≤ D̄ (1 − b). The paper has no such rows."""
    charge, discharge = flows.charge, flows.discharge
    where = where & (charge != ABSENT) & (discharge != ABSENT)
    charging = program.variables(where, upper=1, integer=integer)
    program.at_most(where, 0, (1, charge), (-day.max_charge_kw, charging))
    program.at_most(where, day.max_discharge_kw, (1, discharge), (day.max_discharge_kw, charging))
