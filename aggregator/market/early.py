"""A day's hourly prices, foretold from those of an auction that has already cleared for it.

Arrays are days × hours in EUR/MWh, with NaN for gaps. The last row is the day to foretell.
"""

from datetime import date, datetime, time

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import ONE_DAY, Calendar, market_moment
from aggregator.market.regression import HourlyRegression, smoothed, trailing

HISTORY_DAYS = 182

# Until a zone's own history can tell, early prices count only in and next to Germany.
_FEWEST_DAYS_TO_JUDGE = 14
_CLOSELY_COUPLED = ("AT", "BE", "CZ", "DE", "DK", "NL")
# Earlier prices alone give about 0.7 of the four-day mean's error. Early ones have to beat that.
_HELPFUL_ERROR_RATIO = 0.65
# Chosen on NL 2023.
_REGRESSION = HourlyRegression(shared_ridge=8000, hourly_ridge=10_000, outlier=4, near_hours=2)
_HALF_LIFE_DAYS = 120
_RECENT_DAYS = 28
_PRICE_HALF_LIFE_DAYS = 5
_GAP_HALF_LIFE_DAYS = 14
_ALIKE_EUR_PER_MWH = 15.0
_DAYS_OF_NO_GAP = 0.3
_LOW_EUR_PER_MWH = (20.0, 70.0)
_NIGHT_HOURS = 4.0
# Flags get the size of a price, so that one ridge suits all features.
_FLAG_EUR_PER_MWH = 10.0


def cleared_at(day: date) -> datetime:
    """When EXAA's auction for that delivery day is held."""
    return market_moment(day - ONE_DAY, time(10, 15))


def hours_after(early: Floats, ours: Floats, days: list[date], calendar: Calendar) -> Floats | None:
    """The early prices plus the gap to ours that a regression expects. With no history, no gap.

    It is None in a zone where they have not helped.
    """
    gap = ours - early
    known = np.isfinite(gap)
    weight = known * 0.5 ** (np.arange(len(days))[::-1, None] / _HALF_LIFE_DAYS)
    is_off = np.array([[day.weekday() >= 5 or calendar.is_holiday(day)] for day in days])
    features = _features(early, ours, is_off.astype(float))
    foretold: Floats = early + _REGRESSION.fitted(features, np.nan_to_num(gap).T, weight.T).T
    errors = np.abs([ours - foretold, ours - _before(ours, 4).mean(axis=2)])
    judged = np.isfinite(errors.sum(axis=0))
    if judged.any(axis=1).sum() < _FEWEST_DAYS_TO_JUDGE:
        helps = calendar.zone.country in _CLOSELY_COUPLED
    else:
        error, four_day_error = errors[:, judged] @ weight[judged]
        helps = error < _HELPFUL_ERROR_RATIO * four_day_error
    seen = np.vstack([ours, early[-1]])
    margin = np.nanstd(seen)
    return foretold[-1].clip(np.nanmin(seen) - margin, np.nanmax(seen) + margin) if helps else None


def _features(early: Floats, ours: Floats, is_off: Floats) -> Floats:
    """Hours × days × features. A row knows its own early prices, and ours up to the day before."""
    gaps = _before(_softened(ours - early, _ALIKE_EUR_PER_MWH), _RECENT_DAYS)
    surprise = early - _fading_mean(_before(ours, _RECENT_DAYS), _PRICE_HALF_LIFE_DAYS)
    step = _softened(_before(ours, 1)[:, -1] - early[:, :1], 2 * _ALIKE_EUR_PER_MWH)
    padded = np.pad(early, ((0, 0), (1, 1)), mode="edge")
    columns = [
        _fading_mean(gaps, _GAP_HALF_LIFE_DAYS),
        _gap_at_like_prices(gaps, early),
        surprise,
        surprise.clip(0),
        np.nan_to_num(surprise).mean(axis=1, keepdims=True),
        step,
        step * np.exp(-np.arange(24) / _NIGHT_HOURS),
        padded[:, :-2] - early,
        padded[:, 2:] - early,
        *((low - early).clip(0, low) for low in _LOW_EUR_PER_MWH),
        _FLAG_EUR_PER_MWH * is_off,
        _FLAG_EUR_PER_MWH * np.ones_like(is_off),
    ]
    stacked = np.stack([np.broadcast_to(column, early.shape).T for column in columns], axis=2)
    return np.asarray(np.nan_to_num(stacked))


def _before(values: Floats, days: int) -> Floats:
    """Along a new last axis, the `days` rows before each row."""
    return trailing(np.vstack([np.full(24, np.nan), values[:-1]]), days)


def _gap_at_like_prices(gaps: Floats, early: Floats) -> Floats:
    """The recent gap at about this hour when the early price was about the same, or else none."""
    distance = np.abs(_before(early, _RECENT_DAYS) - early[..., None])
    weight = np.exp(-distance / _ALIKE_EUR_PER_MWH) * _fading(_GAP_HALF_LIFE_DAYS)
    total, evidence = (
        np.nansum(weight * gaps, axis=2),
        np.nansum(weight * np.isfinite(gaps), axis=2),
    )
    return np.asarray(smoothed(total, 1) / (smoothed(evidence, 1) + _DAYS_OF_NO_GAP))


def _fading_mean(recent: Floats, half_life_days: float) -> Floats:
    """The mean of what is known along the last axis. It is NaN if nothing is."""
    total = np.isfinite(recent) @ _fading(half_life_days)
    mean = np.nan_to_num(recent) @ _fading(half_life_days) / np.where(total > 0, total, np.nan)
    return np.asarray(mean)


def _fading(half_life_days: float) -> Floats:
    return np.asarray(0.5 ** (np.arange(_RECENT_DAYS)[::-1] / half_life_days))


def _softened(differences: Floats, linear: float) -> Floats:
    """Those within `linear` stay much as they are, and larger ones grow only by their logarithm."""
    return linear * np.arcsinh(differences / linear)
