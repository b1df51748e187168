"""Storing and reading charging sessions in bulk."""

import logging
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Select, bindparam, delete, func, insert, select, update
from sqlmodel import Session, col

from aggregator.arrays import Bools, Ints, Names
from aggregator.calendar import from_seconds
from aggregator.fleet.log import LONGEST_SESSION_SECONDS, Sessions
from aggregator.fleet.merging import Fate, Merge, among, meets, merge_sessions, same
from aggregator.fleet.screening import (
    EARLIEST,
    LATEST,
    OVERLAP,
    credible_so_far,
    in_order,
    is_unset,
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
from db.access.locks import take_turns
from db.books.touched_days import reopen_spans
from db.fleet.erased import are_erased
from db.fleet.session_rows import SessionRows, read_session_rows
from db.fleet.vehicles import read_vehicles
from db.tables.fleet import CancelledRecord, ChargingSession, Vehicle

logger = logging.getLogger(__name__)

_ID, _VEHICLE = col(ChargingSession.id), col(ChargingSession.vehicle_id)
_PLUG_IN, _PLUG_OUT = col(ChargingSession.plug_in), col(ChargingSession.plug_out)
_RECORD_ID, _STATED = col(ChargingSession.record_id), col(Vehicle.vehicle_id)
_LEFT_OUT = "{} row(s) of the sessions table are left out, such as one of {!r}: {}"
_CACHE_KILOBYTES = 256_000
# One source may give to the minute what another gives to the second.
SAME_START_SECONDS = 60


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
    session: Session, since: datetime, until: datetime, last_key: int, leaving: Collection[int] = ()
) -> tuple[Names, Sessions]:
    """As `read_sessions`, for the rows up to this key, but for those with keys in `leaving`."""
    ids, sessions, keys = read_sessions(session, since, until, last_key >= _ID)
    return ids, sessions.take(~np.isin(keys, np.asarray(leaving)))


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


@dataclass(frozen=True)
class SessionChanges:
    """What storing some sessions would do, as `foresee_changes` has worked it out.

    `twins` are the stored rows whose times stand, and `twin_of` the sessions that restate them.
    """

    merge: Merge
    ids: Names
    sessions: Sessions
    record_ids: Names
    sites: Names
    stored: SessionRows
    written: Ints
    replaced: SessionRows
    twins: SessionRows
    twin_of: Ints

    def write(self, session: Session) -> None:
        remove_rows(session, self.replaced)
        # In order of time, the rows of a few weeks lie together on the disk.
        rows = self.written[np.argsort(self.sessions.plug_in[self.written], kind="stable")]
        new = self.sessions.take(rows)
        _insert(session, self.ids, new, self.record_ids[rows], self.sites[rows])
        reopen_spans(session, new.plug_in, new.plug_out)
        restating, record_ids = self.sessions.take(self.twin_of), self.record_ids[self.twin_of]
        change = update(ChargingSession).where(bindparam("row") == _ID)
        drew, moved, told = _amendments(self.twins, restating, self.sites[self.twin_of])
        for name, values, chosen in (
            ("energy_kwh", restating.energy_kwh, drew),
            ("site", self.sites[self.twin_of], moved),
            ("was_full", restating.was_full, told),
            # A session belongs to the last record that stated it, so only its credit removes it.
            ("record_id", record_ids, record_ids.astype(bool) & ~restating.is_open),
        ):
            execute_many(session, change, {"row": self.twins.keys[chosen], name: values[chosen]})
        # No settlement reads the energy so far, so that reopens nothing.
        revised = self.twins.sessions.take(moved | told)
        reopen_spans(session, revised.plug_in, revised.plug_out)


def store_sessions(
    session: Session,
    ids: Names,
    sessions: Sessions,
    record_ids: Names | None = None,
    *,
    replace_overlapped: bool = False,
    sites: Names | None = None,
    earliest: datetime | None = None,
) -> Merge:
    """Store sound sessions by the rules of `merge_sessions`, and reopen the days that change.

    `sessions.vehicle` holds positions in `ids`. An open session's energy is what it has taken so
    far. Where that is NaN, or a session's entry in `sites` is empty, what is stored stays,
    and so does a `was_full` that is not stated. An open session cannot yet have left short.
    The sessions of an erased vehicle are refused. `earliest` is as in `foresee_changes`.
    """
    take_turns(session, "sessions")
    fates, kept = np.full(len(sessions), Fate.REFUSED), ~are_erased(session, ids)[sessions.vehicle]
    if not kept.any():
        return Merge(fates, np.zeros(0, dtype=bool))
    record_ids, sites = (None if each is None else each[kept] for each in (record_ids, sites))
    changes = foresee_changes(
        session,
        ids,
        sessions.take(kept),
        record_ids,
        sites,
        replace_overlapped=replace_overlapped,
        earliest=earliest,
    )
    changes.write(session)
    fates[kept] = changes.merge.fates
    return Merge(fates, changes.merge.removed)


