"""Storing a file's sound sessions some vehicles at a time.

What becomes of a session depends only on its vehicle's others. So each step stands by itself, and
an import that is cut short leaves every vehicle either as it was or as it should be.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats, Ints, Names
from aggregator.calendar import from_seconds
from aggregator.fleet.log import Sessions
from aggregator.fleet.merging import Fate
from aggregator.fleet.screening import OVERLAP, is_unset
from db.fleet.session_rows import SessionRows
from db.fleet.sessions import (
    cancel_records,
    foresee_changes,
    keys_of_records,
    last_session_key,
    remove_rows,
    store_sessions,
)
from jobs.inputs.imports.copies import refuse_copies
from jobs.inputs.readers.tables.table import Table


@dataclass
class SessionsToStore:
    """`rows` are the table's that are to be stored, in order of vehicle and start.

    The records in `cancels` and the `misread` rows are removed along with that.
    """

    table: Table
    ids: Names
    sessions: Sessions
    sites: Names
    rows: Ints
    cancels: set[str]
    misread: SessionRows | None
    replaces: bool
    _fates: Ints = field(init=False)
    _vehicle: Ints = field(init=False)
    _record_ids: Names = field(init=False)
    # For each vehicle, the first start among its rows that bear on the file, stored or not.
    _earliest: Floats = field(init=False)

    @property
    def fates(self) -> Ints:
        return np.asarray(self._fates[self._fates != Fate.REFUSED])

    def judge(self, session: Session) -> None:
        """Reject the rows that overlap stored ones, and refuse a file of copies. It only reads."""
        notes, records = self.table.notes, self.table.text("ocpi_record")
        self._record_ids = np.where(records == "", np.array(None), records)
        self._fates, self._earliest = np.zeros(0, np.int64), np.full(len(self.ids), np.inf)
        leaving = keys_of_records(session, self.cancels)
        if len(leaving):
            notes.append(f"{len(leaving)} stored session(s) were cancelled and removed.")
        if self.misread and (removed := len(self.misread.keys)):
            notes.append(f"{removed} session(s) that it stored under other times were removed.")
            leaving = np.r_[leaving, self.misread.keys]
        if len(self.rows):
            self._merge(session, leaving)
        self._vehicle = self.sessions.vehicle[self.rows]

    def write_step(self, session: Session, first: int, end: int) -> int:
        """Merge again, since others may have written in the meantime."""
        vehicle = self._vehicle
        if first < end:
            end = int(np.searchsorted(vehicle, vehicle[end - 1], "right"))
        lowest = vehicle[first] if first else 0
        beyond = vehicle[end] if end < len(vehicle) else len(self.ids)
        ids, rows = self.ids[lowest:beyond], self.rows[first:end]
        if not first:
            cancel_records(session, self.cancels)
        if self.misread:
            remove_rows(session, self.misread.numbered_as(ids))
            if not first:  # With other times, a row may have counted for its charger.
                is_named = np.isin(self.misread.ids, self.ids)[self.misread.sessions.vehicle]
                remove_rows(session, self.misread.take(~is_named))
        if len(rows):
            merge = store_sessions(
                session,
                ids,
                replace(self.sessions.take(rows), vehicle=vehicle[first:end] - lowest),
                self._record_ids[rows],
                replace_overlapped=self.replaces,
                sites=self.sites[rows],
                earliest=from_seconds(self._earliest[lowest:beyond].min()),
            )
            self._fates[first:end] = merge.fates
            self.table.verdicts.reject(rows[merge.fates == Fate.REFUSED], OVERLAP)
        return end

    def _merge(self, session: Session, leaving: Ints) -> None:
        rows, arriving = self.rows, self.sessions.take(self.rows)
        changes = foresee_changes(
            session,
            self.ids,
            arriving,
            self._record_ids[rows],
            self.sites[rows],
            replace_overlapped=self.replaces,
            leaving=leaving,
        )
        fates, refused = changes.merge.fates, changes.merge.fates == Fate.REFUSED
        if not self.table.options.new_vehicles:
            added, gone = arriving.take(fates == Fate.ADDED), np.r_[leaving, changes.replaced.keys]
            refuse_copies(session, self.ids, added, last_session_key(session), gone)
        self.table.verdicts.reject(rows[refused], OVERLAP)
        if replaced := changes.merge.removed.sum() - (fates == Fate.UPDATED).sum():
            note = f"{replaced} stored session(s) made way for rows that overlap them."
            self.table.notes.append(note)
        self.rows, self._fates = rows[~refused], fates[~refused]
        stored = changes.stored.sessions
        for some in (arriving, stored.take(~is_unset(stored.plug_in))):
            np.minimum.at(self._earliest, some.vehicle, some.plug_in)
