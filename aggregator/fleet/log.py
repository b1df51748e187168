"""The charging log and the drivers' declarations, as arrays. Instants are UTC seconds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import Any, Self

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import DAY_SECONDS
from aggregator.fleet.vehicles import Fleet

LONGEST_SESSION_SECONDS = 60 * DAY_SECONDS
NO_SITE = -1


class Statement(StrEnum):
    """What a driver or operator can say about a span of time."""

    AWAY = "away"
    PLUGGED = "plugged"
    NEEDS = "needs"
    # A driver's own word on the departure and perhaps the energy, which may be wrong.
    EXPECTS = "expects"
    # Takes that word back. Both are kept, since how they held is learned.
    WITHDRAWS = "withdraws"


@dataclass(frozen=True)
class _Rows:
    """Parallel arrays, where `vehicle` holds positions in a fleet."""

    vehicle: Ints

    def __len__(self) -> int:
        return len(self.vehicle)

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = ([getattr(part, each.name) for part in parts] for each in fields(cls))
        return cls(*map(np.concatenate, columns))

    def of_vehicles(self, kept: Bools) -> Self:
        """The rows of the kept vehicles, renumbered as `Fleet.take(kept)` renumbers them."""
        rows = self.take(kept[self.vehicle])
        return replace(rows, vehicle=(np.cumsum(kept) - 1)[rows.vehicle])


@dataclass(frozen=True)
class Sessions(_Rows):
    """Plug-ins in order of vehicle and start. An open one has NaN for its end and its energy.

    Closed sessions of one vehicle never overlap. `energy_kwh` is net energy from the grid.
    `was_full` is 1 if the car left full, 0 if it would have taken more, and NaN if nobody knows.
    """

    plug_in: Floats
    plug_out: Floats
    energy_kwh: Floats
    was_full: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if len(self.was_full) != len(self.plug_in):
            object.__setattr__(self, "was_full", np.full(len(self.plug_in), np.nan))

    @classmethod
    def none(cls) -> "Sessions":
        return cls(np.empty(0, dtype=np.int64), *np.empty((3, 0)))

    @property
    def is_open(self) -> Bools:
        return np.isnan(self.plug_out)

    @property
    def is_cut_short(self) -> Bools:
        """Which sessions have ended and needed at least their energy, rather than just that."""
        return np.asarray((self.was_full == 0) & ~self.is_open)


@dataclass(frozen=True)
class Declarations(_Rows):
    """Statements in the order they were made. `energy_kwh` is NaN unless one states it."""

    statement: Names
    start: Floats
    end: Floats
    energy_kwh: Floats
    declared_at: Floats

    @property
    def spans(self) -> Sessions:
        return Sessions(self.vehicle, self.start, self.end, self.energy_kwh)

    @property
    def is_expectation(self) -> Bools:
        """Which are an `expects` or its withdrawal. These neither replace nor join the others."""
        statement = self.statement
        return np.asarray((statement == Statement.EXPECTS) | (statement == Statement.WITHDRAWS))


@dataclass(frozen=True)
class Visits(_Rows):
    """The sessions that name a site of their own, in order of vehicle and start."""

    plug_in: Floats
    site: Ints


@dataclass(frozen=True)
class Sites:
    """Grid connections in order of name. `limit_kw` is infinite where none is stated.

    `home` is each vehicle's site. It and `visits` hold positions in `names`, or `NO_SITE`.
    """

    names: Names
    limit_kw: Floats
    home: Ints
    visits: Visits

    @classmethod
    def none(cls, vehicles: int) -> "Sites":
        nobody = np.empty(0, dtype=np.int64)
        visits = Visits(nobody, np.empty(0), nobody)
        return cls(np.empty(0, dtype=object), np.empty(0), np.full(vehicles, NO_SITE), visits)

    def of(self, sessions: Sessions) -> Ints:
        """Where each session took place."""
        site = self.home[sessions.vehicle]
        if len(self.visits):
            named, asked = (
                (rows.vehicle << 32) + rows.plug_in.astype(np.int64)
                for rows in (self.visits, sessions)
            )
            row = np.searchsorted(named, asked).clip(max=len(named) - 1)
            site = np.where(named[row] == asked, self.visits.site[row], site)
        return site

    def of_vehicles(self, kept: Bools) -> "Sites":
        return replace(self, home=self.home[kept], visits=self.visits.of_vehicles(kept))

    def of_sessions(self, sessions: Sessions) -> "Sites":
        """With no trace of any other session."""
        site = self.of(sessions)
        visits = Visits(sessions.vehicle, sessions.plug_in, site)
        return replace(self, visits=visits.take(site != self.home[sessions.vehicle]))


@dataclass(frozen=True)
class FleetLog:
    """All that is on record about a fleet over some weeks.

    `fleet` is in order of id and holds only what was stated. `first_seen` is each vehicle's first
    plug-in ever, which may precede `sessions`, and `retired_at` is when it left the fleet. Both
    are infinite where none is on record. `ready_by` is seconds after the drivers' midnight, or NaN.
    """

    fleet: Fleet
    first_seen: Floats
    retired_at: Floats
    sessions: Sessions
    declarations: Declarations
    sites: Sites = field(default_factory=lambda: Sites.none(0))
    ready_by: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.sites.home):
            object.__setattr__(self, "sites", Sites.none(len(self.fleet)))
        if not len(self.ready_by):
            object.__setattr__(self, "ready_by", np.full(len(self.fleet), np.nan))

    def including(self, ids: Names) -> "FleetLog":
        """With those vehicles too. Nothing is stated of one that was not on record."""
        if not (new := set(ids).difference(self.fleet.ids)):
            return self
        everyone = np.array(sorted([*self.fleet.ids, *new]), dtype=object)
        rows = np.searchsorted(everyone, self.fleet.ids)

        def widened(values: Any, unstated: float) -> Any:
            column = np.full(len(everyone), unstated, dtype=values.dtype)
            column[rows] = values
            return column

        sessions, said, visits = self.sessions, self.declarations, self.sites.visits
        return FleetLog(
            Fleet(everyone, *(widened(each, np.nan) for each in [*vars(self.fleet).values()][1:])),
            widened(self.first_seen, np.inf),
            widened(self.retired_at, np.inf),
            replace(sessions, vehicle=rows[sessions.vehicle]),
            replace(said, vehicle=rows[said.vehicle]),
            replace(
                self.sites,
                home=widened(self.sites.home, NO_SITE),
                visits=replace(visits, vehicle=rows[visits.vehicle]),
            ),
            widened(self.ready_by, np.nan),
        )

    def of_vehicles(self, kept: Bools) -> "FleetLog":
        return FleetLog(
            self.fleet.take(kept),
            self.first_seen[kept],
            self.retired_at[kept],
            self.sessions.of_vehicles(kept),
            self.declarations.of_vehicles(kept),
            self.sites.of_vehicles(kept),
            self.ready_by[kept],
        )
