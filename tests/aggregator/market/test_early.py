"""The forecast with early prices."""

from dataclasses import replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.calendar import Calendar
from aggregator.market.forecast import forecast_prices
from aggregator.synthetic import generate_prices
from aggregator.zones import ZONES
from tests.benchmarks.forecast import NL_2024, measure
from tests.support.shared import needs_shared

NL, ES = (Calendar(ZONES[name], ZoneInfo("Europe/Amsterdam")) for name in ("NL", "ES"))
PRICES = generate_prices(date(2025, 8, 1), date(2025, 11, 10), NL, seed=3)
DAY = date(2025, 10, 26)
START, END = NL.delivery(DAY).edges[[0, -1]]
TRUE = PRICES.between(START, END)


def changed(change, series=PRICES):
    return replace(series, eur_per_mwh=change(series.eur_per_mwh))


def forecast(early, history=PRICES, calendar=NL, model="learned"):
    return forecast_prices(history, calendar.delivery(DAY), calendar, model, early)


def test_a_steady_gap_is_learned_and_so_is_the_shape_within_the_hour():
    result = forecast(changed(lambda prices: prices - 20))
    assert result.model == "learned_early"
    # The clock shows 02:00 twice on that day, and both get the forecast of the second.
    error = np.delete(result.eur_per_mwh - TRUE.eur_per_mwh, range(8, 12))
    assert np.abs(error).max() < 1


def test_neither_the_days_own_prices_nor_later_early_ones_change_it():
    early = changed(lambda prices: 0.8 * prices)
    cut = forecast(early.between(0, END), PRICES.between(0, START))
    assert np.array_equal(forecast(early).eur_per_mwh, cut.eur_per_mwh)


@pytest.mark.parametrize(
    "early",
    [
        PRICES.between(0, START),
        PRICES.between(0, END - 900),
        changed(lambda prices: np.random.default_rng(1).permutation(prices)),
    ],
    ids=["of earlier days", "of a part of the day", "unrelated"],
)
def test_early_prices_that_do_not_help_are_left_out(early):
    result = forecast(early)
    assert result.model == "learned"
    assert np.array_equal(result.eur_per_mwh, forecast(None).eur_per_mwh)


def test_with_no_history_of_them_they_count_only_near_germany():
    hourly = replace(NL, period_minutes=60)
    near = forecast(TRUE, calendar=hourly).eur_per_mwh
    assert near[3:] == pytest.approx(TRUE.mean_between(hourly.delivery(DAY).edges)[3:])
    assert forecast(TRUE, calendar=ES).model == "learned"
    assert forecast(PRICES, calendar=ES).model == "learned_early"


def test_the_papers_forecast_ignores_them():
    assert forecast(PRICES, model="four_day_mean").model == "four_day_mean"


@settings(max_examples=25)
@given(
    lead=st.integers(0, 100),
    kept=st.sampled_from([0.0, 0.3, 0.95, 1.0]),
    wild=st.sampled_from([-600, 0, 4000]),
    seed=st.integers(0, 100),
)
def test_gaps_and_wild_prices_give_a_finite_forecast(lead, kept, wild, seed):
    random = np.random.default_rng(seed)
    ours, early = (
        changed(lambda prices: np.where(random.random(len(prices)) < 0.02, wild, prices)).take(
            (random.random(len(PRICES)) < kept) | (PRICES.start >= START)
        )
        for _ in range(2)
    )
    history = ours.between(0, START - int(timedelta(lead).total_seconds()))
    prices = forecast(early, history).eur_per_mwh
    assert prices.shape == (100,)
    assert (np.abs(prices) < 7000).all()


@needs_shared
def test_on_dutch_prices_of_2024_it_beats_the_early_prices_as_they_are():
    assert measure(*NL_2024, early=True, every=5)["ratio"] < 0.97
