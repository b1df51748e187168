"""Storing and reading the vehicles."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields

import numpy as np
from sqlalchemy import bindparam, exists, insert, select, update
from sqlmodel import Session, col

from aggregator.arrays import Floats, Ints, Names
from aggregator.fleet.merging import Fate, same
from aggregator.fleet.screening import is_blank, is_unset, vehicle_faults
from aggregator.fleet.vehicles import Fleet
from db.columns import Moment, Seconds, as_floats, execute_many, listed, read_batches
from db.tables.fleet import ChargingSession, Vehicle

logger = logging.getLogger(__name__)

PARAMETERS = tuple(field.name for field in fields(Fleet) if field.name != "ids")
COLUMNS = (*PARAMETERS, "retired_at")


@dataclass(frozen=True)
class VehicleRows:
    """Rows of `vehicles`: `values` has one column for each of `COLUMNS`, and NaN for NULL."""

    ids: Names
    values: Floats

    @property
    def fleet(self) -> Fleet:
        return Fleet(self.ids, *self.values.T[:-1].copy())

    @property
    def retired_at(self) -> Floats:
        return np.where(np.isnan(self.values[:, -1]), np.inf, self.values[:, -1])

    def of(self, ids: Names) -> "VehicleRows":
        """The rows of these vehicles, with nothing stated for one that has none."""
        position = {name: row for row, name in enumerate(self.ids)}
        padded = np.vstack([self.values, np.full(len(COLUMNS), np.nan)])
        return VehicleRows(ids, padded[[position.get(name, -1) for name in ids]])

    def updated(self, arriving: "VehicleRows", columns: Collection[str]) -> "VehicleRows":
        """The arriving vehicles as they would stand with only those columns written."""
        given = np.isin(COLUMNS, list(columns))
        values = np.where(given, arriving.values, self.of(arriving.ids).values)
        return VehicleRows(arriving.ids, values)


def read_vehicle_rows(session: Session) -> VehicleRows:
    """Every row as it is stored, unchecked."""
    parameters = [getattr(Vehicle, name) for name in PARAMETERS]
    query = select(col(Vehicle.vehicle_id), *parameters, Seconds(col(Vehicle.retired_at)))
    ids: list[str] = []
    values = []
    for names, *columns in read_batches(session, query):
        ids.extend(map(str, names))
        values.append(np.column_stack([as_floats(column) for column in columns]))
    return VehicleRows(np.array(ids, dtype=object), np.vstack(values))


def read_vehicles(session: Session) -> VehicleRows:
    """Every vehicle. One whose parameters are impossible is read as stating none."""
    rows = read_vehicle_rows(session)
    faults = vehicle_faults(rows.fleet)
    faults[is_unset(rows.values[:, -1])] = "retired_at is not a time between 2000 and 2099"
    faulty = faults != ""
    if faulty.any():
        logger.warning(
            "%d row(s) of the vehicles table are impossible and get the defaults. First: %r, %s.",
            faulty.sum(),
            rows.ids[faulty][0],
            faults[faulty][0],
        )
    values = rows.values.copy()
    values[faulty, :-1] = np.nan
    values[is_unset(values[:, -1]), -1] = np.nan
    named = ~is_blank(rows.ids)
    return VehicleRows(rows.ids[named], values[named])


def known_vehicles(session: Session, ids: Sequence[str]) -> set[str]:
    """Those that have a row in `vehicles` or a session."""
    names = listed(session, ids)
    has_row = exists().where(col(Vehicle.vehicle_id) == names.c.value)
    has_session = exists().where(col(ChargingSession.vehicle_id) == names.c.value)
    return set(session.connection().scalars(select(names.c.value).where(has_row | has_session)))


def store_vehicles(session: Session, fleet: Fleet, retired_at: Floats | None = None) -> Ints:
    """Add or update vehicles and give each one's `Fate`. Retirements stay unless given."""
    retirement = np.full(len(fleet), np.nan) if retired_at is None else retired_at
    values = np.column_stack([*(getattr(fleet, name) for name in PARAMETERS), retirement])
    stored = read_vehicle_rows(session)
    arriving = VehicleRows(fleet.ids, np.where(np.isfinite(values), values, np.nan))
    rows = stored.updated(arriving, PARAMETERS if retired_at is None else COLUMNS)
    stored_ids = set(stored.ids)
    known = np.array([name in stored_ids for name in rows.ids], dtype=bool)
    changed = (~same(rows.values, stored.of(rows.ids).values)).any(axis=1)

    retired = Moment(bindparam("retired"))
    addition = insert(Vehicle).values(vehicle_id=bindparam("name"), retired_at=retired)
    change = update(Vehicle).where(col(Vehicle.vehicle_id) == bindparam("name"))
    for statement, chosen in (
        (addition, ~known),
        (change.values(retired_at=retired), known & changed),
    ):
        columns = dict(zip((*PARAMETERS, "retired"), rows.values[chosen].T, strict=True))
        execute_many(session, statement, {"name": rows.ids[chosen], **columns})
    return np.select([~known, changed], [Fate.ADDED, Fate.UPDATED], Fate.UNCHANGED)
