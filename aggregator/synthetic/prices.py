"""Day-ahead prices with the look of north-west Europe. Every figure here is our assumption."""

from datetime import date

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.calendar import HOUR_SECONDS, Calendar, days_between
from aggregator.market.prices import PriceSeries

_LEVEL_EUR_PER_MWH = 85.0
_SPIKE_DAY_SHARE = 0.03


def generate_prices(
    first_day: date, last_day: date, calendar: Calendar, *, seed: int = 0
) -> PriceSeries:
    """Two daily peaks, cheap nights and days off, a solar dip, spells of wind and rare spikes."""
    random = np.random.default_rng(seed)
    days = [calendar.delivery(day) for day in days_between(first_day, last_day)]
    day = np.repeat(np.arange(len(days)), [delivery.periods for delivery in days])
    start = np.concatenate([delivery.edges[:-1] for delivery in days])
    minutes = np.array([delivery.minutes for delivery in days])[day]
    clock = [moment.astimezone(calendar.timezone) for each in days for moment in each.starts]
    hour = np.array([moment.hour + moment.minute / 60 for moment in clock]) + minutes / 120

    working = np.array([not calendar.is_day_off(each.day) for each in days])[day]
    day_of_year = np.array([each.day.timetuple().tm_yday for each in days])[day]
    summer = (1 + np.cos(2 * np.pi * (day_of_year - 172) / 365)) / 2
    sunshine = random.beta(4, 2, len(days))[day]
    spike = (random.random(len(days)) < _SPIKE_DAY_SHARE) * random.exponential(150, len(days))

    morning = np.where(working, 32, 6) * _bump(hour, 8.2, 1.6)
    evening = (np.where(working, 48, 32) + spike[day]) * _bump(hour, 18 + 2.5 * summer, 1.9)
    night = 20 * _bump(hour, 3.5, 2.5)
    solar = (12 + 85 * summer) * sunshine * np.where(working, 1, 1.35) * _bump(hour, 13.3, 2.7)
    weather = 16 * _drift(start, 48, random) + 4 * _drift(start, 3, random)
    level = _LEVEL_EUR_PER_MWH - np.where(working, 0, 12)
    price = level + morning + evening - night - solar + weather + random.normal(0, 1.5, len(start))
    return PriceSeries(start, minutes, price.round(2))


def _bump(hour: Floats, centre: Floats | float, width_hours: float) -> Floats:
    return np.exp(-(((hour - centre) / width_hours) ** 2) / 2)


def _drift(start: Ints, memory_hours: float, random: np.random.Generator) -> Floats:
    """Standard normal noise that forgets its past over about `memory_hours`."""
    kept = np.exp(-np.diff(start, prepend=start[0]) / HOUR_SECONDS / memory_hours)
    values = random.standard_normal(len(start))
    for index in range(1, len(values)):
        fresh = np.sqrt(1 - kept[index] ** 2) * values[index]
        values[index] = kept[index] * values[index - 1] + fresh
    return values
