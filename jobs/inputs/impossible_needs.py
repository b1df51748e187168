"""Pointing out declared needs that a charger, a battery, a site or the feeder cannot meet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import select
from sqlmodel import Session, col

from aggregator.arrays import Bools, Floats, Names
from aggregator.calendar import HOUR_SECONDS, from_seconds
from aggregator.fleet.congestion import congestions
from aggregator.fleet.declarations import added_needs, standing
from aggregator.fleet.log import Declarations, Statement
from aggregator.fleet.merging import meets
from aggregator.fleet.screening import session_faults, timeline
from aggregator.fleet.usage import mean_power_kw
from aggregator.fleet.vehicles import Fleet, stated_or
from db.access.columns import listed
from db.fleet.declarations import read_declarations
from db.fleet.session_rows import read_session_rows
from db.fleet.vehicles import read_vehicles
from db.tables.fleet import ChargingSession
from jobs.common.phrases import count
from jobs.inputs.rooms import sure_rooms
from jobs.settings import Settings
from jobs.settings.model_values import terms_of

_MOST_WARNINGS = 3
_NOTICEABLE_KWH = 0.05
# Needs that reach this far beyond the new ones may compete with those that compete with them.
_MARGIN = timedelta(days=1)
_POWER_LOOKBACK = timedelta(weeks=8)
_FORESEEN = timedelta(weeks=5)


def impossible_needs(
    session: Session, settings: Settings, ids: Names, new: Declarations
) -> list[str]:
    """Warnings about the stored needs that these declarations, also stored, have a part in."""
    if not len(new := new.take(~new.is_expectation)):
        return []
    since, until = from_seconds(new.start.min()), from_seconds(new.end.max())
    names, said = read_declarations(session, since - _MARGIN, until + _MARGIN)
    said = standing(said)
    needs = said.take(said.statement == Statement.NEEDS)
    if not len(needs):
        return []
    needs = needs.take(np.lexsort((needs.end, needs.vehicle)))
    vehicles = read_vehicles(session).of(names)
    charge_kw = _charge_kw(session, settings, vehicles.fleet, since)
    is_new = _are_touched(needs, replace(new, vehicle=np.searchsorted(names, ids)[new.vehicle]))
    check = _Check(settings, vehicles.fleet, charge_kw, needs, is_new)

    site, first = vehicles.site[needs.vehicle], from_seconds(needs.start.min())
    last = min(from_seconds(needs.end.max()), first + _FORESEEN)
    sites, connection = sure_rooms(session, settings, first, last, site)
    rooms_kw = dict(zip([*sites, ""], connection.import_kw, strict=True))
    shared = [
        warning
        for name in sorted(set(site[is_new]))
        for warning in check.behind(
            f"site {name!r}" if name else "the connection",
            rooms_kw[name],
            connection.start,
            site == name,
        )
    ]
    feeder_kw = np.array([terms_of(settings).feeder_kw])
    shared += check.behind("the feeder", feeder_kw, connection.start, np.ones(len(site), bool))
    return [*_shortened(list(check.of_vehicles())), *_shortened(shared)]


@dataclass(frozen=True)
class _Check:
    """Standing needs in order of vehicle and deadline. Only those that are new are spoken of."""

    settings: Settings
    fleet: Fleet
    charge_kw: Floats
    needs: Declarations
    is_new: Bools

    @property
    def charger_kwh(self) -> Floats:
        needs = self.needs
        return self.charge_kw[needs.vehicle] * (needs.end - needs.start) / HOUR_SECONDS

    @property
    def possible_kwh(self) -> Floats:
        most_kwh = np.fmin(self.charger_kwh, self.fleet.most_stated_kwh[self.needs.vehicle])
        return np.minimum(self.needs.energy_kwh, most_kwh)

    def of_vehicles(self) -> Iterator[str]:
        needs, fleet = self.needs, self.fleet
        possible_kwh, charger_kwh = self.possible_kwh, self.charger_kwh
        for row in np.flatnonzero(
            self.is_new & (needs.energy_kwh > possible_kwh + _NOTICEABLE_KWH)
        ):
            vehicle = needs.vehicle[row]
            assumed = " (assumed; state its charge_kw)" * int(np.isnan(fleet.charge_kw[vehicle]))
            why = f"at {_figure(self.charge_kw[vehicle])} kW{assumed}"
            if possible_kwh[row] < charger_kwh[row]:
                why = f"with its battery of {_figure(fleet.max_kwh[vehicle])} kWh"
            yield (
                f"{fleet.ids[vehicle]!r} cannot get {_figure(needs.energy_kwh[row])} kWh "
                f"{self._span(needs.start[row], needs.end[row])}: {why}, at most "
                f"{_figure(possible_kwh[row])} kWh are possible. The declaration is stored."
            )

    def behind(
        self, connection: str, room_kw: Floats, start: float, is_there: Bools
    ) -> Iterator[str]:
        """The room is by quarter-hour from `start`."""
        if np.isinf(room_kw).all():
            return
        needs, is_new = self.needs.take(is_there), self.is_new[is_there]
        is_steady = (room_kw == room_kw[0]).all()
        limit = f"the {_figure(room_kw[0])} kW of" if is_steady else "the changing room of"
        asked = added_needs(needs)
        possible = added_needs(replace(needs, energy_kwh=self.possible_kwh[is_there]))
        for rows, excess_kwh in congestions(
            possible, self.charge_kw[needs.vehicle], room_kw, start
        ):
            if is_new[rows].any() and excess_kwh > _NOTICEABLE_KWH:
                fitting_kwh = possible.energy_kwh[rows].sum() - excess_kwh
                yield (
                    f"The {_figure(asked.energy_kwh[rows].sum())} kWh declared for "
                    f"{count(len(set(needs.vehicle[rows])), 'vehicle')} "
                    f"{self._span(needs.start[rows].min(), needs.end[rows].max())} cannot be met: "
                    f"behind {limit} {connection}, at most "
                    f"{_figure(fitting_kwh)} kWh are possible. Raise the limit, or allow more time."
                )

    def _span(self, start: float, end: float) -> str:
        clock = self.settings.calendar.timezone
        since, until = (f"{from_seconds(at).astimezone(clock):%F %R}" for at in (start, end))
        return f"from {since} to {until}"


def _charge_kw(session: Session, settings: Settings, fleet: Fleet, until: datetime) -> Floats:
    """As stated, or else the default, raised to what the vehicle's log proves."""
    assumed_kw = np.full(len(fleet), settings.vehicle.charge_kw)
    if len(unstated := fleet.ids[np.isnan(fleet.charge_kw)]):
        names = select(listed(session, unstated.tolist()).c.value)
        theirs = col(ChargingSession.vehicle_id).in_(names)
        rows = read_session_rows(session, until - _POWER_LOOKBACK, until, theirs)
        sessions = rows.numbered_as(fleet.ids).sessions
        sessions = sessions.take(session_faults(sessions, fleet) == "")
        np.maximum.at(assumed_kw, sessions.vehicle, mean_power_kw(sessions))
    return stated_or(fleet.charge_kw, assumed_kw)


def _are_touched(needs: Declarations, new: Declarations) -> Bools:
    """Which needs meet a new declaration of their vehicle, or end where a new absence cut them."""
    start, end = timeline(new.spans)
    order, (since, until) = np.argsort(start), timeline(needs.spans)
    is_absence = (new.statement == Statement.AWAY)[order]
    return meets(since, until, start[order] - is_absence, end[order] + is_absence)


def _shortened(warnings: list[str]) -> list[str]:
    if len(warnings) <= _MOST_WARNINGS + 1:
        return warnings
    others = len(warnings) - _MOST_WARNINGS
    return [*warnings[:_MOST_WARNINGS], f"{others:,} more of that kind cannot be met either."]


def _figure(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0")
