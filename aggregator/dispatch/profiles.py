"""A session's limits over time, as a charger holds them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS

FREE = math.inf


@dataclass(frozen=True)
class Profile:
    """Each limit holds from its start, in UTC seconds, to the next. The last holds for good."""

    starts: Sequence[int] = (0,)
    limits_kw: Sequence[float] = (FREE,)

    @classmethod
    def of(cls, starts: Sequence[int], limits_kw: Sequence[float]) -> "Profile":
        """With no period that is empty, or that repeats the limit before it."""
        periods: list[tuple[int, float]] = []
        for start, end, kw in zip(starts, (*starts[1:], math.inf), limits_kw, strict=True):
            if start < end and not (periods and periods[-1][1] == kw):
                periods.append((start, kw))
        return cls([start for start, _ in periods], [kw for _, kw in periods])

    @classmethod
    def of_quarters(cls, start: int, quarter_kw: Floats) -> "Profile":
        starts = range(start, start + QUARTER_SECONDS * len(quarter_kw), QUARTER_SECONDS)
        return cls.of(starts, (quarter_kw.round(3) + 0.0).tolist())

    def at(self, moments: Floats) -> Floats:
        period = np.searchsorted(self.starts, moments, "right") - 1
        return np.append(self.limits_kw, FREE)[period]

    def stretches(self, since: float, until: float) -> Iterator[tuple[float, float, float]]:
        """The start, end and limit of each period, cut to that span."""
        ends = (*self.starts[1:], math.inf)
        for start, end, limit_kw in zip(self.starts, ends, self.limits_kw, strict=True):
            if max(start, since) < min(end, until):
                yield max(start, since), min(end, until), limit_kw

    def replaced(self, moment: int, other: "Profile") -> "Profile":
        """What held over time, if the other took this one's place at that moment."""
        kept, first = bisect_left(self.starts, moment), bisect_right(other.starts, moment) or 1
        return Profile(
            [*self.starts[:kept], moment, *other.starts[first:]],
            [*self.limits_kw[:kept], *other.limits_kw[first - 1 :]],
        )

    def shortened(self, periods: int) -> "Profile":
        """In at most so many periods, and nowhere higher, so that its site keeps its limit."""
        if len(self.starts) <= periods:
            return self
        last_kw = min(self.limits_kw[periods - 1 :])
        return Profile.of(self.starts[:periods], [*self.limits_kw[: periods - 1], last_kw])


class Profiles(NamedTuple):
    """Many profiles, with a row each. Those with fewer periods end in ones that never start."""

    starts: Floats
    limits_kw: Floats

    @classmethod
    def of(cls, profiles: Sequence[Profile]) -> "Profiles":
        periods = np.array([len(each.starts) for each in profiles], dtype=np.int64)
        is_used = np.arange(periods.max(initial=1)) < periods[:, None]
        starts, limits_kw = np.full((2, *is_used.shape), np.inf)
        starts[is_used] = [start for each in profiles for start in each.starts]
        limits_kw[is_used] = [kw for each in profiles for kw in each.limits_kw]
        return cls(starts, limits_kw)

    def at(self, moments: Floats) -> Floats:
        """Each one's limit at its own moment, or its first if that is before it begins."""
        period = (self.starts[:, 1:] <= moments[:, None]).sum(axis=1)
        return np.asarray(self.limits_kw[np.arange(len(period)), period])

    def energy_kwh(self, edges: Floats) -> Floats:
        """By profile, what its finite limits add up to in each span between its own moments."""
        ends = np.c_[self.starts[:, 1:], np.full(len(edges), np.inf)]
        energy_kwh = np.zeros((len(edges), edges.shape[1] - 1))
        for start, end, limit_kw in zip(self.starts.T, ends.T, self.limits_kw.T, strict=True):
            seconds = np.diff(np.minimum(np.maximum(edges.T, start), end).T.clip(max=edges[:, -1:]))
            energy_kwh += limit_kw[:, None] * seconds / HOUR_SECONDS
        return energy_kwh

    def highest_kw(self, edges: Floats) -> Floats:
        """By profile, the highest limit in each span between those moments."""
        highest_kw = np.repeat(self.limits_kw[:, :1], len(edges) - 1, axis=1)
        for starts, limits_kw in zip(self.starts.T[1:, :, None], self.limits_kw.T[1:], strict=True):
            highest_kw[starts <= edges[:-1]] = -np.inf
            np.maximum(highest_kw, limits_kw[:, None], out=highest_kw, where=starts < edges[1:])
        return highest_kw
