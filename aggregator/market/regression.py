"""What the price models share: a regression for each hour, and views across days and hours."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aggregator.arrays import Floats

_REWEIGHTINGS = 3


@dataclass(frozen=True)
class HourlyRegression:
    """Robust ridge regressions, one an hour, each drawn toward a fit that all hours share.

    The shared fit is what makes a few weeks enough. Residuals beyond `outlier` are weighted down
    as in Huber's loss. With `near_hours`, each hour also learns from those around it.
    """

    shared_ridge: float
    hourly_ridge: float
    outlier: float
    near_hours: float = 0

    def fitted(self, features: Floats, outcome: Floats, weight: Floats) -> Floats:
        """The fit to every row, those of no weight included. All is hours × days (× features)."""
        identity = np.eye(features.shape[2])
        shared_ridge, hourly_ridge = self.shared_ridge * identity, self.hourly_ridge * identity
        near = _nearness(self.near_hours) if self.near_hours else np.eye(24)
        trust = np.ones_like(weight)
        for _ in range(_REWEIGHTINGS):
            weighted = (features * (weight * trust)[..., None]).transpose(0, 2, 1)
            gram, moment = weighted @ features, weighted @ outcome[..., None]
            shared = np.linalg.solve(gram.sum(axis=0) + shared_ridge, moment.sum(axis=0))
            gram, moment = np.tensordot(near, gram, 1), np.tensordot(near, moment, 1)
            own = np.linalg.solve(gram + hourly_ridge, moment + hourly_ridge @ shared)
            fitted: Floats = (features @ own)[..., 0]
            trust = self.outlier / np.maximum(np.abs(outcome - fitted), self.outlier)
        return fitted


def smoothed(by_hour: Floats, hours: float) -> Floats:
    """Along the last axis, each hour's mean with those around it, weighted by a bell curve."""
    near = _nearness(hours)
    return np.asarray(by_hour @ (near / near.sum(axis=0)))


def trailing(values: Floats, days: int) -> Floats:
    """Along a new last axis, the `days` rows up to each row. The first stands for earlier ones."""
    padded = np.pad(values, ((days - 1, 0), (0, 0)), mode="edge")
    return sliding_window_view(padded, days, axis=0)


def _nearness(hours: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((np.arange(24)[:, None] - np.arange(24)) / hours) ** 2))
