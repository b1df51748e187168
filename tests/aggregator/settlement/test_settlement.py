from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.fleet.usage import Usage
from aggregator.market.lots import in_lots
from aggregator.methods.selection import Score, choose_method
from aggregator.model.terms import Terms
from aggregator.settlement.billing import Tariff
from aggregator.settlement.outcome import DeliveredDay
from aggregator.solver import Solver
from tests.support.fleets import fleet_of, random_brief

PRICES = np.array([100.0, 60, 80, 50])
SPREAD = Tariff.around(PRICES, 30)


def settled(position_kw, need_kwh, fleet=None, tariff=SPREAD, plugged=(1, 1, 1, 0), **terms):
    usage = Usage(np.array([plugged], float), np.array([[0, 0, 0, need_kwh]], float))
    day = DeliveredDay(fleet or fleet_of(), usage, 1.0, tariff, Terms(**terms), Solver())
    return day.settle(np.array(position_kw, float), np.array([position_kw], float))


def test_shortage_is_drawn_in_the_cheapest_period_and_costs_the_spread():
    outcome = settled([4, 0, 0, 0], 10)
    assert outcome.feasibility.unmet_kwh.sum() == pytest.approx(6)
    assert outcome.bill.short_kwh == pytest.approx([0, 6, 0, 0])
    assert outcome.cost_eur == pytest.approx(0.4 + 6 * 0.09)


def test_unused_energy_is_free_in_the_papers_settlement_but_not_in_money():
    outcome = settled([8, 8, 0, 5], 10)
    assert outcome.feasibility.penalty_eur == 0
    assert outcome.bill.surplus_kwh == pytest.approx([6, 0, 0, 5])
    assert outcome.cost_eur == pytest.approx(0.8 + 0.48 + 0.25 - 6 * 0.07 - 5 * 0.02)


def test_unmet_driving_cannot_pass_as_an_undelivered_sale():
    feasible = settled([-2, 0, 0, 0], 10, fleet_of(discharge_kw=10)).feasibility
    assert (feasible.unmet_kwh.sum(), feasible.undelivered_kwh.sum()) == pytest.approx((10, 2))
    assert feasible.penalty_eur == pytest.approx(22_000)


def test_a_delivered_sale_costs_wear():
    outcome = settled([-5, 5, 0, 0], 0, fleet_of(discharge_kw=10, wear_eur_per_kwh=0.01))
    assert outcome.cost_eur == pytest.approx(-0.5 + 0.3 + 0.05)


def test_a_surplus_is_not_burnt_in_a_battery_that_has_no_wear():
    outcome = settled([5, 5, 5, 0], 0, fleet_of(discharge_kw=10, efficiency=0.9))
    assert outcome.bill.surplus_kwh.sum() == pytest.approx(15)


def test_the_share_of_a_period_and_the_feeder_limit_the_power():
    assert settled([0] * 4, 10, plugged=(1, 0.25, 1, 0)).bill.short_kwh == pytest.approx(
        [0, 2.5, 7.5, 0]
    )
    assert settled([9, 0, 0, 0], 10, feeder_kw=4).dispatch.power_kw[0] == pytest.approx(
        [4, 4, 2, 0]
    )


@pytest.mark.parametrize(
    ("fleet", "terms"), [(fleet_of(charge_kw=2), {}), (fleet_of(), {"feeder_kw": 2})]
)
def test_energy_that_the_limits_have_no_room_for_is_paid_for_all_the_same(fleet, terms):
    outcome = settled([2, 2, 2, 0], 9, fleet, **terms)
    assert outcome.beyond_limits_kwh == pytest.approx(3)
    assert outcome.bill.short_kwh == pytest.approx([1, 1, 1, 0])
    assert outcome.cost_eur == pytest.approx(3 * 0.24 + 3 * 0.03)


def test_other_vehicles_make_room_for_one_that_outruns_its_charger():
    usage = Usage(np.ones((2, 4)), np.array([[0, 0, 0, 24.0], [0, 0, 0, 20.0]]))
    day = DeliveredDay(fleet_of(2, charge_kw=[2, 20]), usage, 1.0, SPREAD, Terms(), Solver())
    outcome = day.settle(np.full(4, 11.0), usage.plugged)
    assert outcome.dispatch.power_kw == pytest.approx(np.array([[6] * 4, [5] * 4]))


