"""The fleet's log as a whole. Its tables may have been written by others, so rows are checked."""

import logging
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import exists, func, select
from sqlmodel import Session, col

from aggregator.arrays import Floats, Ints, Names
from aggregator.calendar import from_seconds, to_seconds
from aggregator.fleet.log import NO_SITE, FleetLog, Sessions, Sites, Visits
from aggregator.fleet.needs import MEMORY_SECONDS, starved_vehicles
from aggregator.fleet.screening import EARLIEST
from aggregator.fleet.vehicles import Fleet
from db.access.columns import TEXT_MARGIN, Seconds, as_floats, is_empty, listed
from db.fleet.declarations import read_declarations, store_declarations
from db.fleet.session_rows import SessionRows, read_session_rows
from db.fleet.sessions import sound_rows, store_sessions, undated_rows
from db.fleet.sites import read_site_limits, store_sites
from db.fleet.vehicles import read_vehicles, store_vehicles
from db.tables.fleet import ChargingSession, Vehicle

logger = logging.getLogger(__name__)

_PLUG_IN, _PLUG_OUT = col(ChargingSession.plug_in), col(ChargingSession.plug_out)


def read_log(session: Session, since: datetime, until: datetime) -> FleetLog:
    """The sessions and declarations that overlap [since, until), and every vehicle.

    Faulty rows are left out with a warning. A first plug-in from `until` on is not seen. A
    vehicle that has long been leaving short comes with earlier sessions too, to show its need.
    """
    if warning := undated_rows(session):
        logger.warning("%s", warning)
    vehicles = read_vehicles(session)
    rows = read_session_rows(session, since, until)
    declared_ids, declarations = read_declarations(session, since, until)
    ids = np.array(sorted({*vehicles.ids, *rows.ids, *declared_ids}), dtype=object)
    stated = vehicles.of(ids)
    rows = rows.numbered_as(ids)
    rows = rows.take(sound_rows(rows.sessions, stated.fleet))
    sessions = rows.sessions
    if len(starved := starved_vehicles(sessions)):
        sessions = Sessions.joined([_before(session, stated.fleet, starved, since), sessions])
        sessions = sessions.take(np.argsort(sessions.vehicle, kind="stable"))
    declarers = np.searchsorted(ids, declared_ids)[declarations.vehicle]
    first_seen = _first_seen_before(session, ids, since)
    np.minimum.at(first_seen, sessions.vehicle, sessions.plug_in)
    declarations = replace(declarations, vehicle=declarers)
    sites = _sites(read_site_limits(session), stated.site, rows)
    log = FleetLog(
        stated.fleet, first_seen, stated.retired_at, sessions, declarations, sites, stated.ready_by
    )
    on_record = np.zeros(len(ids), dtype=bool)
    for positions in (np.searchsorted(ids, vehicles.ids), sessions.vehicle, declarers):
        on_record[positions] = True
    return log if on_record.all() else log.of_vehicles(on_record)


def store_log(session: Session, log: FleetLog) -> None:
    """Store the sites, vehicles, sessions and declarations of a log that is known to be sound."""
    sites = log.sites
    names = np.append(sites.names, "")
    site = sites.of(log.sessions)
    visited = np.where(site == sites.home[log.sessions.vehicle], "", names[site])
    store_sites(session, dict(zip(sites.names, sites.limit_kw, strict=True)))
    store_vehicles(
        session, log.fleet, log.retired_at, site=names[sites.home], ready_by=log.ready_by
    )
    store_sessions(session, log.fleet.ids, log.sessions, sites=visited)
    store_declarations(session, log.fleet.ids, log.declarations)


def last_event(session: Session, until: datetime) -> datetime | None:
    """The latest plug-in or plug-out at or before `until`."""
    latest = 0.0
    for time in (_PLUG_IN, _PLUG_OUT):
        # Text order is only roughly the order of time, so compare all that lie near the last.
        surely_before = select(Seconds(time)).where(time < until - TEXT_MARGIN, Seconds(time) > 0)
        near = session.scalar(surely_before.order_by(time.desc()).limit(1)) or EARLIEST
        query = select(func.max(Seconds(time))).where(
            time.between(from_seconds(max(near, EARLIEST)) - TEXT_MARGIN, until + TEXT_MARGIN),
            Seconds(time) <= to_seconds(until),
        )
        latest = max(latest, session.scalar(query) or 0)
    return from_seconds(latest) if latest >= EARLIEST else None


def _before(session: Session, fleet: Fleet, vehicles: Ints, since: datetime) -> Sessions:
    """Those vehicles' sessions that had ended by then, as far back as needs are remembered."""
    names = select(listed(session, fleet.ids[vehicles].tolist()).c.value)
    first = since - timedelta(seconds=MEMORY_SECONDS)
    rows = read_session_rows(session, first, since, col(ChargingSession.vehicle_id).in_(names))
    found = rows.numbered_as(fleet.ids).sessions
    found = found.take(found.plug_out <= to_seconds(since))
    return found.take(sound_rows(found, fleet))


def _sites(limits: dict[str, float], home: Names, rows: SessionRows) -> Sites:
    used = np.bincount(rows.site, minlength=len(rows.site_names)) > 0
    names = sorted({*limits, *home, *rows.site_names[used]} - {""})
    if not names:
        return Sites.none(len(home))
    position = {name: row for row, name in enumerate(names)}
    homes, visited = (
        np.array([position.get(name, NO_SITE) for name in each], dtype=np.int64)
        for each in (home, rows.site_names)
    )
    visits = Visits(rows.sessions.vehicle, rows.sessions.plug_in, visited[rows.site])
    away = (visits.site != NO_SITE) & (visits.site != homes[visits.vehicle])
    limit_kw = np.array([limits.get(name, np.inf) for name in names])
    return Sites(np.array(names, dtype=object), limit_kw, homes, visits.take(away))


def _first_seen_before(session: Session, ids: Names, since: datetime) -> Floats:
    """One look into the index for each vehicle, however long the history is."""
    names = listed(session, ids.tolist())
    discharges = exists().where(
        col(Vehicle.vehicle_id) == ChargingSession.vehicle_id, col(Vehicle.discharge_kw) > 0
    )
    energy_kwh = col(ChargingSession.energy_kwh)
    ended_soundly = (Seconds(_PLUG_OUT) > Seconds(_PLUG_IN)) & (
        (energy_kwh >= 0) | ((energy_kwh < 0) & discharges)
    )
    first = (
        select(Seconds(_PLUG_IN))
        .where(col(ChargingSession.vehicle_id) == names.c.value)
        .where(_PLUG_IN.between(from_seconds(EARLIEST), since + TEXT_MARGIN))
        .where(is_empty(session, _PLUG_OUT) | ended_soundly)
        .order_by(_PLUG_IN)
        .limit(1)
    )
    rows = session.connection().execute(select(names.c.value, first.scalar_subquery()))
    found = dict(rows.all())
    seconds = as_floats([found.get(name) for name in ids])
    return np.where((seconds >= EARLIEST) & (seconds < to_seconds(since)), seconds, np.inf)
