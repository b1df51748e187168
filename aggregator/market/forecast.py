"""The day-ahead price forecast, from earlier prices and the calendar alone.

Prices are laid out as days × times on the market's clock, so that every day has the same length.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import (
    MARKET_TIME,
    ONE_DAY,
    Calendar,
    DeliveryDay,
    days_between,
    from_seconds,
    market_day,
    market_moment,
    to_seconds,
)
from aggregator.market.prices import PriceSeries

HISTORY_DAYS = 364
FOUR_DAY_MEAN = "four_day_mean"
FLAT_STAND_IN = "flat_stand_in"
STAND_IN_EUR_PER_MWH = 100.0

_QUARTER_SECONDS = 900
_QUARTERS_A_DAY = 96
_FEWEST_DAYS_TO_LEARN = 14
_WEEK = 7
# Chosen on NL 2023 and ES 2018; see docs/forecast.md.
_HALF_LIFE_DAYS = 120
_SHARED_RIDGE = 150.0
_HOURLY_RIDGE = 12.0
_OUTLIER_VOLATILITIES = 0.6
_REWEIGHTINGS = 3
_LINEAR_VOLATILITIES = 2.0
_DAILY_FADING = 0.9
_SPIKE_DAILY_RANGES = 1.0
# Chosen on NL 2023 and DE-LU 2024, by what the ranking of hours cost.
_SHAPE_HALF_LIFE_DAYS = 14
_CALM_EUR_PER_MWH = 10.0
_BROAD_HOURS = 2.0
_SHAPE_TRUST = 0.7


@dataclass(frozen=True)
class Forecast:
    """A price for each period, the model that gave it, and the newest day of prices it stood on."""

    eur_per_mwh: Floats
    model: str
    newest_day: date | None


def forecast_prices(
    history: PriceSeries, delivery: DeliveryDay, calendar: Calendar, model: str
) -> Forecast:
    """Forecast with `learned` or `four_day_mean`, ignoring prices from the delivery day on.

    Only the `HISTORY_DAYS` up to the newest price count. With too few of them to learn from, the
    four-day mean stands in, and with none a flat price.
    """
    known = np.isfinite(history.eur_per_mwh) & (history.start < delivery.edges[0])
    if not known.any():
        return Forecast(np.full(delivery.periods, STAND_IN_EUR_PER_MWH), FLAT_STAND_IN, None)
    days, quarters = _by_day(
        PriceSeries(history.start[known], history.minutes[known], history.eur_per_mwh[known])
    )
    hours = quarters.reshape(-1, 24, 4).mean(axis=2)
    if model == FOUR_DAY_MEAN or np.isfinite(hours).any(axis=1).sum() < _FEWEST_DAYS_TO_LEARN:
        model, profile = FOUR_DAY_MEAN, _four_day_mean(quarters)
    else:
        profile = _learned(hours, days, delivery.day, calendar).repeat(4) + _within_hour(quarters)
    prices = profile[_clock_quarters(delivery.day)].reshape(delivery.periods, -1).mean(axis=1)
    return Forecast(prices, model, days[-1])


def _by_day(history: PriceSeries) -> tuple[list[date], Floats]:
    """The days that count, and their prices by quarter-hour with NaN for gaps."""
    newest = market_day(from_seconds(history.start[-1]))
    since = to_seconds(market_moment(newest - (HISTORY_DAYS - 1) * ONE_DAY))
    history = history.between(since, int(history.end[-1]))
    days = days_between(market_day(from_seconds(history.start[0])), newest)
    midnights = np.array([to_seconds(market_moment(day)) for day in [*days, newest + ONE_DAY]])
    prices = history.mean_between(np.arange(midnights[0], midnights[-1] + 1, _QUARTER_SECONDS))
    quarters = np.full((len(days), _QUARTERS_A_DAY), np.nan)
    by_day = np.split(prices, (midnights[1:-1] - midnights[0]) // _QUARTER_SECONDS)
    for row, day, of_day in zip(quarters, days, by_day, strict=True):
        row[slice(None) if len(of_day) == _QUARTERS_A_DAY else _clock_quarters(day)] = of_day
    return days, quarters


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
    """How far each quarter typically lay from its hour's mean in the last fortnight."""
    recent = quarters[-2 * _WEEK :].reshape(-1, 24, 4)
    offsets = np.nan_to_num(recent - recent.mean(axis=2, keepdims=True))
    offsets = offsets[np.abs(offsets).max(axis=(1, 2)) > 1e-6]
    if not len(offsets):
        return np.zeros(_QUARTERS_A_DAY)
    typical: Floats = np.median(offsets, axis=0)
    typical -= typical.mean(axis=1, keepdims=True)
    return typical.reshape(-1)