def test_published_prices_change_the_bill_but_not_the_dispatch():
    published = SPREAD.with_published(np.array([1, 900, np.nan, 1]), np.array([0, 0, np.nan, 0]))
    outcome = settled([0] * 4, 15, tariff=published)
    assert outcome.bill.short_kwh == pytest.approx([0, 10, 5, 0])
    assert outcome.cost_eur == pytest.approx(9 + 5 * 0.11)


@given(st.integers(0, 10**6))
def test_the_vehicles_shares_add_up_to_the_fleets_figures(seed):
    brief, random = random_brief(seed, lowest_price=-50), np.random.default_rng(seed)
    usage = Usage(brief.history.plugged[0], brief.history.driving_kwh[0])
    tariff = Tariff.around(brief.forecast_eur_per_mwh, 30)
    day = DeliveredDay(brief.fleet, usage, brief.period_hours, tariff, Terms(), Solver())
    outcome = day.settle(random.uniform(-8, 12, 8), random.choice([-3.0, 0, 0, 4], (4, 8)))
    bill, undelivered_kwh = outcome.bill, outcome.feasibility.undelivered_kwh
    fleet = [undelivered_kwh.sum(), bill.short_kwh.sum(), bill.surplus_kwh.sum(), outcome.cost_eur]
    assert [values.sum() for values in vars(outcome.shares).values()] == pytest.approx(fleet)


@given(st.integers(0, 10**6))
def test_whatever_the_limits_the_energy_paid_for_is_the_need(seed):
    brief = random_brief(seed, need_kwh=40, feeder_kw=9.0)
    fleet = replace(brief.fleet, discharge_kw=np.zeros(4))
    plugged = brief.history.plugged[0]
    usage = Usage(plugged, brief.history.driving_kwh[0] * plugged.any(axis=1, keepdims=True))
    tariff = Tariff.around(brief.forecast_eur_per_mwh, 30)
    day = DeliveredDay(fleet, usage, brief.period_hours, tariff, brief.terms, Solver())
    need_kwh = (usage.driving_kwh.sum(axis=1) / fleet.efficiency).sum()
    for bill in (day.settle(np.full(8, 3.0), plugged).bill, day.foresight(tariff.day_ahead)[0]):
        paid_kwh = bill.bought_kwh + bill.short_kwh - bill.surplus_kwh
        assert paid_kwh.sum() == pytest.approx(need_kwh, abs=1e-4)


@given(st.integers(0, 10**6), st.sampled_from([np.inf, 400.0]), st.sampled_from([0, -400]))
def test_lots_keep_the_days_energy_and_the_feeder_limit(seed, feeder_kw, lowest_kw):
    random = np.random.default_rng(seed)
    position_kw = random.uniform(lowest_kw, 400, 24) * (random.random(24) < 0.6)
    rounded_kw = in_lots(position_kw, 100, feeder_kw)
    assert not (rounded_kw % 100).any()
    assert abs(rounded_kw.sum() - position_kw.sum()) <= 50
    assert np.abs(rounded_kw).max() <= feeder_kw
    assert (rounded_kw * position_kw >= 0).all()
    assert not rounded_kw[position_kw == 0].any()


def test_lots_carry_their_remainder_and_make_up_for_the_feeder():
    assert in_lots(np.full(5, 40.0), 100, np.inf).tolist() == [0, 100, 0, 100, 0]
    assert in_lots(np.array([250.0, 250, 10]), 100, 250).tolist() == [200, 200, 100]


@pytest.mark.parametrize(
    ("hf", "pooled", "incumbent", "chosen"),
    [
        ((130, 0), (90, 9), "hf", "pooled"),
        ((130, 0), (90, 12), "hf", "hf"),
        ((130, 0), (90, 10.5), "pooled", "pooled"),
        ((130, 0), (90, 12), "pooled", "hf"),
        ((100, 0), (98, 5), "hf", "hf"),
        ((98, 0), (100, 5), "pooled", "pooled"),
        ((130, 20), (90, 40), "pooled", "hf"),
    ],
)
def test_auto_takes_the_cheapest_safe_method_but_not_for_a_trifle(hf, pooled, incumbent, chosen):
    scores = {"hf": Score(*hf, need_kwh=100), "pooled": Score(*pooled, need_kwh=100)}
    assert choose_method(scores, incumbent, max_short_share=0.1, margin=0.03) == chosen
