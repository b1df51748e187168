"""The operator's statements that the fleet, or one site, will grow, shrink or close."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from math import prod

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.fleet.log import Declarations, Statement


@dataclass(frozen=True)
class FleetChange:
    """On these delivery days the fleet is `scale` times its usual size. Zero closes it.

    With no `last` day the change is for good, and with no `site` it is about the whole fleet.
    """

    first: date
    last: date | None
    scale: float
    site: str | None = None

    def covers(self, day: date) -> bool:
        return self.first <= day <= (self.last or date.max)

    def __str__(self) -> str:
        who = f"Site {self.site!r}" if self.site else "The fleet"
        what = f"{self.scale:g} times its usual size" if self.scale else "closed"
        return f"{who} is {what} from {self.first} {f'to {self.last}' if self.last else 'on'}"


def stated_size(changes: Iterable[FleetChange], day: date) -> float:
    """Of the whole fleet on that day, as a multiple of the usual."""
    return prod(change.scale for change in changes if change.covers(day) and not change.site)


def away(vehicles: Ints, start: Floats | float, end: float) -> Declarations:
    """A closure or a retirement, as declarations that have always stood."""
    statement, each = np.full(len(vehicles), Statement.AWAY.value, object), np.ones(len(vehicles))
    return Declarations(vehicles, statement, start * each, end * each, np.nan * each, 0 * each)


def joined(earlier: Declarations, later: Declarations) -> Declarations:
    return Declarations.joined([earlier, later])
