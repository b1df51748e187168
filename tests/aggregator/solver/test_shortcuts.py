"""Every shortcut, held against CBC on the whole problem."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.executor import Executor
from aggregator.methods import pooled
from aggregator.methods.hierarchical import robust_flexibility
from aggregator.methods.registry import best_plan
from aggregator.methods.single_day import problem_of
from aggregator.settlement.feasibility_problem import feasibility
from aggregator.solver import Solver, decomposition, frank_wolfe, monolithic, strategy
from aggregator.solver.pinning import route_by_pinning
from aggregator.solver.ring import route
from tests.support.fleets import first_week, generated, random_brief

SEEDS = st.integers(0, 10**6)
CBC = Solver(shortcuts=False, gap=1e-7)
NEVER_WHOLE = Solver(largest_whole=0, gap=1e-5)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([5, -60, -500]), st.booleans(), st.sampled_from([2, 9]))
def test_the_kernel_brackets_cbcs_optimum_for_every_vehicle(seed, lowest_price, robust, periods):
    brief = random_brief(seed, periods=periods, lowest_price=lowest_price, need_kwh=14)
    problem = problem_of(brief, robust_flexibility(brief) if robust else first_week(brief))
    problem = problem.take(problem.flexibility.can_act)
    if len(problem.flexibility):
        kernel, cbc = strategy._by_kernel(problem), strategy._by_cbc(problem)
        assert (kernel.bound_eur <= cbc.cost_eur + 1e-5).all()
        assert (kernel.cost_eur >= cbc.bound_eur - 1e-5).all()


@pytest.mark.parametrize("periods", [3, 5, 24, 100])
def test_pinning_takes_the_same_offers_as_the_flow_and_prices_energy_alike(periods):
    random = np.random.default_rng(periods)
    for _ in range(300):
        # Whole numbers make ties, and batteries that are exactly full or empty.
        demand = np.append(random.integers(0, 4, periods), 0.0)
        node = np.tile(np.arange(periods), 2)
        kwh = np.append(demand[:-1], random.integers(0, 5, periods)) * random.choice([1, 1.1])
        order, price = random.permutation(2 * periods), np.sort(random.integers(-3, 9, 2 * periods))
        usable = random.choice([0, 2, 5.5, 12, 1000.0])
        battery = usable, random.choice([np.nan, np.nan, 0, usable / 2, usable])
        offers, left, value = (node[order], price * 1.0), kwh[order], np.empty(periods + 1)
        left_by_flow, value_by_flow = left.copy(), value.copy()
        no_exits = np.zeros(periods, dtype=bool)
        route_by_pinning(*offers, left, demand, *battery, value)
        route(*offers, left_by_flow, demand, no_exits, *battery, np.empty(periods), value_by_flow)
        assert left == pytest.approx(left_by_flow, abs=1e-9)
        assert value.tolist() == value_by_flow.tolist()


def test_the_kernel_proves_nearly_every_vehicle_of_an_ordinary_fleet():
    brief, _ = generated(300, "regular", 0.5)
    answer = strategy._by_kernel(problem_of(brief, robust_flexibility(brief)))
    assert (answer.cost_eur - answer.bound_eur < 1e-6).mean() > 0.97


@given(SEEDS, st.sampled_from(["hf", "df"]), st.sampled_from([5, -300]))
def test_a_fleet_costs_the_same_with_and_without_shortcuts(seed, method, lowest_price):
    brief = random_brief(seed, lowest_price=lowest_price)
    assert best_plan(method, brief).objective_eur == pytest.approx(
        best_plan(method, brief, CBC).objective_eur, abs=1e-4
    )


@given(SEEDS, st.sampled_from(["hf", "df", "sf"]), st.sampled_from([5, -300]))
def test_decomposition_gives_a_checked_plan_whose_gap_holds(seed, method, lowest_price):
    brief = random_brief(seed, vehicles=6, lowest_price=lowest_price, feeder_kw=10.0)
    plan, optimum = best_plan(method, brief, NEVER_WHOLE), best_plan(method, brief, CBC)
    excess_eur = plan.objective_eur - optimum.objective_eur
    assert excess_eur >= -1e-4 - optimum.gap * abs(optimum.objective_eur)
    assert excess_eur <= plan.gap * max(1, abs(plan.objective_eur)) + 1e-4


@pytest.mark.parametrize(
    ("habit", "feeder_kw"), [("regular", 120.0), ("sparse", 70.0), ("sparse", 30.0)]
)
def test_decomposition_closes_on_the_linear_programs_optimum(habit, feeder_kw):
    brief, _ = generated(60, habit, 0.5, feeder_kw=feeder_kw)
    problem = problem_of(brief, robust_flexibility(brief))
    mixed = decomposition.relax(problem, None, gap=1e-5, executor=Executor())
    assert mixed.objective_eur == pytest.approx(monolithic.relax(problem).objective_eur, rel=1e-3)
    assert mixed.bound_eur == pytest.approx(mixed.objective_eur, rel=1e-3)


@settings(max_examples=20)
@given(SEEDS, st.sampled_from([np.inf, 12.0]))
def test_the_feasibility_problem_is_the_same_by_decomposition(seed, feeder_kw):
    brief = random_brief(seed, vehicles=6, feeder_kw=feeder_kw)
    day, terms = first_week(brief), brief.terms
    position_kw = np.random.default_rng(seed).uniform(-10, 14, day.periods)
    penalties = [feasibility(day, position_kw, terms, s).penalty_eur for s in (NEVER_WHOLE, CBC)]
    assert penalties[0] == pytest.approx(penalties[1], rel=1e-3, abs=0.1)


@pytest.mark.parametrize(
    ("habit", "v2g_share", "terms"),
    [("sparse", 0, {}), ("sparse", 0, {"cover": 8}), ("regular", 0.5, {"feeder_kw": 25.0})],
)
def test_averaging_brackets_the_pooled_optimum_closely(habit, v2g_share, terms):
    problem = pooled.problem_of(generated(14, habit, v2g_share, **terms)[0])
    optimum_eur = monolithic.relax(problem).objective_eur
    averaged = frank_wolfe.relax(problem, gap=1e-3)
    assert averaged.bound_eur - 1e-6 <= optimum_eur <= averaged.objective_eur + 1e-6
    assert problem.gap(averaged.objective_eur, averaged.bound_eur) < 0.005


def test_cbc_prints_nothing(capfd):
    best_plan("sf", random_brief(1), CBC)
    assert capfd.readouterr().out == ""
