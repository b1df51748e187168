"""Storing and reading charging sessions in bulk."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import count
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Select, bindparam, delete, func, insert, select, update
from sqlmodel import Session, col

from aggregator.arrays import Bools, Ints, Names
from aggregator.calendar import from_seconds, to_seconds
from aggregator.fleet.log import LONGEST_SESSION_SECONDS, Sessions
from aggregator.fleet.merging import Fate, Merge, among, merge_sessions
from aggregator.fleet.screening import (
    EARLIEST,
    LATEST,
    OVERLAP,
    is_unset,
    overlapping,
    session_faults,
    timeline,
)
from aggregator.fleet.vehicles import Fleet
from db.columns import (
    TEXT_MARGIN,
    Moment,
    Seconds,
    as_floats,
    execute_many,
    is_empty,
    is_sqlite,
    listed,
    read_batches,
    read_numbers,
)
from db.reopening import reopen_spans
from db.tables.fleet import CancelledRecord, ChargingSession
from db.vehicles import read_vehicles

logger = logging.getLogger(__name__)

_ID, _VEHICLE = col(ChargingSession.id), col(ChargingSession.vehicle_id)
_PLUG_IN, _PLUG_OUT = col(ChargingSession.plug_in), col(ChargingSession.plug_out)
_RECORD_ID = col(ChargingSession.record_id)
_LEFT_OUT = "{} row(s) of the sessions table are left out, such as one of {!r}: {}"
_CACHE_KILOBYTES = 256_000
_LONGEST = timedelta(seconds=LONGEST_SESSION_SECONDS)


def read_sessions(
    session: Session, since: datetime, until: datetime, *conditions: ColumnElement[bool]
) -> tuple[Names, Sessions, Ints]:
    """The rows that overlap [since, until), unchecked: vehicle ids, sessions and row ids."""
    query = select(
        _VEHICLE, _ID, Seconds(_PLUG_IN), Seconds(_PLUG_OUT), col(ChargingSession.energy_kwh)
    ).where(
        _PLUG_IN.between(since - _LONGEST - TEXT_MARGIN, until + TEXT_MARGIN),
        (since - TEXT_MARGIN < _PLUG_IN)
        | (since - TEXT_MARGIN < _PLUG_OUT)
        | is_empty(session, _PLUG_OUT),
        *conditions,
    )
    first, last = to_seconds(since), to_seconds(until)
    positions: dict[str, int] = defaultdict(count().__next__)
    batches = []
    for names, *numbers in read_batches(session, query):
        vehicle = np.fromiter(map(positions.__getitem__, names), np.int64, len(names))
        row_id, plug_in, plug_out, energy_kwh = map(as_floats, numbers)
        is_open = np.isnan(plug_out)
        energy_kwh[is_open] = np.nan
        end = np.where(is_open, plug_in + LONGEST_SESSION_SECONDS, plug_out)
        kept = (plug_in < last) & ((end > first) | (plug_in >= first) | is_unset(plug_in))
        batches.append([c[kept] for c in (row_id, vehicle, plug_in, plug_out, energy_kwh)])
    row_ids, *columns = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    ids = np.array([str(name) for name in positions], dtype=object)
    return ids, Sessions(*columns), row_ids.astype(np.int64)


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
    rows = _in_order(sessions, faults == "")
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
) -> Merge:
    """Store sound sessions by the rules of `merge_sessions`, and reopen the days that change.

    `sessions.vehicle` holds positions in `ids`.
    """
    if not len(sessions):
        return merge_sessions(sessions, sessions)
    stored, row_ids = _stored_around(session, ids, sessions)
    faulty = session_faults(stored, read_vehicles(session).of(ids).fleet) != ""
    rows = _in_order(stored, ~faulty)
    merge = merge_sessions(stored.take(rows), sessions, replace=replace_overlapped)
    written = np.flatnonzero(merge.written)
    # A faulty row that a back end wrote makes way for a sound one with the same start.
    mended = faulty & among(timeline(_starts_of(stored))[0], timeline(sessions)[0][written])
    removed = rows[merge.removed]
    removal = delete(ChargingSession).where(bindparam("row") == _ID)
    execute_many(session, removal, {"row": np.r_[row_ids[removed], row_ids[mended]]})
    # In order of time, the rows of a few weeks lie together on the disk.
    written = written[np.argsort(sessions.plug_in[written], kind="stable")]
    records = np.full(len(written), None) if record_ids is None else record_ids[written]
    _insert(session, ids, sessions.take(written), records)
    if record_ids is not None:
        named = (merge.fates == Fate.UNCHANGED) & record_ids.astype(bool) & ~sessions.is_open
        _adopt_records(session, ids, sessions.take(named), record_ids[named])
    for changed in (sessions.take(written), stored.take(removed)):
        reopen_spans(session, changed.plug_in, changed.plug_out)
    return merge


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


def _stored_around(session: Session, ids: Names, sessions: Sessions) -> tuple[Sessions, Ints]:
    """The same vehicles' stored rows over the same time, numbered as in `ids`, and their keys."""
    since = from_seconds(sessions.plug_in.min())
    until = from_seconds(np.fmax(sessions.plug_in, sessions.plug_out).max() + 1)
    names, stored, row_ids = read_sessions(session, since, until)
    position = {name: row for row, name in enumerate(ids)}
    vehicle = np.array([position.get(name, -1) for name in names], dtype=np.int64)[stored.vehicle]
    return replace(stored, vehicle=vehicle).take(vehicle >= 0), row_ids[vehicle >= 0]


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


def _in_order(sessions: Sessions, chosen: Bools) -> Ints:
    rows = np.flatnonzero(chosen)
    return rows[np.argsort(timeline(sessions.take(rows))[0], kind="stable")]


def _insert(session: Session, ids: Names, sessions: Sessions, record_ids: Names) -> None:
    times = {"plug_in": Moment(bindparam("start")), "plug_out": Moment(bindparam("end"))}
    columns = {
        "vehicle_id": ids[sessions.vehicle],
        "start": sessions.plug_in,
        "end": sessions.plug_out,
        "energy_kwh": sessions.energy_kwh,
        "record_id": record_ids,
    }
    if is_sqlite(session):
        # Rows in order of time land all over the index by vehicle, which outgrows the usual 2 MB.
        session.connection().exec_driver_sql(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
    execute_many(session, insert(ChargingSession).values(times).inline(), columns)
