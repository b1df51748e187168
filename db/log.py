"""The fleet's log as a whole. Its tables may have been written by others, so rows are checked."""

import logging
from dataclasses import replace
from datetime import datetime

import numpy as np
from sqlalchemy import func, select
from sqlmodel import Session, col

from aggregator.arrays import Floats, Names
from aggregator.calendar import from_seconds, to_seconds
from aggregator.fleet.log import FleetLog
from aggregator.fleet.screening import EARLIEST
from db.columns import TEXT_MARGIN, Seconds, as_floats, is_empty, listed
from db.declarations import read_declarations, store_declarations
from db.sessions import read_sessions, sound_rows, store_sessions, undated_rows
from db.tables.fleet import ChargingSession
from db.vehicles import read_vehicles, store_vehicles

logger = logging.getLogger(__name__)

_PLUG_IN, _PLUG_OUT = col(ChargingSession.plug_in), col(ChargingSession.plug_out)


def read_log(session: Session, since: datetime, until: datetime) -> FleetLog:
    """The sessions and declarations that overlap [since, until), and every vehicle.

    Faulty rows are left out with a warning. A first plug-in from `until` on is not seen.
    """
    if warning := undated_rows(session):
        logger.warning("%s", warning)
    vehicles = read_vehicles(session)
    plugged_ids, sessions, _ = read_sessions(session, since, until)
    declared_ids, declarations = read_declarations(session, since, until)
    ids = np.array(sorted({*vehicles.ids, *plugged_ids, *declared_ids}), dtype=object)
    stated = vehicles.of(ids)
    sessions = replace(sessions, vehicle=np.searchsorted(ids, plugged_ids)[sessions.vehicle])
    sessions = sessions.take(sound_rows(sessions, stated.fleet))
    declarers = np.searchsorted(ids, declared_ids)[declarations.vehicle]
    first_seen = _first_seen_before(session, ids, since)
    np.minimum.at(first_seen, sessions.vehicle, sessions.plug_in)
    declarations = replace(declarations, vehicle=declarers)
    log = FleetLog(stated.fleet, first_seen, stated.retired_at, sessions, declarations)
    on_record = np.zeros(len(ids), dtype=bool)
    for positions in (np.searchsorted(ids, vehicles.ids), sessions.vehicle, declarers):
        on_record[positions] = True
    return log if on_record.all() else log.of_vehicles(on_record)


def store_log(session: Session, log: FleetLog) -> None:
    """Store the vehicles, sessions and declarations of a log that is known to be sound."""
    store_vehicles(session, log.fleet, log.retired_at)
    store_sessions(session, log.fleet.ids, log.sessions)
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


def _first_seen_before(session: Session, ids: Names, since: datetime) -> Floats:
    """One look into the index for each vehicle, however long the history is."""
    names = listed(session, ids.tolist())
    ended_soundly = (Seconds(_PLUG_OUT) > Seconds(_PLUG_IN)) & (
        col(ChargingSession.energy_kwh) >= 0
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