def _learned(hours: Floats, days: list[date], target: date, calendar: Calendar) -> Floats:
    """Each hour's mean of the last week, moved as like situations have moved it before.

    A row is the situation after one day, and what it must foretell lies `lead` days on; the last
    row foretells `target`. Moves are in units of recent volatility, so that calm and wild months
    teach alike, and pass through asinh, so that the largest do not dominate.
    """
    lead = min((target - days[-1]).days, _WEEK)
    prices = _without_spikes(_filled(hours))
    base = _trailing(prices, _WEEK).mean(axis=2)
    volatility = _trailing(np.abs(prices - base).mean(axis=1, keepdims=True), 28).mean(axis=2)
    scale = _LINEAR_VOLATILITIES * (volatility + 1.0)

    def move(to: Floats) -> Floats:
        return np.asarray(_LINEAR_VOLATILITIES * np.arcsinh((to - base) / scale))

    kinds = _day_kinds(days, calendar)
    foretold = _day_kinds([*(day + lead * ONE_DAY for day in days[:-1]), target], calendar)
    outcome = move(np.vstack([hours[lead:], np.full((lead, 24), np.nan)]))
    usable = np.isfinite(outcome) & np.isfinite(hours).any(axis=1, keepdims=True)
    usable[: _WEEK - 1] = False  # These rows have no full week behind them.
    weight = usable * 0.5 ** (np.arange(len(days))[::-1, None] / _HALF_LIFE_DAYS)
    features = _features(prices, move, kinds, foretold, lead)
    moved = _fit_and_predict(features, np.nan_to_num(outcome).T, weight.T)
    regressed = base[-1] + scale[-1] * np.sinh(moved / _LINEAR_VOLATILITIES)
    is_alike = kinds[:, 5:].any(axis=1) == foretold[-1, 5:].any()
    return _in_usual_shape(regressed, prices, is_alike).clip(prices.min(), prices.max())


def _in_usual_shape(regressed: Floats, prices: Floats, is_alike: Bools) -> Floats:
    """The usual profile of such a day, moved by the regression's level and part of its broad shape.

    A bid turns on which of two neighbouring hours is cheaper, and there the regression is noise.
    """
    recent, alike = prices[-4 * _WEEK :], is_alike[-4 * _WEEK :] + 1e-9
    weight = alike * 0.5 ** (np.arange(len(recent))[::-1] / _SHAPE_HALF_LIFE_DAYS)
    usual = np.average(recent, axis=0, weights=weight / (recent.std(axis=1) + _CALM_EUR_PER_MWH))
    nearness = np.exp(-0.5 * ((np.arange(24)[:, None] - np.arange(24)) / _BROAD_HOURS) ** 2)
    broad = (nearness * (regressed - usual)).sum(axis=1) / nearness.sum(axis=1)
    shaped: Floats = usual + broad.mean() + _SHAPE_TRUST * (broad - broad.mean())
    return shaped


def _features(
    prices: Floats, move: Callable[[Floats], Floats], kinds: Floats, foretold: Floats, lead: int
) -> Floats:
    """Hours × days × features."""
    was_off, is_off = (each[:, 5:].sum(axis=1, keepdims=True) for each in (kinds, foretold))
    fortnight = _trailing(prices, 2 * _WEEK)
    is_alike = _trailing(was_off, 2 * _WEEK) == is_off[..., None]
    likeness = (is_alike + 1e-9) * _DAILY_FADING ** np.arange(2 * _WEEK)[::-1]
    latest = move(prices)
    columns = [
        latest,
        move(fortnight[..., -2]),
        move(fortnight[..., lead - 1 - _WEEK]),  # The same weekday as the one foretold.
        move((fortnight * likeness).sum(axis=2) / likeness.sum(axis=2)),
        latest[:, -1:],
        latest.mean(axis=1, keepdims=True),
        was_off,
        np.ones_like(was_off),
        *np.hsplit(foretold, _WEEK),
    ]
    return np.stack([np.broadcast_to(column, prices.shape).T for column in columns], axis=2)


def _day_kinds(days: list[date], calendar: Calendar) -> Floats:
    """A column for each weekday. A public holiday counts as a Sunday."""
    return np.eye(_WEEK)[[6 if calendar.is_holiday(day) else day.weekday() for day in days]]


def _fit_and_predict(features: Floats, outcome: Floats, weight: Floats) -> Floats:
    """Robust ridge regressions, one an hour, each drawn toward a fit that all hours share.

    Arrays are hours × days (× features). The shared fit is what makes a few weeks enough.
    """
    identity = np.eye(features.shape[2])
    trust = np.ones_like(weight)
    for _ in range(_REWEIGHTINGS):
        weighted = (features * (weight * trust)[..., None]).transpose(0, 2, 1)
        gram, moment = weighted @ features, weighted @ outcome[..., None]
        shared = np.linalg.solve(gram.sum(axis=0) + _SHARED_RIDGE * identity, moment.sum(axis=0))
        own = np.linalg.solve(gram + _HOURLY_RIDGE * identity, moment + _HOURLY_RIDGE * shared)
        fitted: Floats = (features @ own)[..., 0]
        trust = _OUTLIER_VOLATILITIES / np.maximum(np.abs(outcome - fitted), _OUTLIER_VOLATILITIES)
    return fitted[:, -1]


def _filled(prices: Floats) -> Floats:
    """Each gap takes the latest earlier price of that time of day, or else the median price."""
    rows = np.maximum.accumulate(np.isfinite(prices) * np.arange(len(prices))[:, None], axis=0)
    carried = np.take_along_axis(prices, rows, axis=0)
    return np.where(np.isfinite(carried), carried, np.nanmedian(prices))


def _without_spikes(prices: Floats) -> Floats:
    """Hold each day near its own median, so that a new level passes and a lone spike does not."""
    usual_range = np.median(_trailing(np.ptp(prices, axis=1, keepdims=True), 2 * _WEEK), axis=2)
    median = np.median(prices, axis=1, keepdims=True)
    reach = _SPIKE_DAILY_RANGES * usual_range + 1.0
    held: Floats = prices.clip(median - reach, median + reach)
    return held


def _trailing(values: Floats, days: int) -> Floats:
    """Along a new last axis, the `days` rows up to each row. The first stands for earlier ones."""
    padded = np.pad(values, ((days - 1, 0), (0, 0)), mode="edge")
    return sliding_window_view(padded, days, axis=0)
