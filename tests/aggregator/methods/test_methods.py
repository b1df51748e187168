"""DF, SF and the pooled method."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from aggregator.calendar import days_between
from aggregator.errors import InputError
from aggregator.fleet.weekdays import own_share
from aggregator.market.forecast import Forecast
from aggregator.methods import pool
from aggregator.methods.registry import METHODS, best_plan
from aggregator.model.terms import Policy, Terms
from tests.support.fleets import (
    DAY,
    brief_from,
    brief_of,
    calendar_of,
    evidence_of,
    fleet_of,
    generated,
    log_of,
    nightly,
)

EITHER = [[1, 0, 0], [0, 1, 0], [1, 0, 0], [0, 1, 0]]


def test_df_buys_double_for_a_vehicle_that_is_there_half_the_time():
    plan = best_plan("df", brief_of(fleet_of(), [EITHER], 4, [10, 20, 1]))
    assert plan.position_kw == pytest.approx([8, 0, 0])


def test_sf_covers_every_scenario_and_lets_vehicles_share_a_purchase():
    plan = best_plan("sf", brief_of(fleet_of(2), [EITHER, EITHER[::-1]], 4, [10, 20, 1]))
    assert plan.position_kw == pytest.approx([4, 4, 0])
    assert plan.objective_eur == pytest.approx(0.12)


@pytest.mark.parametrize(("cover", "bought_kwh"), [(1, 4), (2, 6), (9, 9)])
def test_pooled_buys_the_quantile_that_its_cover_asks_for(cover, bought_kwh):
    needs = np.array([[1], [2], [4], [6], [9]])
    brief = brief_of(fleet_of(), [[[1, 1, 0]] * 5], needs, [50, 80, 1], cover=cover)
    assert best_plan("pooled", brief).position_kw == pytest.approx([bought_kwh, 0, 0])


@pytest.mark.parametrize("v2g_share", [0, 0.5])
def test_pooled_keeps_to_the_feeder_and_its_schedules_to_the_position(v2g_share):
    brief, _ = generated(30, "regular", v2g_share, feeder_kw=40.0)
    plan = best_plan("pooled", brief)
    assert 30 < np.abs(plan.position_kw).max() <= 40
    assert (plan.position_kw.min() < -1) == bool(v2g_share)
    apart_kwh = np.abs(plan.schedule_kw.sum(axis=0) - plan.position_kw).sum()
    assert apart_kwh < 0.2 * np.abs(plan.position_kw).sum()


def test_on_a_sparse_fleet_pooled_buys_far_less_than_hf():
    brief, came = generated(150, "sparse")
    hf, pooled = (best_plan(method, brief).position_kw.sum() for method in ("hf", "pooled"))
    assert pooled < 0.6 * hf
    assert pooled == pytest.approx(came.need_kwh.sum() / 0.95, rel=0.25)


EVENINGS = nightly(range(4), DAY - timedelta(40), DAY - timedelta(1))
CHEAP_AT_THREE = 100 - 60.0 * (np.arange(24) == 3)


@pytest.mark.parametrize(("steering", "hour"), [(True, 3), (False, 18)])
def test_pooled_buys_where_the_chargers_will_draw(steering, hour):
    brief = brief_from(evidence_of(log_of(EVENINGS)), CHEAP_AT_THREE, Policy(steering=steering))
    position_kw = best_plan("pooled", brief).position_kw
    assert (position_kw[hour], position_kw.sum()) == pytest.approx((40, 40), abs=1.5)


@pytest.mark.parametrize(
    ("said", "bought_kwh"),
    [
        ([("away", "11 00:00", "14 00:00", None)], 30),
        ([("needs", "11 20:00", "12 06:00", 25)], 55),
        ([("away", "11 00:00", "14 00:00", None), ("plugged", "11 22:00", "12 06:00", None)], 40),
        ([("needs", "11 20:00", "12 06:00", 25), ("away", "11 00:00", "14 00:00", None)], 30),
    ],
)
def test_pooled_lays_declarations_over_its_days_and_the_later_holds(said, bought_kwh):
    said = [(0, what, f"2026-02-{a}", f"2026-02-{b}", kwh) for what, a, b, kwh in said]
    prices = np.where(np.arange(24) < 6, 40.0, 100)
    plan = best_plan("pooled", brief_from(evidence_of(log_of(EVENINGS, said)), prices))
    assert plan.position_kw.sum() == pytest.approx(bought_kwh, abs=2)


@pytest.mark.parametrize(("model", "evening_kwh"), [("learned", 0), ("learned_early", 40)])
def test_after_early_prices_that_rise_all_day_the_next_night_is_not_taken_to_be_cheap(
    model, evening_kwh
):
    prices = np.r_[np.full(6, 20.0), np.full(12, 100.0), 150, 150, 90, 90, 150, 150]
    forecast = Forecast(prices, model, None, eve_eur_per_mwh=np.full(96, 20.0))
    pooled = pool.pooled_position(evidence_of(log_of(EVENINGS)), forecast, Terms(), Policy())
    assert pooled.position_kw[18:].sum() == pytest.approx(evening_kwh, abs=3)


def test_pooled_follows_a_fleet_that_has_doubled():
    eve = DAY - timedelta(1)
    sessions = nightly(range(5), DAY - timedelta(50), eve) + nightly(
        range(5, 10), DAY - timedelta(21), eve
    )
    plan = best_plan("pooled", brief_from(evidence_of(log_of(sessions)), 50 + np.arange(24.0)))
    assert 90 < plan.position_kw.sum() < 101


@pytest.mark.parametrize(("ahead", "bought_kwh"), [(3, 20), (4, 20), (5, 100), (9, 100)])
def test_pooled_learns_that_a_depots_monday_needs_as_little_as_its_sunday(ahead, bought_kwh):
    day = DAY + timedelta(ahead)
    weekends = {past for past in days_between(day - timedelta(56), day) if past.weekday() >= 5}
    span = day - timedelta(56), day
    sessions = nightly(range(2), *span) + nightly(range(2, 10), *span, skip=weekends)
    plan = best_plan("pooled", brief_from(evidence_of(log_of(sessions), day), CHEAP_AT_THREE))
    assert plan.position_kw.sum() == pytest.approx(bought_kwh, rel=0.05)


def test_pooled_learns_a_weekday_with_hours_of_its_own():
    hours = {True: ("02:00", "05:00"), False: ("11:00", "15:00")}
    sessions = [
        (vehicle, *(f"{day} {hour}" for hour in hours[day.weekday() == DAY.weekday()]), 10)
        for day in days_between(DAY - timedelta(30), DAY)
        for vehicle in range(3)
    ]
    plan = best_plan("pooled", brief_from(evidence_of(log_of(sessions)), 90 - np.arange(24.0)))
    assert (plan.position_kw[:5].sum(), plan.position_kw[5:].sum()) == pytest.approx((30, 0), abs=1)


@pytest.mark.parametrize(("rests", "bought_kwh"), [(True, 0), (False, 30)])
def test_pooled_bids_a_holiday_as_the_last_ones_went(rests, bought_kwh):
    ascension, dutch = date(2026, 5, 14), calendar_of()
    is_off = dutch.is_day_off if rests else lambda day: day.weekday() >= 5
    days = [day for day in days_between(ascension - timedelta(56), ascension) if not is_off(day)]
    log = log_of([(v, f"{day} 09:00", f"{day} 11:00", 10) for day in days for v in range(3)])
    plan = best_plan("pooled", brief_from(evidence_of(log, ascension), np.full(24, 50)))
    assert plan.position_kw.sum() == pytest.approx(bought_kwh, abs=1)


def test_chance_does_not_pass_for_a_weekdays_own_habit():
    weekday, random = np.arange(56) % 7, np.random.default_rng(0)
    shares = [own_share(random.normal(size=(56, 24)), weekday, 2) for _ in range(100)]
    assert max(shares) < 0.4


def test_a_sample_of_a_large_fleet_bids_what_the_whole_fleet_would(monkeypatch):
    brief, _ = generated(200, "regular")
    whole = best_plan("pooled", brief)
    monkeypatch.setattr(pool, "MOST_STAYS", 3000)
    sampled = best_plan("pooled", brief)
    assert sampled.position_kw.tolist() != whole.position_kw.tolist()
    assert sampled.position_kw.sum() == pytest.approx(whole.position_kw.sum(), rel=0.05)
    assert sampled.objective_eur == pytest.approx(whole.objective_eur, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_fleet_bids_nothing(method):
    evidence = evidence_of(log_of([], fleet=fleet_of()))
    plan = best_plan(method, brief_from(evidence, np.linspace(-20, 90, 24)))
    assert (plan.position_kw.tolist(), plan.gap) == ([0] * 24, 0)


def test_a_price_that_is_not_a_number_is_refused_before_cbc_sees_it():
    brief = brief_of(fleet_of(), [EITHER], 4, [10, 20, 1])
    with pytest.raises(InputError, match="finite"):
        best_plan("hf", replace(brief, forecast_eur_per_mwh=np.array([10, np.nan, 1])))
