"""What the declarations say about each stay at a given moment. A statement only adds.

Every need is a floor on the session's energy, and stays owed after its deadline.
"""

from typing import Any, NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import QUARTER_SECONDS
from aggregator.fleet.declarations import replaced_at, standing_over_time
from aggregator.fleet.log import Declarations, Statement


class Presence(NamedTuple):
    """By stay, in quarter-hours, and NaN where nothing is declared."""

    plugged_until: Floats
    away_from: Floats
    # The last deadline of the needs whose span is under way.
    needed_by: Floats


class Needs(NamedTuple):
    """By stay: the largest need, and the unmet one that has to be begun first, or 0 and never."""

    floor_kwh: Floats
    first_kwh: Floats
    due: Floats


class Expected(NamedTuple):
    """By stay, the driver's latest `expects`: its span and energy, or NaN."""

    since: Floats
    leaves: Floats
    energy_kwh: Floats


class Promises:
    """Each stay paired with each declaration of its vehicle that had not ended when it began.

    Times are quarter-hours from `start`.
    """

    def __init__(self, said: Declarations, vehicle: Ints, plug_in: Floats, start: float) -> None:
        said = said.take(np.isin(said.vehicle, vehicle))
        words = said.take(said.is_expectation)
        said, stood_from, stood_until = standing_over_time(said)
        said = Declarations.joined([said, words])
        stood_from = np.r_[stood_from, words.declared_at]
        stood_until = np.r_[stood_until, replaced_at(words)]
        order = np.argsort(said.vehicle, kind="stable")
        first, stop = (np.searchsorted(said.vehicle[order], vehicle, s) for s in ("left", "right"))
        stay = np.repeat(np.arange(len(first)), stop - first)
        index = order[np.arange(len(stay)) + (stop - np.cumsum(stop - first))[stay]]
        is_current = said.end[index] > plug_in[stay]
        self._stays, self._stay, index = len(vehicle), stay[is_current], index[is_current]
        self._came, self._start, self._end, self._made, self._replaced = (
            (each - start) / QUARTER_SECONDS
            for each in (
                plug_in[self._stay],
                said.start[index],
                said.end[index],
                stood_from[index],
                stood_until[index],
            )
        )
        self._kwh = said.energy_kwh[index]
        self._is = {kind: (said.statement == kind)[index] for kind in Statement}
        self._is_expectation = said.is_expectation[index]
        self.has_expectations = bool(self._is_expectation.any())

    def __bool__(self) -> bool:
        return bool(len(self._stay))

    def presence(self, rows: Ints, now: Floats) -> Presence:
        if not self:
            return Presence._make(np.full((3, len(rows)), np.nan))
        moment = self._paired(rows, now)
        holds = self._holds(moment) & (moment < self._end)
        is_on = holds & (self._start <= moment)
        is_leaving = holds & self._is[Statement.AWAY] & (self._came < self._start)
        return Presence(
            self._best(np.fmax, self._end, is_on & self._is[Statement.PLUGGED], np.nan)[rows],
            self._best(np.fmin, self._start, is_leaving, np.nan)[rows],
            self._best(np.fmax, self._end, is_on & self._is[Statement.NEEDS], np.nan)[rows],
        )

    def needs(
        self, rows: Ints, now: Floats, taken_kwh: Floats, pace_kwh: Floats, leaves: Floats
    ) -> Needs:
        """One whose span begins after the car `leaves` is for its next stay."""
        moment, taken, pace, left = (
            self._paired(rows, each) for each in (now, taken_kwh, pace_kwh, leaves)
        )
        counts = self._holds(moment) & self._is[Statement.NEEDS] & (self._start < left)
        is_unmet = counts & (self._kwh > taken + 1e-9)
        begin_by = self._end - self._kwh / pace
        is_first = begin_by == self._best(np.minimum, begin_by, is_unmet, np.inf)[self._stay]
        first = self._best(np.maximum, np.arange(len(moment)), is_unmet & is_first, -1)[rows]
        return Needs(
            self._best(np.maximum, self._kwh, counts, 0.0)[rows],
            np.r_[self._kwh, 0.0][first],
            np.r_[self._end, np.inf][first],
        )

    def expected(self, rows: Ints, now: Floats) -> Expected:
        """The last word counts from the start of its span, and still when its time has passed."""
        moment = self._paired(rows, now)
        counts = self._holds(moment) & self._is_expectation & (self._start <= moment)
        last = self._best(np.maximum, np.arange(len(moment)), counts, -1)[rows]
        columns = np.maximum(self._came, self._start), self._end, self._kwh
        stated = np.where(self._is[Statement.EXPECTS], columns, np.nan)
        return Expected._make(np.c_[stated, np.full(3, np.nan)][:, last])

    def _holds(self, moment: Floats) -> Bools:
        return np.asarray((self._made <= moment) & (moment < self._replaced))

    def _paired(self, rows: Ints, values: Floats) -> Floats:
        """Those stays' values for each pair, and NaN for the pairs of all other stays."""
        by_stay = np.full(self._stays, np.nan)
        by_stay[rows] = values
        return np.asarray(by_stay[self._stay])

    def _best(self, pick: np.ufunc, values: Floats | Ints, chosen: Bools, none: float) -> Any:
        best = np.full(self._stays, none)
        pick.at(best, self._stay[chosen], values[chosen])
        return best
