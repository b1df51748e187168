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
