"""Forecasting what else draws through a site's connection: its building, less its solar power."""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.network.quarters import Quarters

_QUARTERS_A_DAY = 96
_HALF_LIFE_DAYS = 10.0
# The highest load is looked for so many quarter-hours to either side.
_NEIGHBOURS = 2
_MARGIN_FACTOR = 1.1
# A reading's difference from the usual load falls to 1/e in this time.
_MEMORY_SECONDS = 2 * HOUR_SECONDS
# A reading says nothing of a time that is this much later.
_REACH_SECONDS = 8 * HOUR_SECONDS
_FRESH_SHARE = 0.1


@dataclass(frozen=True)
class BuildingForecast:
    """By site and quarter-hour from `start`, in UTC seconds. Negative load is fed in.

    The load is expected at `usual_kw`, and rarely exceeds that by more than `margin_kw`.
    """

    start: float
    usual_kw: Floats
    margin_kw: Floats

    @classmethod
    def learned(cls, past_kw: Floats, past: Quarters, ahead: Quarters) -> "BuildingForecast":
        """From each site's own load at that time of day, on days of that kind. NaN is unknown."""
        usual_kw, margin_kw = np.zeros((2, len(past_kw), ahead.count))
        known = np.flatnonzero(np.isfinite(past_kw).any(axis=1))
        if len(known):
            days, first, day = np.unique(past.day, return_index=True, return_inverse=True)
            by_day = np.full((len(known), len(days), _QUARTERS_A_DAY), np.nan)
            by_day[:, day, past.minute // 15] = past_kw[known]
            weight = 0.5 ** ((days[-1] - days).astype(float) / _HALF_LIFE_DAYS)
            is_working = past.is_working_day[first]
            anyday = _usual_day(by_day, weight)
            anyday = np.where(np.isnan(anyday), _any_time(past_kw[known]), anyday)
            kinds = [
                _usual_day(by_day[:, alike], weight[alike]) for alike in (~is_working, is_working)
            ]
            by_kind = np.where(np.isnan(kinds), anyday, kinds)
            chosen = by_kind[ahead.is_working_day.astype(int), :, :, ahead.minute // 15]
            mean_kw, highest_kw = chosen.transpose(1, 2, 0)
            usual_kw[known], margin_kw[known] = mean_kw, _MARGIN_FACTOR * (highest_kw - mean_kw)
        return cls(ahead.start, usual_kw, margin_kw.clip(0))

    def given(self, read_kw: Floats, read_at: Floats, now: float) -> "BuildingForecast":
        """Corrected by each site's last reading of that load, which is NaN where there is none."""
        rows = np.flatnonzero(np.isfinite(read_kw) & (now - read_at < _REACH_SECONDS))
        if not len(rows):
            return self
        read_kw, read_at, count = read_kw[rows], read_at[rows], self.usual_kw.shape[1]
        first = int(np.clip((now - self.start) // QUARTER_SECONDS, 0, count - 1))
        stop = min(first + _REACH_SECONDS // QUARTER_SECONDS, count)
        then = ((read_at - self.start) // QUARTER_SECONDS).astype(np.int64).clip(0, count - 1)
        begins = np.maximum(self.start + QUARTER_SECONDS * np.arange(first, stop), now)
        kept = np.exp(-(begins - read_at[:, None]).clip(0) / _MEMORY_SECONDS)
        usual_kw, margin_kw = self.usual_kw.copy(), self.margin_kw.copy()
        usual_kw[rows, first:stop] += (read_kw - usual_kw[rows, then])[:, None] * kept
        margin_kw[rows, first:stop] *= np.sqrt(1 - (1 - _FRESH_SHARE**2) * kept**2)
        return BuildingForecast(self.start, usual_kw, margin_kw)


def _usual_day(by_day: Floats, weight: Floats) -> Floats:
    """The mean and the highest load, by site and time of day. NaN where none is known."""
    weights = np.isfinite(by_day) * weight[:, None]
    total = weights.sum(axis=1)
    mean_kw = (np.nan_to_num(by_day) * weights).sum(axis=1) / np.where(total > 0, total, np.nan)
    highest_kw = np.fmax.reduce(by_day, axis=1, initial=np.nan)
    near = [np.roll(highest_kw, shift, axis=1) for shift in range(-_NEIGHBOURS, _NEIGHBOURS + 1)]
    return np.array([mean_kw, np.fmax.reduce(near)])


def _any_time(past_kw: Floats) -> Floats:
    return np.array([np.nanmean(past_kw, axis=1), np.nanmax(past_kw, axis=1)])[:, :, None]
