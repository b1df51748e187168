"""HF on cases solved by hand, against the model as printed, and where that model fails."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.methods import solver_free
from aggregator.methods.registry import METHODS, best_plan
from aggregator.solver import Solver
from tests.support.fleets import brief_of, fleet_of, generated, random_brief
from tests.support.printed_model import printed_optimum

ENGINES = pytest.mark.parametrize(
    "solver", [Solver(), Solver(shortcuts=False)], ids=["auto", "cbc"]
)
ALWAYS = [[1, 1, 1, 0]] * 4
TWO_OF_THREE = [[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 0]]


@ENGINES
class TestByHand:
    def test_a_sure_vehicle_fills_its_cheapest_periods(self, solver):
        plan = best_plan("hf", brief_of(fleet_of(), [ALWAYS], 15, [30, 10, 20, 1]), solver)
        assert plan.position_kw == pytest.approx([0, 10, 5, 0])
        assert plan.objective_eur == pytest.approx(0.2)

    def test_two_of_three_uncertain_periods_need_half_the_energy_in_all_three(self, solver):
        brief = brief_of(fleet_of(), [TWO_OF_THREE], 12, [30, 20, 25, 1])
        assert best_plan("hf", brief, solver).position_kw == pytest.approx([6, 6, 6, 0])

    def test_a_dear_uncertain_period_is_skipped_by_buying_all_in_the_other_two(self, solver):
        brief = brief_of(fleet_of(), [TWO_OF_THREE], 8, [300, 20, 25, 1])
        assert best_plan("hf", brief, solver).position_kw == pytest.approx([0, 8, 8, 0])

    def test_discharging_pays_for_losses_and_wear(self, solver):
        fleet = fleet_of(discharge_kw=10, efficiency=0.9, wear_eur_per_kwh=0.01)
        plan = best_plan("hf", brief_of(fleet, [ALWAYS], 0, [10, 200, 170, 1]), solver)
        assert plan.position_kw == pytest.approx([10, -8.1, 0, 0])
        assert plan.objective_eur == pytest.approx(0.1 - 1.62 + 0.09)

    def test_the_feeder_moves_energy_to_the_next_cheapest_period(self, solver):
        brief = brief_of(fleet_of(2), [ALWAYS] * 2, 10, [30, 10, 20, 1], feeder_kw=12)
        assert best_plan("hf", brief, solver).position_kw == pytest.approx([0, 12, 8, 0])

    @pytest.mark.parametrize("hours", [1, 0.5, 0.25])
    def test_the_answer_is_the_same_at_every_resolution(self, solver, hours):
        available, prices = (
            np.repeat(x, int(1 / hours), -1) for x in ([TWO_OF_THREE], [30, 20, 25, 1])
        )
        plan = best_plan("hf", brief_of(fleet_of(), available, 12, prices, hours), solver)
        assert plan.objective_eur == pytest.approx(0.45)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([np.inf, 9.0]))
def test_the_smaller_form_has_the_printed_models_optimum(seed, feeder_kw):
    brief = random_brief(seed, vehicles=3, periods=7, need_kwh=3, feeder_kw=feeder_kw)
    printed, plan = printed_optimum(brief), best_plan("hf", brief, Solver(gap=1e-7))
    if printed is None:
        never_away = brief.parameters.available_periods == 7
        assert plan.unmet_kwh.sum() > 1e-6 or never_away.any()
    else:
        assert plan.objective_eur == pytest.approx(printed, abs=1e-4)


@ENGINES
class TestRepairs:
    def test_one_impossible_vehicle_does_not_stop_the_fleet(self, solver):
        brief = brief_of(fleet_of(2), [ALWAYS] * 2, np.array([5, 42]), [30, 10, 20, 1])
        assert printed_optimum(brief) is None
        plan = best_plan("hf", brief, solver)
        assert plan.unmet_kwh == pytest.approx([0, 12])
        assert plan.position_kw == pytest.approx([10, 15, 10, 0])
        assert plan.objective_eur == pytest.approx(12 * 2000 + 0.65)

    def test_a_small_battery_or_feeder_covers_what_it_can(self, solver):
        small = brief_of(fleet_of(max_kwh=8), [ALWAYS], 20, [30, 10, 20, 1])
        assert best_plan("hf", small, solver).unmet_kwh == pytest.approx([12])
        narrow = brief_of(fleet_of(), [ALWAYS], 20, [30, 10, 20, 1], feeder_kw=5)
        assert best_plan("hf", narrow, solver).unmet_kwh == pytest.approx([5])

    def test_a_vehicle_that_is_never_away_still_gets_its_energy(self, solver):
        brief = brief_of(fleet_of(), [[[1, 1, 1]] * 4], 7, [30, 10, 20])
        assert printed_optimum(brief) is None
        assert best_plan("hf", brief, solver).position_kw == pytest.approx([0, 7, 0])

    @pytest.mark.parametrize("method", METHODS)
    def test_nothing_is_bought_for_an_absent_vehicle_at_negative_prices(self, solver, method):
        brief = brief_of(
            fleet_of(discharge_kw=10), [TWO_OF_THREE], 5, [-50, 20, -400, -500], feeder_kw=900
        )
        position_kw = best_plan(method, brief, solver).position_kw
        assert position_kw[3] == 0
        assert position_kw.max() <= 10 + 1e-9

    @pytest.mark.parametrize("method", ["hf", "df"])
    def test_energy_is_not_burnt_by_charging_and_discharging_at_once(self, solver, method):
        brief = brief_of(fleet_of(discharge_kw=10, efficiency=0.9), [[[1, 0]] * 4], 0, [-500, 50])
        assert printed_optimum(brief) < -0.9
        assert best_plan(method, brief, solver).position_kw == pytest.approx([0, 0])


def test_the_solver_free_plan_keeps_to_the_feeder_and_reports_what_does_not_fit():
    plan = solver_free.plan(brief_of(fleet_of(2), [ALWAYS] * 2, 10, [30, 10, 20, 1], feeder_kw=6))
    assert plan.position_kw == pytest.approx([6, 6, 6, 0])
    assert plan.unmet_kwh == pytest.approx([1, 1])


@pytest.mark.parametrize(("habit", "feeder_kw"), [("regular", 20.0), ("sparse", 22.0)])
def test_at_flat_prices_one_more_session_moves_the_bid_by_about_its_energy(habit, feeder_kw):
    brief = replace(
        generated(30, habit, feeder_kw=feeder_kw)[0], forecast_eur_per_mwh=np.full(24, 80.0)
    )
    driving_kwh = brief.history.driving_kwh.copy()
    driving_kwh[0, 7, 8] += 5
    more = replace(brief, history=replace(brief.history, driving_kwh=driving_kwh))
    before_kw, after_kw = (best_plan("hf", each).position_kw for each in (brief, more))
    assert before_kw.max() == pytest.approx(feeder_kw)
    # HF hedges a need that it is unsure of several times over.
    assert 1 < (after_kw - before_kw).sum() <= np.abs(after_kw - before_kw).sum() + 1e-6 < 12
