"""Storing the sessions that a channel follows while they run: one row for each, whatever changes.

A file knows a session by its vehicle and start. A channel has a key of its own for it, so the start
can be corrected, and one card can charge several cars at once.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Select, bindparam, delete, insert, select, update
from sqlmodel import Session, col

from aggregator.calendar import from_seconds, to_seconds
from aggregator.fleet.cards import CardSession, card_of, further_cars
from aggregator.fleet.log import LONGEST_SESSION_SECONDS, Sessions
from aggregator.fleet.screening import credible_so_far, session_faults
from db.access.columns import TEXT_MARGIN, Seconds, as_floats, is_empty, listed
from db.access.locks import take_turns
from db.books.touched_days import reopen_spans
from db.fleet.erased import ERASED, are_erased
from db.fleet.sessions import SAME_START_SECONDS
from db.fleet.vehicles import read_vehicles
from db.tables.fleet import ChargingSession, Vehicle
from db.tables.steering import SentProfile, SteeredSession

_ID, _VEHICLE = col(ChargingSession.id), col(ChargingSession.vehicle_id)
_PLUG_IN, _PLUG_OUT = col(ChargingSession.plug_in), col(ChargingSession.plug_out)
_RECORD_ID = col(ChargingSession.record_id)
# A file may round what a channel gives exactly.
_SAME_KWH = 0.1


@dataclass(frozen=True)
class ReportedSession:
    """A session as its channel now knows it. What is None stays as it is stored, but for the end.

    `record_id` is the channel's name, a colon, and a key that no other session will ever have.
    """

    record_id: str
    card: str
    plug_in: datetime
    plug_out: datetime | None = None
    energy_kwh: float | None = None
    site: str | None = None
    was_full: bool | None = None


@dataclass
class _Row(CardSession):
    """A row of `sessions`. A new one has no key."""

    vehicle_id: str
    record_id: str | None = None
    site: str | None = None
    was_full: bool | None = None
    key: int | None = None

    @property
    def channel(self) -> str:
        return (self.record_id or "").partition(":")[0]

    def columns(self) -> dict[str, Any]:
        plug_out = None if self.plug_out is None else from_seconds(self.plug_out)
        times = {"plug_in": from_seconds(self.plug_in), "plug_out": plug_out}
        return {name: value for name, value in (vars(self) | times).items() if name != "key"}


def store_reported(session: Session, reports: Sequence[ReportedSession]) -> list[str]:
    """Add or update each session's row, and say what is wrong with each report, if anything.

    A faulty report adds no row, but still ends one that is open. A row's `vehicle_id` is chosen
    by `aggregator.fleet.cards`, and may change, so find the row by its `record_id`.
    """
    if not reports:
        return []
    take_turns(session, "sessions")
    faults, energy_kwh = _screen(session, reports)
    rows = _CardRows(session, reports)
    for number in sorted(range(len(reports)), key=lambda each: reports[each].plug_in):
        report = replace(reports[number], energy_kwh=energy_kwh[number])
        if not faults[number]:
            rows.put(report)
        elif report.plug_out:
            rows.end(report.record_id, to_seconds(report.plug_out))
    rows.write()
    return faults


def withdraw_reported(session: Session, record_ids: Collection[str]) -> None:
    """Remove the rows of sessions that turned out to be none."""
    if rows := _read(session, _among(session, _RECORD_ID, record_ids)) if record_ids else []:
        session.exec(delete(ChargingSession).where(_ID.in_([row.key for row in rows])))
        _reopen(session, rows)


class _CardRows:
    """The rows that some reports bear on, changed in memory and then written together."""

    def __init__(self, session: Session, reports: Sequence[ReportedSession]) -> None:
        self._session = session
        own = _read(session, _among(session, _RECORD_ID, [each.record_id for each in reports]))
        self._by_record = {row.record_id: row for row in own}
        self._by_key = {row.key: row for row in own}
        self._stored = {row.key: replace(row) for row in own}
        self._since = min([to_seconds(r.plug_in) for r in reports] + [r.plug_in for r in own])
        self._by_vehicle: dict[str, list[_Row]] = {}
        self._added: list[_Row] = []
        self._load({each.card for each in reports if not self._only_draws(each)})

    def put(self, report: ReportedSession) -> None:
        plug_out = to_seconds(report.plug_out) if report.plug_out else None
        stated = _Row(to_seconds(report.plug_in), plug_out, None, report.card, report.record_id)
        stated.energy_kwh, only_draws = report.energy_kwh, self._only_draws(report)
        row = self._by_record.get(report.record_id) or self._stored_by_file(stated)
        if row is None:
            self._added.append(row := stated)
        elif row.record_id != report.record_id and row.plug_out is not None:
            return
        self._by_record[report.record_id] = row
        row.record_id, row.plug_in, row.plug_out = report.record_id, stated.plug_in, plug_out
        for name in ("energy_kwh", "site", "was_full"):
            if (value := getattr(report, name)) is not None:
                setattr(row, name, value)
        if not only_draws:
            self._name(row, report.card)

    def end(self, record_id: str, plug_out: float) -> None:
        """Close an open row with the start and the energy that it has."""
        if (row := self._by_record.get(record_id)) and row.plug_out is None:
            row.plug_out = min(
                max(plug_out, row.plug_in + 1), row.plug_in + LONGEST_SESSION_SECONDS
            )
            row.energy_kwh = row.energy_kwh or 0.0
            self._name(row, card_of(row.vehicle_id))

    def write(self) -> None:
        execute = self._session.connection().execute
        pairs = [(self._stored[key], row) for key, row in self._by_key.items()]
        pairs = [(old, new) for old, new in pairs if old != new]
        moved = [(old, new) for old, new in pairs if _start_of(old) != _start_of(new)]
        change = update(ChargingSession).where(bindparam("row") == _ID)
        if moved:  # Out of the way first, since one may move to where another still is.
            execute(change, [{"row": new.key, "vehicle_id": new.record_id} for _, new in moved])
            _carry_steering(self._session, moved)
        if pairs:
            execute(change, [{"row": new.key, **new.columns()} for _, new in pairs])
        if self._added:
            execute(insert(ChargingSession), [row.columns() for row in self._added])
        # No settlement reads the energy so far.
        revised = [
            (old, new)
            for old, new in pairs
            if new.plug_out is not None or replace(old, energy_kwh=new.energy_kwh) != new
        ]
        _reopen(self._session, [*self._added, *chain(*revised)])

    def _only_draws(self, report: ReportedSession) -> bool:
        """Whether it is open under its card's name, and stays so. Most reports are of this kind."""
        row = self._by_record.get(report.record_id)
        if row is None or row.plug_out is not None or report.plug_out:
            return False
        return _start_of(row) == (report.card, to_seconds(report.plug_in))

    def _stored_by_file(self, stated: _Row) -> _Row | None:
        """The same session, if it came another way first."""

        def is_same(row: _Row) -> bool:
            if abs(row.plug_in - stated.plug_in) <= SAME_START_SECONDS:
                return True
            have_ended = row.plug_out is not None and stated.plug_out is not None
            apart_kwh = abs((row.energy_kwh or np.inf) - (stated.energy_kwh or 0))
            return have_ended and apart_kwh <= _SAME_KWH and row.overlaps(stated)

        others = (row for row in self._of(stated.vehicle_id) if row.channel != stated.channel)
        return next(filter(is_same, others), None)

    def _name(self, row: _Row, card: str) -> None:
        """Give it the card's name if it can have that, or else one under which nobody is."""
        self._of(row.vehicle_id)[:] = [r for r in self._of(row.vehicle_id) if r is not row]
        held = [row.vehicle_id] if card_of(row.vehicle_id) == card != row.vehicle_id else []
        for name in chain([card], held, further_cars(card)):
            rivals = [other for other in self._of(name) if _is_in_the_way(other, row)]
            if all(name == card and r.channel == row.channel and row.outranks(r) for r in rivals):
                row.vehicle_id = name
                self._of(name).append(row)
                for rival in rivals:
                    self._name(rival, card)
                return

    def _of(self, vehicle_id: str) -> list[_Row]:
        if vehicle_id not in self._by_vehicle:
            self._load([vehicle_id])
        return self._by_vehicle[vehicle_id]

    def _load(self, vehicle_ids: Collection[str]) -> None:
        since, session = from_seconds(self._since) - TEXT_MARGIN, self._session
        is_recent = (since < _PLUG_OUT) | is_empty(session, _PLUG_OUT) | (since < _PLUG_IN)
        found = defaultdict(list)
        for row in _read(session, _among(session, _VEHICLE, vehicle_ids), is_recent):
            self._stored.setdefault(row.key, replace(row))
            found[row.vehicle_id].append(self._by_key.setdefault(row.key, row))
        self._by_vehicle |= {name: found[name] for name in vehicle_ids}


