"""What is known of the drivers, and of each stay when it begins."""

from dataclasses import dataclass, fields, replace

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS
from aggregator.dispatch.abilities import Abilities
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.sites import SitePlan
from aggregator.estimation.credibility import Credibility
from aggregator.estimation.stays import Habits
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.log import Declarations, Sessions
from aggregator.fleet.vehicles import Fleet
from aggregator.model.terms import Policy


@dataclass(frozen=True)
class Stays:
    """Plug-ins as the dispatcher sees them. What the driver or the car has not stated is NaN."""

    vehicle: Ints
    site: Ints
    plug_in: Floats
    charge_kw: Floats
    stated_out: Floats
    stated_kwh: Floats

    def __len__(self) -> int:
        return len(self.vehicle)

    def take(self, rows: Ints | Bools) -> "Stays":
        return Stays(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Drivers:
    """By vehicle, but for the connection, which is by site."""

    fleet: Fleet
    ready_by: Floats
    habits: Habits
    declarations: Declarations
    connection: Connection
    policy: Policy
    # None while no driver has said what they expect.
    credibility: Credibility | None = None
    # None with no tariff and no building.
    sites: SitePlan | None = None

    @classmethod
    def learned(
        cls,
        past: TrainingDays,
        declarations: Declarations,
        policy: Policy,
        feeder_kw: float = np.inf,
    ) -> "Drivers":
        log = past.record
        habits = Habits.learned(log.fleet, log.sessions, past.drivers_calendar)
        connection = Connection.of(log.sites.limit_kw, feeder_kw)
        credibility = None
        if len(log.expectations):
            credibility = Credibility.learned(len(log.fleet), log.sessions, log.expectations)
        return cls(log.fleet, log.ready_by, habits, declarations, connection, policy, credibility)

    def at_sites(self, plan: SitePlan) -> "Drivers":
        return replace(self, connection=plan.usual.connection, sites=plan)

    @property
    def limit_kw(self) -> Floats:
        """Each site's stated limit, and an infinite one for `NO_SITE`."""
        return (self.sites.stated if self.sites else self.connection).import_kw[:, 0]

    def can_charge(self, vehicle: Ints, site: Ints) -> Bools:
        """Whether each of those vehicles could draw at all at that site, if it were alone there."""
        abilities = Abilities.of(self.fleet.take(vehicle), self.policy.chargers)
        return abilities.can_charge(self.connection.widest_kw(site))

    def stays(self, ended: Sessions, site: Ints, charge_kw: Floats) -> Stays:
        """Logged sessions, less all that was not known at plug-in. A V2G car reports its charge."""
        assume, can_discharge = self.policy.assume, self.fleet.discharge_kw[ended.vehicle] > 0
        stated_out = np.where(assume == "nothing", np.nan, ended.plug_out)
        is_stated = can_discharge | (assume == "departure_and_need")
        stated_kwh = np.where(is_stated, ended.energy_kwh, np.nan)
        return Stays(ended.vehicle, site, ended.plug_in, charge_kw, stated_out, stated_kwh)

    def foreseen_stays(self, ended: Sessions, site: Ints, charge_kw: Floats) -> Stays:
        """`stays` that are yet to come, with what their drivers can be counted on to say."""
        stays, trust = self.stays(ended, site, charge_kw), self.credibility
        if trust is None:
            return stays
        out = np.where(trust.tells_departure[ended.vehicle], ended.plug_out, stays.stated_out)
        kwh = np.where(trust.tells_energy[ended.vehicle], ended.energy_kwh, stays.stated_kwh)
        return replace(stays, stated_out=out, stated_kwh=kwh)

    def first_limit(self, plug_in: Floats) -> Floats:
        """When cars that came at those times stop charging at once: always on a whole minute."""
        minutes = self.policy.first_limit_minutes
        return np.round(plug_in / 60 + minutes) * 60 if minutes else plug_in

    def concluded(self, sessions: Sessions, moment: float) -> Sessions:
        """With the usual end and energy for each that is still open at `moment`, and no sales."""
        plug_out, energy_kwh = sessions.plug_out.copy(), sessions.energy_kwh.clip(0)
        rows = np.flatnonzero(sessions.is_open)
        vehicle, plug_in = sessions.vehicle[rows], sessions.plug_in[rows]
        plug_out[rows] = self.habits.departure(vehicle, plug_in, moment, 0.5)
        room_kwh = self.fleet.charge_kw[vehicle] * (plug_out[rows] - plug_in) / HOUR_SECONDS
        energy_kwh[rows] = np.minimum(self.habits.mean_kwh(vehicle), room_kwh)
        return Sessions(sessions.vehicle, sessions.plug_in, plug_out, energy_kwh)

    def ready_at(self, vehicle: Ints, plug_in: Floats) -> Floats:
        """The first time after each plug-in at which its vehicle is to be ready, or NaN."""
        calendar, ready_by = self.habits.calendar, self.ready_by[vehicle]
        moment, is_set = np.full(len(vehicle), np.nan), np.isfinite(ready_by)
        wall = calendar.on_wall(plug_in[is_set])
        moment[is_set] = calendar.from_wall(wall + (ready_by[is_set] - wall - 1) % DAY_SECONDS + 1)
        return moment
