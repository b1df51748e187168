"""Counting the rows that a back end wrote and that no import would have taken."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import func, select
from sqlmodel import Session, col

from aggregator.arrays import Names
from aggregator.calendar import from_seconds
from aggregator.fleet.screening import (
    EARLIEST,
    LATEST,
    OVERLAP,
    in_order,
    overlapping,
    session_faults,
    site_faults,
)
from db.access.columns import TEXT_MARGIN
from db.fleet.session_rows import read_session_rows
from db.fleet.sites import read_site_rows
from db.fleet.vehicles import read_vehicle_rows, read_vehicles
from db.tables.fleet import ChargingSession


@dataclass(frozen=True)
class LeftOut:
    """The rows of one table with one fault. `example` is the vehicle or site of one of them."""

    table: str
    reason: str
    rows: int
    example: str


def left_out_rows(session: Session, since: datetime, until: datetime) -> list[LeftOut]:
    """Of the sessions in that time or in none, and of all vehicles and sites."""
    rows, vehicles = read_session_rows(session, since, until), read_vehicle_rows(session)
    faults = session_faults(rows.sessions, read_vehicles(session).of(rows.ids).fleet)
    sound = in_order(rows.sessions, faults == "")
    faults[sound[overlapping(rows.sessions.take(sound))]] = OVERLAP
    sites, limits_kw = read_site_rows(session)
    dated = col(ChargingSession.plug_in).between(
        from_seconds(EARLIEST), from_seconds(LATEST) - 2 * TEXT_MARGIN
    )
    undated = select(func.count(), func.min(ChargingSession.vehicle_id)).where(~dated)
    number, example = session.connection().execute(undated).one()
    return [
        *_counted("sessions", faults, rows.ids[rows.sessions.vehicle]),
        *[LeftOut("sessions", "its plug-in is no ISO 8601 time", number, example)] * bool(number),
        *_counted("vehicles", vehicles.faults(), vehicles.ids),
        *_counted("sites", site_faults(sites, limits_kw), sites),
    ]


def _counted(table: str, faults: Names, names: Names) -> list[LeftOut]:
    faulty = faults != ""
    examples = dict(zip(faults[faulty], names[faulty], strict=True))
    counts = Counter(faults[faulty]).most_common()
    return [LeftOut(table, reason, rows, examples[reason]) for reason, rows in counts]