def _is_in_the_way(other: _Row, row: _Row) -> bool:
    """An open row that came another way takes up only its start, since its end may never come."""
    if other.plug_out is None and other.channel != row.channel:
        return other.plug_in == row.plug_in
    return other.overlaps(row)


def _start_of(row: _Row) -> tuple[str, float]:
    return row.vehicle_id, row.plug_in


def _screen(
    session: Session, reports: Sequence[ReportedSession]
) -> tuple[list[str], list[float | None]]:
    """Each report's fault, and its energy if that can be believed."""
    cards = np.array([each.card for each in reports], dtype=object)
    sessions = Sessions(
        np.arange(len(reports)),
        as_floats([to_seconds(each.plug_in) for each in reports]),
        as_floats([each.plug_out and to_seconds(each.plug_out) for each in reports]),
        as_floats([each.energy_kwh for each in reports]),
    )
    stated = read_vehicles(session, _among(session, col(Vehicle.vehicle_id), set(cards)))
    fleet = stated.of(cards).fleet
    faults = session_faults(sessions, fleet)
    faults[are_erased(session, cards)] = ERASED
    credible_kwh = credible_so_far(sessions, fleet).tolist()
    return faults.tolist(), [None if np.isnan(kwh) else kwh for kwh in credible_kwh]


