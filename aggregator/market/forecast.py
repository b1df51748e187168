"""The day-ahead price forecast, from earlier prices, the calendar and any early auction.

Prices are laid out as days × times on the market's clock, so that every day has the same length.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.calendar import (
    MARKET_TIME,
    ONE_DAY,
    QUARTER_SECONDS,
    Calendar,
    DeliveryDay,
    days_between,
    from_seconds,
    market_day,
    market_moment,
    to_seconds,
)
from aggregator.market import early as early_model
from aggregator.market.learned import learned_hours
from aggregator.market.prices import PriceSeries

HISTORY_DAYS = 364
FOUR_DAY_MEAN = "four_day_mean"
LEARNED_EARLY = "learned_early"
FLAT_STAND_IN = "flat_stand_in"
STAND_IN_EUR_PER_MWH = 100.0

_QUARTERS_A_DAY = 96
_FEWEST_DAYS_TO_LEARN = 14
_FORTNIGHT = 14


@dataclass(frozen=True)
class Forecast:
    """A price for each period, the model that gave it, and the newest day of prices it stood on."""

    eur_per_mwh: Floats
    model: str
    newest_day: date | None
    # The published prices of the 24 hours before the day, by quarter-hour, if they are all there.
    eve_eur_per_mwh: Floats | None = None


def forecast_prices(
    history: PriceSeries,
    delivery: DeliveryDay,
    calendar: Calendar,
    model: str,
    early: PriceSeries | None = None,
) -> Forecast:
    """Forecast with `learned` or `four_day_mean`, ignoring `history` from the delivery day on.

    Only the `HISTORY_DAYS` up to the newest price count. With too few of them to learn from, the
    four-day mean stands in, and with none a flat price. `learned` takes the `early` prices up to
    the delivery day's end, if they cover that day and have helped in this zone.
    """
    known = np.isfinite(history.eur_per_mwh) & (history.start < delivery.edges[0])
    history = history.take(known)
    newest = market_day(from_seconds(history.start[-1])) if len(history) else None
    profile = None
    if early is not None and model != FOUR_DAY_MEAN:
        profile = _from_early_prices(history, early, delivery, calendar)
    if profile is not None:
        model = LEARNED_EARLY
    elif newest is None:
        model, profile = FLAT_STAND_IN, np.full(_QUARTERS_A_DAY, STAND_IN_EUR_PER_MWH)
    else:
        since = to_seconds(market_moment(newest - (HISTORY_DAYS - 1) * ONE_DAY))
        oldest = market_day(from_seconds(history.start[history.start >= since][0]))
        days = days_between(oldest, newest)
        quarters = _by_day(history, days)
        hours = _hourly(quarters)
        if model == FOUR_DAY_MEAN or np.isfinite(hours).any(axis=1).sum() < _FEWEST_DAYS_TO_LEARN:
            model, profile = FOUR_DAY_MEAN, _four_day_mean(quarters)
        else:
            profile = learned_hours(hours, days, delivery.day, calendar).repeat(4)
            profile += _typical(_within_hour(quarters[-_FORTNIGHT:]))
    prices = profile[_clock_quarters(delivery.day)].reshape(delivery.periods, -1).mean(axis=1)
    return Forecast(prices, model, newest)


def _from_early_prices(
    history: PriceSeries, early: PriceSeries, delivery: DeliveryDay, calendar: Calendar
) -> Floats | None:
    """The price of each quarter-hour on the clock, or None if early prices are of no use."""
    if np.isnan(early.mean_between(delivery.edges)).any():
        return None
    days = days_between(delivery.day - early_model.HISTORY_DAYS * ONE_DAY, delivery.day)
    ours, theirs = _by_day(history, days), _by_day(early, days)
    hours = early_model.hours_after(_hourly(theirs), _hourly(ours), days, calendar)
    if hours is None:
        return None
    # Within the hour, ours follow the early prices as far as they have in the last fortnight.
    ours, theirs = (_within_hour(prices[-_FORTNIGHT - 1 :]) for prices in (ours, theirs))
    news = (theirs - _typical(theirs)) * np.r_[ours[:-1].any(axis=1), True][:, None]
    slope = (news * (ours - _typical(ours)))[:-1].sum() / ((news[:-1] ** 2).sum() + 1)
    profile: Floats = hours.repeat(4) + _typical(ours) + np.clip(slope, 0, 1) * news[-1]
    return profile


def _by_day(series: PriceSeries, days: list[date]) -> Floats:
    """The prices of consecutive days by quarter-hour, with NaN for gaps."""
    midnights = np.array([to_seconds(market_moment(day)) for day in [*days, days[-1] + ONE_DAY]])
    series = series.between(midnights[0], midnights[-1])
    prices = series.mean_between(np.arange(midnights[0], midnights[-1] + 1, QUARTER_SECONDS))
    quarters = np.full((len(days), _QUARTERS_A_DAY), np.nan)
    by_day = np.split(prices, (midnights[1:-1] - midnights[0]) // QUARTER_SECONDS)
    for row, day, of_day in zip(quarters, days, by_day, strict=True):
        row[slice(None) if len(of_day) == _QUARTERS_A_DAY else _clock_quarters(day)] = of_day
    return quarters


def _hourly(quarters: Floats) -> Floats:
    return np.asarray(quarters.reshape(-1, 24, 4).mean(axis=2))


def _clock_quarters(day: date) -> Ints:
    """For each quarter-hour of the day, its number on the clock. Autumn has four of them twice."""
    clock = (start.astimezone(MARKET_TIME) for start in DeliveryDay(day, 15).starts)
    return np.array([4 * moment.hour + moment.minute // 15 for moment in clock])


def _four_day_mean(prices: Floats) -> Floats:
    """The paper's forecast. Across a gap, it takes the latest four days that have the price."""
    known = np.isfinite(prices)
    taken = known & (known[::-1].cumsum(axis=0)[::-1] <= 4)
    means = np.where(taken, prices, 0).sum(axis=0) / np.maximum(taken.sum(axis=0), 1)
    return np.asarray(np.where(taken.any(axis=0), means, prices[taken].mean()))


def _within_hour(quarters: Floats) -> Floats:
    """How far each quarter lay from its hour's mean. It is zero in gaps and on hourly days."""
    return np.nan_to_num(quarters - _hourly(quarters).repeat(4, axis=1)).round(9)


def _typical(offsets: Floats) -> Floats:
    """Each quarter's median offset on the days that have any, such that no hour's mean moves."""
    offsets = offsets[offsets.any(axis=1)]
    if not len(offsets):
        return np.zeros(_QUARTERS_A_DAY)
    return np.asarray(_within_hour(np.median(offsets, axis=0, keepdims=True))[0])
