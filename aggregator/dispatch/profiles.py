"""A session's limits over time, as a charger holds them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import QUARTER_SECONDS

FREE = math.inf


@dataclass(frozen=True)
class Profile:
    """Each limit holds from its start, in UTC seconds, to the next. The last holds for good."""

    starts: Sequence[int] = (0,)
    limits_kw: Sequence[float] = (FREE,)

    @classmethod
    def of_quarters(cls, start: int, quarter_kw: Floats) -> "Profile":
        changes = np.flatnonzero(np.r_[True, quarter_kw[1:] != quarter_kw[:-1]])
        starts = start + QUARTER_SECONDS * changes
        return cls(starts.tolist(), (quarter_kw[changes].round(3) + 0.0).tolist())

    def at(self, moments: Floats) -> Floats:
        period = np.searchsorted(self.starts, moments, "right") - 1
        return np.append(self.limits_kw, FREE)[period]

    def stretches(self, since: float, until: float) -> Iterator[tuple[float, float, float]]:
        """The start, end and limit of each period, cut to that span."""
        ends = (*self.starts[1:], math.inf)
        for start, end, limit_kw in zip(self.starts, ends, self.limits_kw, strict=True):
            if max(start, since) < min(end, until):
                yield max(start, since), min(end, until), limit_kw
