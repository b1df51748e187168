"""The forecast of a building's load."""

from datetime import date

import numpy as np
import pytest

from aggregator.calendar import MARKET_TIME, Calendar, market_moment
from aggregator.network.building import BuildingForecast
from aggregator.network.quarters import Quarters
from aggregator.zones import ZONES

CALENDAR = Calendar(ZONES["NL"], MARKET_TIME)
FRIDAY = market_moment(date(2024, 4, 12)).timestamp()
PAST = Quarters(CALENDAR, FRIDAY - 28 * 86400, 28 * 96)
AHEAD = Quarters(CALENDAR, FRIDAY, 2 * 96)


def office_kw(quarters):
    return 10 + 30.0 * (quarters.is_working_day & (abs(quarters.minute - 750) < 270))


def test_the_usual_load_keeps_to_the_clock_and_the_kind_of_day():
    past_kw = np.array([office_kw(PAST), np.full(PAST.count, np.nan)])
    forecast = BuildingForecast.learned(past_kw, PAST, AHEAD)
    assert forecast.usual_kw[0] == pytest.approx(office_kw(AHEAD))
    assert not (forecast.usual_kw[1].any() or forecast.margin_kw[1].any())


def wavering_kw(quarters, seed):
    """Twenty offices, whose load differs from day to day and from one quarter-hour to the next."""
    random = np.random.default_rng(seed)
    by_day = random.normal(1, 0.15, (20, quarters.count // 96)).repeat(96, axis=1)
    return office_kw(quarters) * by_day + random.normal(0, 1, by_day.shape)


@pytest.mark.parametrize("known", [slice(None), slice(0, 7 * 96), slice(-96, None)])
def test_the_margin_is_seldom_exceeded_however_old_or_short_the_past(known):
    past_kw = np.full((20, PAST.count), np.nan)
    past_kw[:, known] = wavering_kw(PAST, 0)[:, known]
    forecast = BuildingForecast.learned(past_kw, PAST, AHEAD)
    assert (wavering_kw(AHEAD, 1) > forecast.usual_kw + forecast.margin_kw).mean() < 0.1
    assert forecast.margin_kw.mean() < 30, "it is wider than the whole day's swing"


def test_a_reading_counts_less_and_the_margin_more_as_it_ages():
    forecast = BuildingForecast(FRIDAY, np.full((2, 96), 20.0), np.full((2, 96), 8.0))
    read = np.array([12.0, np.nan]), np.array([FRIDAY, np.nan])
    fresh, stale = (forecast.given(*read, FRIDAY + seconds) for seconds in (0, 3600))
    assert (fresh.usual_kw[0, 0], fresh.margin_kw[0, 0]) == (12, 2)
    assert 12 < stale.usual_kw[0, 4] == fresh.usual_kw[0, 4] < 20 and stale.margin_kw[0, 4] > 6
    assert (np.diff(fresh.usual_kw + fresh.margin_kw) >= 0).all() and fresh.margin_kw[0, -1] == 8
    assert (fresh.usual_kw[1] == 20).all() and (fresh.margin_kw[1] == 8).all()


def test_room_is_kept_for_hours_for_a_load_that_was_never_seen_before():
    unknown = BuildingForecast(FRIDAY, np.zeros((1, 96)), np.zeros((1, 96)))
    given = unknown.given(np.array([30.0]), np.array([FRIDAY]), FRIDAY + 3600)
    assert (given.usual_kw + given.margin_kw)[0, 4:24] == pytest.approx(30)
