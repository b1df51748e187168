"""A day's hourly prices, foretold from those of earlier days and the calendar alone."""

from collections.abc import Callable
from datetime import date

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.calendar import ONE_DAY, Calendar
from aggregator.market.regression import HourlyRegression, smoothed, trailing

_WEEK = 7
# Chosen on NL 2023 and ES 2018.
_HALF_LIFE_DAYS = 120
_REGRESSION = HourlyRegression(shared_ridge=150, hourly_ridge=12, outlier=0.6)
_LINEAR_VOLATILITIES = 2.0
_DAILY_FADING = 0.9
_SPIKE_DAILY_RANGES = 1.0
# Chosen on NL 2023 and DE-LU 2024, by what the ranking of hours cost.
_SHAPE_HALF_LIFE_DAYS = 14
_CALM_EUR_PER_MWH = 10.0
_BROAD_HOURS = 2.0
_SHAPE_TRUST = 0.7


def learned_hours(hours: Floats, days: list[date], target: date, calendar: Calendar) -> Floats:
    """Each hour's mean of the last week, moved as like situations have moved it before.

    A row is the situation after one day, and what it must foretell lies `lead` days on; the last
    row foretells `target`. Moves are in units of recent volatility, so that calm and wild months
    teach alike, and pass through asinh, so that the largest do not dominate.
    """
    lead = min((target - days[-1]).days, _WEEK)
    prices = _without_spikes(_filled(hours))
    base = trailing(prices, _WEEK).mean(axis=2)
    volatility = trailing(np.abs(prices - base).mean(axis=1, keepdims=True), 28).mean(axis=2)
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
    moved = _REGRESSION.fitted(features, np.nan_to_num(outcome).T, weight.T)[:, -1]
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
    broad = smoothed(regressed - usual, _BROAD_HOURS)
    shaped: Floats = usual + broad.mean() + _SHAPE_TRUST * (broad - broad.mean())
    return shaped


def _features(
    prices: Floats, move: Callable[[Floats], Floats], kinds: Floats, foretold: Floats, lead: int
) -> Floats:
    """Hours × days × features."""
    was_off, is_off = (each[:, 5:].sum(axis=1, keepdims=True) for each in (kinds, foretold))
    fortnight = trailing(prices, 2 * _WEEK)
    is_alike = trailing(was_off, 2 * _WEEK) == is_off[..., None]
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


def _filled(prices: Floats) -> Floats:
    """Each gap takes the latest earlier price of that time of day, or else the median price."""
    rows = np.maximum.accumulate(np.isfinite(prices) * np.arange(len(prices))[:, None], axis=0)
    carried = np.take_along_axis(prices, rows, axis=0)
    return np.where(np.isfinite(carried), carried, np.nanmedian(prices))


def _without_spikes(prices: Floats) -> Floats:
    """Hold each day near its own median, so that a new level passes and a lone spike does not."""
    usual_range = np.median(trailing(np.ptp(prices, axis=1, keepdims=True), 2 * _WEEK), axis=2)
    median = np.median(prices, axis=1, keepdims=True)
    reach = _SPIKE_DAILY_RANGES * usual_range + 1.0
    held: Floats = prices.clip(median - reach, median + reach)
    return held
