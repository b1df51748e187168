"""Storing and reading charging sessions in bulk."""

import logging
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Select, bindparam, delete, func, insert, select, update
from sqlmodel import Session, col

from aggregator.arrays import Bools, Ints, Names
from aggregator.calendar import from_seconds
from aggregator.fleet.log import Sessions
from aggregator.fleet.merging import Fate, Merge, among, merge_sessions, same
from aggregator.fleet.screening import (
    EARLIEST,
    LATEST,
    OVERLAP,
    credible_so_far,
    in_order,
    overlapping,
    session_faults,
    timeline,
)
from aggregator.fleet.vehicles import Fleet
from db.access.columns import (
    TEXT_MARGIN,
    Moment,
    Seconds,
    execute_many,
    is_sqlite,
    listed,
    read_numbers,
)
from db.books.touched_days import reopen_spans
from db.fleet.erased import are_erased
from db.fleet.session_rows import SessionRows, read_session_rows
from db.fleet.vehicles import read_vehicles
from db.tables.fleet import CancelledRecord, ChargingSession

logger = logging.getLogger(__name__)

_ID, _VEHICLE = col(ChargingSession.id), col(ChargingSession.vehicle_id)
_PLUG_IN, _PLUG_OUT = col(ChargingSession.plug_in), col(ChargingSession.plug_out)
_RECORD_ID = col(ChargingSession.record_id)
_LEFT_OUT = "{} row(s) of the sessions table are left out, such as one of {!r}: {}"
_CACHE_KILOBYTES = 256_000


def read_sessions(
    session: Session, since: datetime, until: datetime, *conditions: ColumnElement[bool]
) -> tuple[Names, Sessions, Ints]:
    """The rows that overlap [since, until), unchecked: vehicle ids, sessions and row ids."""
    rows = read_session_rows(session, since, until, *conditions)
    return rows.ids, rows.sessions, rows.keys


def last_session_key(session: Session) -> int:
    """Rows that are stored later get higher keys. Zero if there is none."""
    return session.scalar(select(func.max(_ID))) or 0


def sessions_up_to(
    session: Session, since: datetime, until: datetime, last_key: int
) -> tuple[Names, Sessions]:
    """As `read_sessions`, for the rows that were there when this was the last key."""
    return read_sessions(session, since, until, last_key >= _ID)[:2]


def undated_rows(session: Session) -> str | None:
    """A warning about the rows that no range of days finds, if a back end has written any."""
    latest = from_seconds(LATEST) - 2 * TEXT_MARGIN
    outside = (from_seconds(EARLIEST) > _PLUG_IN) | (latest < _PLUG_IN)
    query = select(func.count(), func.min(_VEHICLE)).where(outside)
    number, example = session.connection().execute(query).one()
    reason = "its plug-in is no ISO 8601 time between 2000 and 2099"
    return _LEFT_OUT.format(number, example, reason) if number else None


def sound_rows(sessions: Sessions, fleet: Fleet) -> Ints:
    """The stored rows that an import would have taken, in order of vehicle and start."""
    faults = session_faults(sessions, fleet)
    rows = in_order(sessions, faults == "")
    clashing = overlapping(sessions.take(rows))
    faults[rows[clashing]] = OVERLAP
    faulty = faults != ""
    examples = dict(zip(faults[faulty], fleet.ids[sessions.vehicle[faulty]], strict=True))
    for reason, number in Counter(faults[faulty]).items():
        logger.warning("%s", _LEFT_OUT.format(number, examples[reason], reason))
    return rows[~clashing]


def store_sessions(
    session: Session,
    ids: Names,
    sessions: Sessions,
    record_ids: Names | None = None,
    *,
    replace_overlapped: bool = False,
    sites: Names | None = None,
) -> Merge:
    """Store sound sessions by the rules of `merge_sessions`, and reopen the days that change.

    `sessions.vehicle` holds positions in `ids`. An open session's energy is what it has taken so
    far. Where that is NaN, or a session's entry in `sites` is empty, what is stored stays,
    and so does a `was_full` that is not stated. An open session cannot yet have left short.
    The sessions of an erased vehicle are refused.
    """
    if not len(sessions):
        return merge_sessions(sessions, sessions)
    if (erased := are_erased(session, ids)[sessions.vehicle]).any():
        records, sites = (None if each is None else each[~erased] for each in (record_ids, sites))
        merge = store_sessions(
            session,
            ids,
            sessions.take(~erased),
            records,
            replace_overlapped=replace_overlapped,
            sites=sites,
        )
        fates = np.full(len(sessions), Fate.REFUSED)
        fates[~erased] = merge.fates
        return Merge(fates, merge.removed)
    fleet = read_vehicles(session).of(ids).fleet
    sessions = replace(sessions, energy_kwh=credible_so_far(sessions, fleet))
    since = from_seconds(sessions.plug_in.min())
    until = from_seconds(np.fmax(sessions.plug_in, sessions.plug_out).max() + 1)
    around = read_session_rows(session, since, until).numbered_as(ids)
    faulty = session_faults(around.sessions, fleet) != ""
    stored = around.take(in_order(around.sessions, ~faulty))
    merge = merge_sessions(stored.sessions, sessions, replace=replace_overlapped)

    start, stored_start = timeline(sessions)[0], timeline(stored.sessions)[0]
    known = np.flatnonzero(among(start, stored_start))
    twin = np.searchsorted(stored_start, start[known])
    sites = np.full(len(sessions), "", dtype=object) if sites is None else sites.copy()
    sites[known] = np.where(sites[known] == "", stored.site_names[stored.site[twin]], sites[known])
    was_full = np.where(sessions.is_open & (sessions.was_full == 0), np.nan, sessions.was_full)
    is_stale = sessions.is_open[known] & ~stored.sessions.is_open[twin]
    stays = np.isnan(was_full[known]) | is_stale
    was_full[known[stays]] = stored.sessions.was_full[twin[stays]]
    sessions = replace(sessions, was_full=was_full)

    written = np.flatnonzero(merge.written)
    # A faulty row that a back end wrote makes way for a sound one with the same start.
    mended = faulty & among(timeline(_starts_of(around.sessions))[0], start[written])
    removal = delete(ChargingSession).where(bindparam("row") == _ID)
    execute_many(session, removal, {"row": np.r_[stored.keys[merge.removed], around.keys[mended]]})
    # In order of time, the rows of a few weeks lie together on the disk.
    written = written[np.argsort(sessions.plug_in[written], kind="stable")]
    records = np.full(len(written), None) if record_ids is None else record_ids[written]
    _insert(session, ids, sessions.take(written), records, sites[written])
    if record_ids is not None:
        named = (merge.fates == Fate.UNCHANGED) & record_ids.astype(bool) & ~sessions.is_open
        _adopt_records(session, ids, sessions.take(named), record_ids[named])
    for changed in (sessions.take(written), stored.sessions.take(merge.removed)):
        reopen_spans(session, changed.plug_in, changed.plug_out)

    stands = (merge.fates[known] == Fate.UNCHANGED) & ~merge.removed[twin]
    known, twin = known[stands], twin[stands]
    amended = _amend(session, stored.take(twin), sessions.take(known), sites[known])
    merge.fates[known[amended]], merge.removed[twin[amended]] = Fate.UPDATED, True
    return merge


