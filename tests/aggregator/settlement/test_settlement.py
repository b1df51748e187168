"""The paper's feasibility problem, the bill, and perfect foresight."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.fleet.usage import Usage
from aggregator.model.battery import Flexibility
from aggregator.model.terms import Terms
from aggregator.settlement.billing import Bill, MarketPrices
from aggregator.settlement.feasibility_problem import feasibility
from aggregator.solver import Market, Problem, Solver
from tests.support.fleets import fleet_of, log_of
from tests.support.replays import STATED, at, priced, random_range, replayed


def feasible(position_kw, need_kwh, fleet):
    usage = Usage(np.array([[1.0, 1, 1, 0]]), np.array([[0, 0, 0, need_kwh]], float))
    day = Flexibility.of(fleet, usage, 1.0)
    return feasibility(day, np.array(position_kw, float), Terms(), Solver())


def test_in_the_papers_settlement_shortage_is_unmet_and_unused_energy_is_free():
    assert feasible([4, 0, 0, 0], 10, fleet_of()).unmet_kwh.sum() == pytest.approx(6)
    assert feasible([8, 8, 0, 5], 10, fleet_of()).penalty_eur == 0


def test_unmet_driving_cannot_pass_as_an_undelivered_sale():
    result = feasible([-2, 0, 0, 0], 10, fleet_of(discharge_kw=10))
    assert (result.unmet_kwh.sum(), result.undelivered_kwh.sum()) == pytest.approx((10, 2))
    assert result.penalty_eur == pytest.approx(22_000)


def test_imbalance_is_billed_at_published_prices_where_there_are_any():
    tariff = MarketPrices.around(np.array([100.0, 60, 80]), 30)
    tariff = tariff.with_published(np.array([1, 900, np.nan]), np.array([20, 0, np.nan]))
    bill = Bill.of(np.array([8.0, 0, 0]), np.array([2.0, 10, 5]), tariff, 1.0)
    assert bill.total_eur == pytest.approx(0.8 - 6 * 0.02 + 9 + 5 * 0.11)


def test_energy_that_a_stated_charger_cannot_give_is_left_behind_and_paid_for():
    log = log_of([(0, at(0, 6), at(0, 9), 9)], fleet=fleet_of(charge_kw=2))
    (day,) = replayed(log, priced(1))
    assert day.delivered.beyond_limits_kwh == day.outcome.left_behind_kwh.sum() == pytest.approx(3)
    assert day.outcome.cost_eur == pytest.approx(9 * 0.13)


def test_foresight_keeps_a_morning_stay_out_of_the_cheap_evening():
    log = log_of([(0, at(0, 6), at(0, 9), 10)])
    (day,) = replayed(log, priced(1, {(0, 7): 90, (0, 20): 5}))
    assert day.perfect.cost_eur == pytest.approx(0.9)


def test_foresight_lets_an_overnight_stay_use_the_evening_before_whatever_the_chargers_did():
    log = log_of([(0, at(0, 18), at(1, 7), 15)])
    prices = priced(2, {(0, 22): 10, (1, 3): 40})
    for policy in (STATED, replace(STATED, steering=False)):
        days = replayed(log, prices, policy=policy)
        assert sum(day.perfect.cost_eur for day in days) == pytest.approx(0.1 + 0.2)
        assert [day.perfect.load_kwh.sum() for day in days] == pytest.approx([10, 5])


def test_the_forecasts_loss_is_what_believing_it_would_cost():
    log = log_of([(0, at(0, 6), at(0, 9), 10)])
    forecast = priced(1, {(0, 8): 1})
    (day,) = replayed(log, priced(1, {(0, 7): 90}), forecast=forecast)
    assert day.perfect.forecast_loss_eur == pytest.approx(0.1)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_no_day_of_any_replay_costs_less_than_foresight(seed):
    for day in replayed(**random_range(seed)):
        assert day.perfect.cost_eur <= day.outcome.cost_eur + 1e-6


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_foresight_finds_cbcs_optimum_for_a_v2g_stay(seed):
    random = np.random.default_rng(seed)
    prices, need_kwh = random.uniform(0, 300, (1, 24)), random.uniform(0, 25)
    fleet = fleet_of(discharge_kw=7, max_kwh=30, efficiency=0.9, wear_eur_per_kwh=0.02)
    log = log_of([(0, at(0, 2), at(0, 20), need_kwh)], fleet=fleet)
    (day,) = replayed(log, prices, policy=STATED)
    # On the paper's ring: it leaves full at 20:00, and drives down to where it began.
    hours, used_kwh = np.arange(24), 0.9 * need_kwh
    usage = Usage(((hours >= 2) & (hours < 20))[None] * 1.0, (hours == 21)[None] * used_kwh)
    ring = Flexibility.of(replace(fleet, initial_kwh=np.array([30 - used_kwh])), usage, 1.0)
    problem = Problem.certain(ring, Market.exact(prices[0] / 1000, np.inf), 2000)
    best = Solver(shortcuts=False, gap=1e-7).solve(problem)
    assert day.perfect.cost_eur == pytest.approx(best.objective_eur, abs=1e-5)