def _among(session: Session, column: Any, names: Collection[str]) -> ColumnElement[bool]:
    among: ColumnElement[bool] = column.in_(select(listed(session, list(names)).c.value))
    return among


def _read(session: Session, *conditions: ColumnElement[bool]) -> list[_Row]:
    claim = Seconds(_PLUG_IN), Seconds(_PLUG_OUT), col(ChargingSession.energy_kwh)
    rest = _VEHICLE, _RECORD_ID, col(ChargingSession.site), col(ChargingSession.was_full), _ID
    query: Select[*tuple[Any, ...]] = select(*claim, *rest).where(
        Seconds(_PLUG_IN) > 0, *conditions
    )
    rows = [_Row(*values) for values in session.connection().execute(query)]
    for row in rows:  # A back end that writes into the table may have put text there.
        row.energy_kwh = None if isinstance(row.energy_kwh, str) else row.energy_kwh
    return sorted(rows, key=lambda row: row.key or 0)


def _reopen(session: Session, rows: list[_Row]) -> None:
    plug_in, plug_out = as_floats([r.plug_in for r in rows]), as_floats([r.plug_out for r in rows])
    reopen_spans(session, plug_in, plug_out)


def _carry_steering(session: Session, moved: list[tuple[_Row, _Row]]) -> None:
    """What was sent to a session and learned about it follows it to its new name or start."""
    carried = []
    for old, new in moved:
        vehicle_id, plug_in = was = old.vehicle_id, from_seconds(old.plug_in)
        profiles = select(SentProfile).filter_by(vehicle_id=vehicle_id, plug_in=plug_in)
        state = session.get(SteeredSession, was)
        carried.append((new, session.scalars(profiles).all(), state and state.model_dump()))
    for new, sent, learned in carried:
        key: dict[str, Any] = {"vehicle_id": new.vehicle_id, "plug_in": from_seconds(new.plug_in)}
        for profile in sent:
            profile.sqlmodel_update(key)
        if learned:  # A copy, since a dispatch may be about to update the old one.
            session.merge(SteeredSession(**learned | key))
