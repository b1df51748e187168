"""Quarter-hours on the fleet's clock, which is the one that network tariffs go by."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import DAY_SECONDS, QUARTER_SECONDS, Calendar

Dates = NDArray[np.datetime64]


@dataclass(frozen=True)
class Quarters:
    """So many quarter-hours in a row. `start` is a whole hour, in UTC seconds."""

    calendar: Calendar
    start: float
    count: int

    @classmethod
    def between(cls, calendar: Calendar, start: float, end: float) -> "Quarters":
        return cls(calendar, start, round((end - start) / QUARTER_SECONDS))

    def as_if_on(self, day: np.datetime64) -> "Quarters":
        """With their own hours and weekdays, but that day's season and tariffs."""
        dated = replace(self)
        vars(dated).update(is_working_day=self.is_working_day, day=np.full(self.count, day))
        return dated

    @property
    def edges(self) -> Floats:
        return self.start + QUARTER_SECONDS * np.arange(self.count + 1.0)

    @cached_property
    def day(self) -> Dates:
        return (self._wall // DAY_SECONDS).astype("datetime64[D]")

    @property
    def minute(self) -> Ints:
        """Of the day, at which each begins."""
        return self._wall % DAY_SECONDS // 60

    @cached_property
    def is_working_day(self) -> Bools:
        """Monday to Friday but for public holidays, whenever the drivers work."""
        days, row = np.unique(self.day, return_inverse=True)
        is_holiday = np.array([self.calendar.is_holiday(day) for day in days.tolist()], dtype=bool)
        return np.asarray(np.is_busday(days) & ~is_holiday)[row]

    @cached_property
    def _wall(self) -> Ints:
        return self.calendar.on_wall(self.edges[:-1]).astype(np.int64)