def foresee_changes(
    session: Session,
    ids: Names,
    sessions: Sessions,
    record_ids: Names | None,
    sites: Names | None,
    *,
    replace_overlapped: bool,
    leaving: Ints | None = None,
    earliest: datetime | None = None,
) -> SessionChanges:
    """Only reads. There must be sessions, and the rows with keys in `leaving` count as gone.

    Given the `earliest` start of a stored row that may be in the way, it reads only the rows of
    these vehicles from then on, which is quicker for a small part of a large fleet.
    """
    names = _each(session, ids.tolist()) if earliest else None
    stated = read_vehicles(session, *([] if names is None else [_STATED.in_(names)]))
    fleet = stated.of(ids).fleet
    sessions = replace(sessions, energy_kwh=credible_so_far(sessions, fleet))
    since = from_seconds(sessions.plug_in.min())
    until = from_seconds(np.fmax(sessions.plug_in, sessions.plug_out).max() + SAME_START_SECONDS)
    theirs = [] if names is None else [_VEHICLE.in_(names)]
    around = read_session_rows(session, since, until, *theirs, earliest=earliest).numbered_as(ids)
    around = around if leaving is None else around.take(~np.isin(around.keys, leaving))
    faulty = session_faults(around.sessions, fleet) != ""
    sound = in_order(around.sessions, ~faulty)
    stored = around.take(sound)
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
    merge.removed[_started_anew(stored.sessions, sessions, written)] = True
    replaced = around.take(np.r_[sound[merge.removed], np.flatnonzero(mended)])
    stands = (merge.fates[known] == Fate.UNCHANGED) & ~merge.removed[twin]
    known, twin = known[stands], twin[stands]
    amended = np.any(_amendments(stored.take(twin), sessions.take(known), sites[known]), axis=0)
    merge.fates[known[amended]], merge.removed[twin[amended]] = Fate.UPDATED, True
    records = np.full(len(sessions), None) if record_ids is None else record_ids
    return SessionChanges(
        merge, ids, sessions, records, sites, around, written, replaced, stored.take(twin), known
    )


def remove_rows(session: Session, rows: SessionRows) -> None:
    """Delete them and reopen their days. SQLite may have given a key to another row since."""
    removal = delete(ChargingSession).where(bindparam("row") == _ID, bindparam("name") == _VEHICLE)
    execute_many(session, removal, {"row": rows.keys, "name": rows.ids[rows.sessions.vehicle]})
    dated = rows.sessions.take(~is_unset(rows.sessions.plug_in))
    ends = np.clip(dated.plug_out, dated.plug_in, dated.plug_in + LONGEST_SESSION_SECONDS)
    reopen_spans(session, dated.plug_in, ends)


def _started_anew(stored: Sessions, arriving: Sessions, written: Ints) -> Bools:
    """The stored open sessions that arrive again with a start that was corrected a little."""
    start, (arriving_start, arriving_end) = timeline(stored)[0], timeline(arriving)
    reach = np.where(arriving.is_open, np.iinfo(np.int64).max, arriving_end)
    until = np.minimum(reach, arriving_start + SAME_START_SECONDS)[written]
    is_near = meets(start, start + 1, arriving_start[written] - SAME_START_SECONDS, until)
    return stored.is_open & is_near & ~among(start, arriving_start)


def _amendments(
    stored: SessionRows, arriving: Sessions, sites: Names
) -> tuple[Bools, Bools, Bools]:
    """Of rows whose times stand, which get another energy so far, site and `was_full`."""
    energy_kwh = arriving.energy_kwh
    drew = stored.sessions.is_open & ~np.isnan(energy_kwh) & ~same(energy_kwh, stored.taken_kwh)
    moved = sites != stored.site_names[stored.site]
    return drew, moved, ~same(arriving.was_full, stored.sessions.was_full)


def keys_of_records(session: Session, record_ids: Collection[str]) -> Ints:
    query = select(_ID).where(_RECORD_ID.in_(_each(session, record_ids)))
    return np.array(session.connection().scalars(query).all(), dtype=np.int64)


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
    statement = insert(ChargingSession).values(times).inline()
    if not is_sqlite(session):
        execute_many(session, statement, columns)
    elif len(sessions):
        connection = session.connection()
        # New rows land all over the indexes, which outgrow the usual 2 MB.
        connection.exec_driver_sql(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
        # Tuples halve the time for which others have to wait. SQLite stores NaN as NULL.
        compiled: Any = statement.compile(connection, column_keys=list(columns))
        rows = zip(*(columns[name].tolist() for name in compiled.positiontup), strict=True)
        connection.exec_driver_sql(str(compiled), list(rows))
