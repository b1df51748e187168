from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest

from aggregator.calendar import days_between
from aggregator.errors import InputError
from aggregator.market.prices import PriceSeries
from aggregator.zones import ZONES, find_zone
from tests.support.fleets import calendar_of


@pytest.mark.parametrize(
    ("day", "minutes", "periods"),
    [
        (date(2024, 3, 31), 60, 23),
        (date(2024, 10, 27), 60, 25),
        (date(2025, 9, 30), 60, 24),
        (date(2025, 10, 1), 15, 96),
        (date(2025, 10, 26), 15, 100),
        (date(2026, 3, 29), 15, 92),
    ],
)
def test_a_day_has_the_markets_periods(day, minutes, periods):
    delivery = calendar_of(minutes=None).delivery(day)
    assert (delivery.minutes, delivery.periods, len(delivery.starts)) == (minutes, periods, periods)


@pytest.mark.parametrize("zone", ZONES)
def test_every_zone_delivers_the_cet_day_and_knows_its_holidays(zone):
    calendar = calendar_of(zone)
    assert calendar.delivery(date(2025, 7, 1)).start == datetime(2025, 6, 30, 22, tzinfo=UTC)
    assert calendar.is_holiday(date(2025, 12, 25))
    assert not calendar.is_day_off(date(2025, 2, 19))


def test_the_gate_is_noon_market_time_in_both_seasons():
    gate = calendar_of("FI").gate
    assert gate(date(2025, 1, 15)) == datetime(2025, 1, 14, 11, tzinfo=UTC)
    assert gate(date(2025, 3, 31)) == datetime(2025, 3, 30, 10, tzinfo=UTC)


def test_history_is_taken_at_the_same_wall_time_across_clock_changes():
    calendar = calendar_of()

    def source(target, past):
        return calendar.same_wall_time(calendar.delivery(target), past).tolist()

    assert source(date(2024, 10, 27), date(2024, 10, 20)) == [0, 1, 2, *range(2, 24)]
    assert source(date(2024, 3, 31), date(2024, 3, 24)) == [0, 1, *range(3, 24)]
    assert source(date(2024, 4, 7), date(2024, 3, 31)) == [0, 1, 2, *range(2, 23)]
    assert source(date(2024, 11, 4), date(2024, 10, 21)) == list(range(24))


def test_zones_are_found_however_they_are_punctuated():
    assert find_zone("de-lu").name == "DE_LU"
    with pytest.raises(InputError, match="NO_1"):
        find_zone("Atlantis")


def test_prices_of_mixed_resolution_are_averaged_by_time_and_gaps_stay_gaps():
    start = np.array([0, 3600, 4500, 5400, 6300, 7200])
    prices = PriceSeries(start, np.array([60, 15, 15, 15, 15, 15]), np.array([8.0, 1, 2, 3, 6, 9]))
    np.testing.assert_array_equal(prices.mean_between(np.arange(4) * 3600), [8, 3, np.nan])
    assert prices.mean_between(np.array([900, 1800, 2700])).tolist() == [8, 8]


def test_days_around_a_holiday_act_as_a_weekend_unless_the_drivers_work():
    ascension = date(2026, 5, 14)
    week, dutch = days_between(date(2026, 5, 11), date(2026, 5, 17)), calendar_of()
    assert [dutch.acts_as(day) for day in week] == [0, 1, 2, 5, 0, 5, 6]
    bridged = replace(dutch, days_off=(date(2026, 5, 15),))
    assert [bridged.acts_as(day) for day in week] == [0, 1, 2, 5, 6, 6, 6]
    working = replace(dutch, working_days=(ascension,))
    assert [working.acts_as(day) for day in week] == list(range(7))
    assert working.is_holiday(ascension)
