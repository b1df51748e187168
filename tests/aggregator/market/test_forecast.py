from dataclasses import replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.calendar import Calendar, DeliveryDay, days_between
from aggregator.market.forecast import HISTORY_DAYS, forecast_prices
from aggregator.market.prices import PriceSeries
from aggregator.synthetic import generate_prices
from aggregator.zones import ZONES
from tests.benchmarks.forecast import NL_2024, measure
from tests.support.shared import needs_shared

NL = Calendar(ZONES["NL"], ZoneInfo("Europe/Amsterdam"))
PRICES = generate_prices(date(2024, 1, 1), date(2025, 11, 30), NL, seed=3)
MODELS = ["learned", "four_day_mean"]


def take(series, kept):
    return PriceSeries(series.start[kept], series.minutes[kept], series.eur_per_mwh[kept])


def during(first, last, series=PRICES):
    return series.between(NL.delivery(first).edges[0], NL.delivery(last).edges[-1])


def priced(first, last, price_of, minutes=60):
    """`price_of(day, local start)` in every period of those days."""
    days = [DeliveryDay(day, minutes) for day in days_between(first, last)]
    start = np.concatenate([day.edges[:-1] for day in days])
    prices = [price_of(day.day, at.astimezone(NL.timezone)) for day in days for at in day.starts]
    return PriceSeries(start, np.full(len(start), minutes), np.array(prices, dtype=float))


def forecast(history, day, model="learned"):
    return forecast_prices(history, NL.delivery(day), NL, model)


def test_the_four_day_mean_is_the_papers():
    history = priced(date(2024, 5, 1), date(2024, 5, 20), lambda day, at: 100 * day.day + at.hour)
    result = forecast(history, date(2024, 5, 21), "four_day_mean")
    assert result.eur_per_mwh == pytest.approx(1850 + np.arange(24))
    assert (result.model, result.newest_day) == ("four_day_mean", date(2024, 5, 20))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("day", "hours"),
    [
        (date(2024, 3, 31), [0, 1, *range(3, 24)]),
        (date(2024, 4, 1), range(24)),
        (date(2024, 10, 27), [0, 1, 2, *range(2, 24)]),
        (date(2024, 10, 28), range(24)),
    ],
)
def test_clock_changes_keep_each_price_at_its_time_of_day(model, day, hours):
    history = priced(day - timedelta(40), day - timedelta(1), lambda _, at: 10 * at.hour)
    assert forecast(history, day, model).eur_per_mwh == pytest.approx(10 * np.array(hours))


@pytest.mark.parametrize("model", MODELS)
def test_prices_from_the_delivery_day_on_change_nothing(model):
    day = date(2025, 10, 26)
    before = during(date(2024, 1, 1), day - timedelta(1))
    assert np.array_equal(*(forecast(each, day, model).eur_per_mwh for each in (before, PRICES)))


def test_only_the_days_counted_back_from_the_newest_price_matter():
    newest, day = date(2025, 6, 1), date(2026, 9, 1)
    oldest = newest - timedelta(HISTORY_DAYS - 1)
    everything, enough, less = (
        forecast(during(first, newest), day)
        for first in (date(2024, 1, 1), oldest, oldest + timedelta(30))
    )
    assert np.array_equal(everything.eur_per_mwh, enough.eur_per_mwh)
    assert not np.array_equal(everything.eur_per_mwh, less.eur_per_mwh)
    assert (everything.model, everything.newest_day) == ("learned", newest)


def test_stand_ins_say_what_they_are():
    day = date(2024, 1, 6)
    assert forecast(PRICES, day).model == "four_day_mean"
    nothing = forecast(PRICES, date(2024, 1, 1))
    assert (nothing.model, nothing.newest_day) == ("flat_stand_in", None)
    assert list(nothing.eur_per_mwh) == [100] * 24


@given(
    model=st.sampled_from(MODELS),
    days=st.integers(1, 60),
    lead=st.integers(1, 40),
    kept=st.sampled_from([0.01, 0.3, 0.9, 1.0]),
    wild=st.sampled_from([-600, 0, 4000, np.nan]),
    seed=st.integers(0, 100),
)
def test_gaps_and_wild_prices_give_a_finite_forecast(model, days, lead, kept, wild, seed):
    random, last = np.random.default_rng(seed), date(2025, 10, 20)
    history = during(last - timedelta(days - 1), last)
    spoilt = np.where(random.random(len(history)) < 0.05, wild, history.eur_per_mwh)
    history = take(replace(history, eur_per_mwh=spoilt), random.random(len(history)) < kept)
    day = last + timedelta(lead)
    prices = forecast(history, day, model).eur_per_mwh
    assert prices.shape == (NL.delivery(day).periods,)
    assert (np.abs(prices) < 5000).all()


def test_one_spike_does_not_carry_over():
    day = date(2024, 6, 12)
    calm = during(date(2024, 1, 1), day - timedelta(1))
    spiked = replace(calm, eur_per_mwh=calm.eur_per_mwh.copy())
    spiked.eur_per_mwh[-5] = 4000
    rise = forecast(spiked, day).eur_per_mwh - forecast(calm, day).eur_per_mwh
    assert np.abs(rise).max() < 100  # The four-day mean rises by almost 1,000.


def test_a_public_holiday_is_forecast_like_a_sunday():
    history = priced(
        date(2024, 1, 1), date(2024, 5, 8), lambda d, _: 40 if NL.is_day_off(d) else 90
    )
    ascension, plain_thursday = date(2024, 5, 9), date(2024, 5, 2)
    assert forecast(history, ascension).eur_per_mwh.mean() == pytest.approx(40, abs=10)
    assert forecast(history, plain_thursday).eur_per_mwh.mean() == pytest.approx(90, abs=10)


def test_quarter_hours_learn_the_shape_within_the_hour():
    history = priced(date(2025, 10, 1), date(2025, 10, 20), lambda _, at: 50 - at.minute, 15)
    prices = forecast(history, date(2025, 10, 21)).eur_per_mwh
    assert prices == pytest.approx([50, 35, 20, 5] * 24)


def test_learning_beats_the_four_day_mean_on_generated_prices():
    days = days_between(date(2025, 9, 10), date(2025, 10, 30))
    true = np.concatenate([PRICES.mean_between(NL.delivery(day).edges) for day in days])
    learned, mean = (
        np.abs(np.concatenate([forecast(PRICES, d, model).eur_per_mwh for d in days]) - true).mean()
        for model in MODELS
    )
    assert learned < 0.8 * mean


@needs_shared
@pytest.mark.long
def test_the_error_on_dutch_prices_of_2024_is_at_most_seven_tenths_of_the_four_day_means():
    assert measure(*NL_2024)["ratio"] <= 0.70
