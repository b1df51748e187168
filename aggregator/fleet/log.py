"""The charging log and the drivers' declarations, as arrays. Instants are UTC seconds."""

from dataclasses import dataclass, fields, replace
from enum import StrEnum
from typing import Self

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import DAY_SECONDS
from aggregator.fleet.vehicles import Fleet

LONGEST_SESSION_SECONDS = 60 * DAY_SECONDS


class Statement(StrEnum):
    """What a driver or operator can say about a span of time."""

    AWAY = "away"
    PLUGGED = "plugged"
    NEEDS = "needs"


@dataclass(frozen=True)
class _Rows:
    """Parallel arrays, where `vehicle` holds positions in a fleet."""

    vehicle: Ints

    def __len__(self) -> int:
        return len(self.vehicle)

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def of_vehicles(self, kept: Bools) -> Self:
        """The rows of the kept vehicles, renumbered as `Fleet.take(kept)` renumbers them."""
        rows = self.take(kept[self.vehicle])
        return replace(rows, vehicle=(np.cumsum(kept) - 1)[rows.vehicle])


@dataclass(frozen=True)
class Sessions(_Rows):
    """Plug-ins in order of vehicle and start. An open one has NaN for its end and its energy.

    Closed sessions of one vehicle never overlap. `energy_kwh` is net energy from the grid.
    """

    plug_in: Floats
    plug_out: Floats
    energy_kwh: Floats

    @property
    def is_open(self) -> Bools:
        return np.isnan(self.plug_out)


@dataclass(frozen=True)
class Declarations(_Rows):
    """Statements in the order they were made. `energy_kwh` is NaN unless one states a need."""

    statement: Names
    start: Floats
    end: Floats
    energy_kwh: Floats
    declared_at: Floats


@dataclass(frozen=True)
class FleetLog:
    """All that is on record about a fleet over some weeks.

    `fleet` is in order of id and holds only what was stated. `first_seen` is each vehicle's first
    plug-in ever, which may precede `sessions`, and `retired_at` is when it left the fleet. Both
    are infinite where none is on record.
    """

    fleet: Fleet
    first_seen: Floats
    retired_at: Floats
    sessions: Sessions
    declarations: Declarations

    def of_vehicles(self, kept: Bools) -> "FleetLog":
        return FleetLog(
            self.fleet.take(kept),
            self.first_seen[kept],
            self.retired_at[kept],
            self.sessions.of_vehicles(kept),
            self.declarations.of_vehicles(kept),
        )
