"""HF's parameters from a vehicle's previous same weekdays."""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.fleet.usage import Usage


@dataclass(frozen=True)
class History:
    """Past days by week, vehicle and period, on the clock of the day to be bid.

    Where a week is not `known` for a vehicle, one of its known weeks stands in.
    """

    plugged: Floats
    driving_kwh: Floats
    known: Bools

    @property
    def available(self) -> Bools:
        """α: whether the vehicle was plugged in for at least half of the period."""
        return self.plugged >= 0.5

    def mean(self, by_week: Floats | Bools) -> Floats:
        """The mean over each vehicle's known weeks."""
        weeks = self.known.sum(axis=0).clip(1)
        mean: Floats = by_week.sum(axis=0, where=self.known[..., None]) / weeks[:, None]
        return mean

    def mean_day(self) -> Usage:
        return Usage(self.mean(self.plugged), self.mean(self.driving_kwh))


@dataclass(frozen=True)
class RobustParameters:
    """Each vehicle's uncertainty set, α̲, ᾱ and K, and its expected driving in a day, ξ."""

    sure: Bools
    possible: Bools
    available_periods: Ints
    driving_kwh: Floats


def estimate(history: History, k_offset_periods: int = 0) -> RobustParameters:
    """HF's parameters by (3), (4) and (5).

    K is the floor of the mean number of available periods, offset as far as the bounds allow.
    ᾱ marks the periods in which the vehicle was there in any week, and α̲ those of every week.
    """
    available = history.available
    sure, possible = available.min(axis=0), available.max(axis=0)
    seen = (available.sum(axis=2) * history.known).sum(axis=0)
    periods = seen // history.known.sum(axis=0).clip(1) + k_offset_periods
    return RobustParameters(
        sure,
        possible,
        available_periods=np.clip(periods, sure.sum(axis=1), possible.sum(axis=1)),
        driving_kwh=history.mean(history.driving_kwh).sum(axis=1),
    )
