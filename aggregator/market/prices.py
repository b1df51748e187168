"""Prices over time, at whatever resolution they were published."""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class PriceSeries:
    """Intervals in order of their start (UTC seconds). They may leave gaps but never overlap."""

    start: Ints
    minutes: Ints
    eur_per_mwh: Floats

    def __len__(self) -> int:
        return len(self.start)

    @property
    def end(self) -> Ints:
        return self.start + 60 * self.minutes

    def between(self, since: int, until: int) -> "PriceSeries":
        """The intervals that start in [since, until)."""
        return self.take(slice(*np.searchsorted(self.start, [since, until])))

    def take(self, rows: Bools | slice) -> "PriceSeries":
        return PriceSeries(self.start[rows], self.minutes[rows], self.eur_per_mwh[rows])

    def mean_between(self, edges: Ints) -> Floats:
        """The time-weighted price between consecutive edges; NaN where any of it is missing."""
        means = np.full(len(edges) - 1, np.nan)
        if not len(self):
            return means
        cuts = np.union1d(edges, np.concatenate([self.start, self.end]).clip(edges[0], edges[-1]))
        interval = np.searchsorted(self.start, cuts[:-1], side="right") - 1
        covered = (interval >= 0) & (cuts[:-1] < self.end[interval])
        period = np.searchsorted(edges, cuts[:-1], side="right") - 1
        weight = np.diff(cuts) / np.diff(edges)[period]
        pieces = np.where(covered, self.eur_per_mwh[interval], np.nan) * weight
        means[:] = np.bincount(period, pieces, len(means))
        return means


@dataclass(frozen=True)
class ImbalancePrices:
    """What a party is paid for being long, and what it pays for being short."""

    long: PriceSeries
    short: PriceSeries
