"""How much energy the fleet as a whole can be expected to need on a day."""

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.fleet.weekdays import own_share, same_kind

# Chosen on other logs than the benchmark; see docs/results.md.
_HALF_LIFE_DAYS = 5.0, 20.0
_MOST_TREND = 0.05
_SMOOTHING_DAYS = 5.0


def expected_needs(
    need_kwh: Floats, age_days: Ints, weekday: Ints, target_weekday: int
) -> tuple[Floats, float]:
    """What was to be expected on each past day, and what is on the target day.

    A day's need is the fleet's level at the time, times its weekday's factor. The level follows
    vehicles that join or leave, and the seasons.
    """
    nearness = np.exp(-0.5 * ((age_days[:, None] - age_days) / _SMOOTHING_DAYS) ** 2)

    def level(weights: Floats, factor: Floats) -> Floats:
        return _ratio((weights * need_kwh).sum(axis=-1), (weights * factor[weekday]).sum(axis=-1))

    factor = np.ones(7)
    for _ in range(2):
        factor = _weekday_factors(need_kwh, level(nearness, factor), weekday)
    age = age_days - age_days.min()
    recent, longer = (level(0.5 ** (age / days), factor) for days in _HALF_LIFE_DAYS)
    # A mean of past days lags a fleet that grows, the more as it leads a longer mean.
    latest = recent * np.sqrt(_ratio(recent, longer, otherwise=1.0)).clip(
        1 - _MOST_TREND, 1 + _MOST_TREND
    )
    return level(nearness, factor) * factor[weekday], float(latest * factor[target_weekday])


def _weekday_factors(need_kwh: Floats, level_kwh: Floats, weekday: Ints) -> Floats:
    """Each weekday's relative need. Few weeks say little, so it leans on all days of its kind."""
    relative = _ratio(need_kwh, level_kwh)[:, None]

    def of(days: Bools) -> float:
        return float(_ratio(need_kwh[days].sum(), level_kwh[days].sum(), otherwise=1.0))

    def factor(target: int) -> float:
        own = own_share(relative, weekday, target)
        return own * of(weekday == target) + (1 - own) * of(same_kind(weekday, target))

    return np.array([factor(target) for target in range(7)])


def _ratio(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)
