"""Reading the sessions table in bulk, unchecked."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import count

import numpy as np
from sqlalchemy import ColumnElement, select
from sqlmodel import Session, col

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import to_seconds
from aggregator.fleet.log import LONGEST_SESSION_SECONDS, Sessions
from aggregator.fleet.screening import is_unset
from db.access.columns import TEXT_MARGIN, Flag, Seconds, as_floats, is_empty, read_batches
from db.tables.fleet import ChargingSession

_PLUG_IN, _PLUG_OUT = col(ChargingSession.plug_in), col(ChargingSession.plug_out)
_SITE = col(ChargingSession.site)
_LONGEST = timedelta(seconds=LONGEST_SESSION_SECONDS)


@dataclass(frozen=True)
class SessionRows:
    """Rows of `sessions`, whose `vehicle` and `site` are positions in `ids` and `site_names`.

    The first of the names is the empty one. `taken_kwh` is the energy as it is stored, which for
    an open session is what it has taken so far; `sessions` has NaN there.
    """

    ids: Names
    site_names: Names
    sessions: Sessions
    keys: Ints
    taken_kwh: Floats
    site: Ints

    def take(self, rows: Ints | Bools) -> "SessionRows":
        columns = self.keys[rows], self.taken_kwh[rows], self.site[rows]
        return SessionRows(self.ids, self.site_names, self.sessions.take(rows), *columns)

    def numbered_as(self, ids: Names) -> "SessionRows":
        """The rows of these vehicles, with positions in `ids`."""
        position = {name: row for row, name in enumerate(ids)}
        vehicle = np.array([position.get(name, -1) for name in self.ids], dtype=np.int64)
        sessions = replace(self.sessions, vehicle=vehicle[self.sessions.vehicle])
        rows = replace(self, ids=ids, sessions=sessions)
        return rows if (vehicle >= 0).all() else rows.take(sessions.vehicle >= 0)


def read_session_rows(
    session: Session,
    since: datetime,
    until: datetime,
    *conditions: ColumnElement[bool],
    earliest: datetime | None = None,
) -> SessionRows:
    """The rows that overlap [since, until). It may leave out those that began before `earliest`."""
    near = _PLUG_IN.between((earliest or since - _LONGEST) - TEXT_MARGIN, until + TEXT_MARGIN)
    query = select(
        *(col(ChargingSession.vehicle_id), col(ChargingSession.id)),
        *(Seconds(_PLUG_IN), Seconds(_PLUG_OUT), col(ChargingSession.energy_kwh)),
        Flag(col(ChargingSession.was_full)),
    ).where(
        near,
        (since - TEXT_MARGIN < _PLUG_IN)
        | (since - TEXT_MARGIN < _PLUG_OUT)
        | is_empty(session, _PLUG_OUT),
        *conditions,
    )
    # One look into an index that is empty without sites spares such a fleet the column.
    if session.scalar(select(_SITE).where(near, _SITE.is_not(None)).limit(1)) is not None:
        query = query.add_columns(_SITE)
    first, last = to_seconds(since), to_seconds(until)
    vehicles: dict[str, int] = defaultdict(count().__next__)
    sites: dict[str | None, int] = defaultdict(count(1).__next__, {None: 0})
    batches = []
    for names, *columns in read_batches(session, query):
        vehicle = np.fromiter(map(vehicles.__getitem__, names), np.int64, len(names))
        key, plug_in, plug_out, taken_kwh, was_full = map(as_floats, columns[:5])
        site = np.zeros(len(names), dtype=np.int64)
        if columns[5:]:
            site[:] = list(map(sites.__getitem__, columns[5]))
        end = np.where(np.isnan(plug_out), plug_in + LONGEST_SESSION_SECONDS, plug_out)
        kept = (plug_in < last) & ((end > first) | (plug_in >= first) | is_unset(plug_in))
        read = key, vehicle, plug_in, plug_out, taken_kwh, was_full, site
        batches.append([column[kept] for column in read])
    key, vehicle, plug_in, plug_out, taken_kwh, was_full, site = map(
        np.concatenate, zip(*batches, strict=True)
    )
    energy_kwh = np.where(np.isnan(plug_out), np.nan, taken_kwh)
    return SessionRows(
        np.array([str(name) for name in vehicles], dtype=object),
        np.array([str(name or "").strip() for name in sites], dtype=object),
        Sessions(vehicle, plug_in, plug_out, energy_kwh, was_full),
        key.astype(np.int64),
        taken_kwh,
        site,
    )