def _amend(session: Session, stored: SessionRows, arriving: Sessions, sites: Names) -> Bools:
    """Update the site, `was_full` and energy so far of rows whose times stand, and say which.

    No settlement reads the energy so far, so it reopens nothing.
    """
    energy_kwh, was_full = arriving.energy_kwh, arriving.was_full
    drew = stored.sessions.is_open & ~np.isnan(energy_kwh) & ~same(energy_kwh, stored.taken_kwh)
    moved: Bools = sites != stored.site_names[stored.site]
    told = ~same(was_full, stored.sessions.was_full)
    change = update(ChargingSession).where(bindparam("row") == _ID)
    execute_many(session, change, {"row": stored.keys[told], "was_full": was_full[told]})
    execute_many(session, change, {"row": stored.keys[drew], "energy_kwh": energy_kwh[drew]})
    execute_many(session, change, {"row": stored.keys[moved], "site": sites[moved]})
    revised = stored.sessions.take(moved | told)
    reopen_spans(session, revised.plug_in, revised.plug_out)
    return drew | moved | told


def cancel_records(session: Session, record_ids: Collection[str]) -> int:
    """Remember that these records were withdrawn, and remove their sessions. Gives how many."""
    new = sorted(set(record_ids) - cancelled_among(session, record_ids))
    if not new:
        return 0
    execute_many(session, insert(CancelledRecord), {"record_id": np.array(new, dtype=object)})
    withdrawn = _RECORD_ID.in_(_each(session, new))
    spans = select(Seconds(_PLUG_IN), Seconds(_PLUG_OUT)).where(withdrawn)
    reopen_spans(session, *read_numbers(session, spans))
    return session.connection().execute(delete(ChargingSession).where(withdrawn)).rowcount


def cancelled_among(session: Session, record_ids: Collection[str]) -> set[str]:
    record_id = col(CancelledRecord.record_id)
    query = select(record_id).where(record_id.in_(_each(session, record_ids)))
    return set(session.connection().scalars(query))


def _each(session: Session, names: Collection[str]) -> Select[Any]:
    return select(listed(session, list(names)).c.value)


def _adopt_records(session: Session, ids: Names, sessions: Sessions, record_ids: Names) -> None:
    """A session belongs to the last record that stated it, so only that one's credit removes it."""
    statement = (
        update(ChargingSession)
        .where(bindparam("name") == _VEHICLE, Moment(bindparam("start")) == _PLUG_IN)
        .values(record_id=bindparam("record"))
    )
    columns = {"name": ids[sessions.vehicle], "start": sessions.plug_in, "record": record_ids}
    execute_many(session, statement, columns)


def _starts_of(sessions: Sessions) -> Sessions:
    return replace(sessions, plug_out=sessions.plug_in)


def _insert(
    session: Session, ids: Names, sessions: Sessions, record_ids: Names, sites: Names
) -> None:
    times = {"plug_in": Moment(bindparam("start")), "plug_out": Moment(bindparam("end"))}
    columns = {
        "vehicle_id": ids[sessions.vehicle],
        "start": sessions.plug_in,
        "end": sessions.plug_out,
        "energy_kwh": sessions.energy_kwh,
        "record_id": record_ids,
        "site": np.where(sites == "", np.array(None), sites),
        "was_full": sessions.was_full,
    }
    if is_sqlite(session):
        # Rows in order of time land all over the index by vehicle, which outgrows the usual 2 MB.
        session.connection().exec_driver_sql(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
    execute_many(session, insert(ChargingSession).values(times).inline(), columns)
