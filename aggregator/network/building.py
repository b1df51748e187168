"""Forecasting what else draws through a site's connection: its building, less its solar power."""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.network.quarters import Quarters

_QUARTERS_A_DAY = 96
_HALF_LIFE_DAYS = 10.0
# The highest load is looked for so many quarter-hours to either side.
_NEIGHBOURS = 2
_MARGIN_FACTOR = 1.2
# A reading's difference from the usual load falls to 1/e in this time.
_MEMORY_SECONDS = 1.5 * HOUR_SECONDS
# A reading says nothing of a time that is this much later.
_REACH_SECONDS = 8 * HOUR_SECONDS
# What is left of the margin at the moment of a reading.
_FRESH_SHARE = 0.25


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
        surprise_kw = (read_kw - usual_kw[rows, then])[:, None]
        # A load that the past has never shown may well last.
        unheard_of_kw = (surprise_kw - margin_kw[rows, then, None]).clip(0)
        usual_kw[rows, first:stop] += surprise_kw * kept
        margin_kw[rows, first:stop] *= np.sqrt(1 - (1 - _FRESH_SHARE**2) * kept**2)
        margin_kw[rows, first:stop] += unheard_of_kw * (1 - kept)
        return BuildingForecast(self.start, usual_kw, margin_kw)


def steadiest_kw(least_kw: Floats, most_kw: Floats, starts_anew: Bools) -> Floats:
    """By site and quarter-hour, a load between those bounds that changes only when it must.

    So the building is neither blamed nor credited for what the cars may have drawn.
    """
    load_kw = least_kw.copy()
    is_open = (most_kw > least_kw).any(axis=0) & ~starts_anew
    for at in np.flatnonzero(is_open[1:]) + 1:
        load_kw[:, at] = np.minimum(np.fmax(load_kw[:, at - 1], least_kw[:, at]), most_kw[:, at])
    return load_kw


def _usual_day(by_day: Floats, weight: Floats) -> Floats:
    """The mean and the highest load, by site and time of day. NaN where none is known."""
    weights = np.isfinite(by_day) * weight[:, None]
    total = weights.sum(axis=1)
    mean_kw = (np.nan_to_num(by_day) * weights).sum(axis=1) / np.where(total > 0, total, np.nan)
    highest_kw = np.fmax.reduce(by_day, axis=1, initial=np.nan)
    near = [np.roll(highest_kw, shift, axis=1) for shift in range(-_NEIGHBOURS, _NEIGHBOURS + 1)]
    # A few days say little of when the highest load comes.
    near_kw, days = np.fmax.reduce(near), np.isfinite(by_day).sum(axis=1).clip(1)
    ever_kw = np.fmax.reduce(highest_kw, axis=1, keepdims=True)
    return np.array([mean_kw, near_kw + (ever_kw - near_kw) / days**2])


def _any_time(past_kw: Floats) -> Floats:
    return np.array([np.nanmean(past_kw, axis=1), np.nanmax(past_kw, axis=1)])[:, :, None]
