"""Storing and reading the vehicles."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields

import numpy as np
from sqlalchemy import ColumnElement, bindparam, exists, insert, select, union, update
from sqlmodel import Session, col

from aggregator.arrays import Floats, Ints, Names
from aggregator.fleet.cards import card_of
from aggregator.fleet.merging import Fate, same
from aggregator.fleet.screening import (
    NO_READY_BY,
    is_blank,
    is_unset,
    seconds_after_midnight,
    times_of_day,
    vehicle_faults,
)
from aggregator.fleet.vehicles import Fleet
from db.access.columns import Moment, Seconds, as_floats, execute_many, listed, read_batches
from db.tables.fleet import ChargingSession, Vehicle

logger = logging.getLogger(__name__)

PARAMETERS = tuple(each.name for each in fields(Fleet) if each.name != "ids")
COLUMNS = (*PARAMETERS, "retired_at")
TEXTS = ("site", "ready_by")


@dataclass(frozen=True)
class VehicleRows:
    """Rows of `vehicles`: `values` has one column for each of `COLUMNS`, and NaN for NULL.

    `texts` has one for each of `TEXTS`, and an empty one for NULL.
    """

    ids: Names
    values: Floats
    texts: Names = field(default_factory=lambda: np.empty(0, dtype=object))

    def __post_init__(self) -> None:
        if not self.texts.size:
            object.__setattr__(self, "texts", np.full((len(self.ids), len(TEXTS)), "", object))

    @property
    def fleet(self) -> Fleet:
        return Fleet(self.ids, *self.values.T[:-1].copy())

    @property
    def retired_at(self) -> Floats:
        return np.where(np.isnan(self.values[:, -1]), np.inf, self.values[:, -1])

    @property
    def site(self) -> Names:
        return self.texts[:, 0]

    @property
    def ready_by(self) -> Floats:
        """Seconds after the drivers' midnight, or NaN."""
        return seconds_after_midnight(self.texts[:, 1])

    def of(self, ids: Names) -> "VehicleRows":
        """The rows of these vehicles. One that has none gets its card's, or nothing stated."""
        position = {name: row for row, name in enumerate(self.ids)}
        rows = [position.get(name if name in position else card_of(name), -1) for name in ids]
        values = np.vstack([self.values, np.full(len(COLUMNS), np.nan)])
        texts = np.vstack([self.texts, np.full(len(TEXTS), "", dtype=object)])
        return VehicleRows(ids, values[rows], texts[rows])

    def updated(self, arriving: "VehicleRows", columns: Collection[str]) -> "VehicleRows":
        """The arriving vehicles as they would stand with only those columns written."""
        stored, given = self.of(arriving.ids), list(columns)
        return VehicleRows(
            arriving.ids,
            np.where(np.isin(COLUMNS, given), arriving.values, stored.values),
            np.where(np.isin(TEXTS, given), arriving.texts, stored.texts),
        )

    def faults(self) -> Names:
        faults = vehicle_faults(self.fleet)
        faults[np.isinf(self.ready_by)] = NO_READY_BY
        faults[is_unset(self.values[:, -1])] = "retired_at is not a time between 2000 and 2099"
        return faults


def read_vehicle_rows(session: Session, *conditions: ColumnElement[bool]) -> VehicleRows:
    """Every row as it is stored, unchecked."""
    stated = [getattr(Vehicle, name) for name in (*TEXTS, *PARAMETERS)]
    query = select(col(Vehicle.vehicle_id), *stated, Seconds(col(Vehicle.retired_at)))
    ids: list[str] = []
    values, texts = [], []
    for names, sites, times, *columns in read_batches(session, query.where(*conditions)):
        ids.extend(map(str, names))
        values.append(np.column_stack([as_floats(column) for column in columns]))
        stripped = [[str(text).strip() if text else "" for text in each] for each in (sites, times)]
        texts.append(np.array(stripped, dtype=object).T)
    return VehicleRows(np.array(ids, dtype=object), np.vstack(values), np.vstack(texts))


def read_vehicles(session: Session, *conditions: ColumnElement[bool]) -> VehicleRows:
    """Every vehicle. One whose parameters are impossible is read as stating none."""
    rows = read_vehicle_rows(session, *conditions)
    faults = rows.faults()
    if (faulty := faults != "").any():
        logger.warning(
            "%d row(s) of the vehicles table are impossible and get the defaults. First: %r, %s.",
            faulty.sum(),
            rows.ids[faulty][0],
            faults[faulty][0],
        )
        rows.values[vehicle_faults(rows.fleet) != "", :-1] = np.nan
        rows.values[is_unset(rows.values[:, -1]), -1] = np.nan
        rows.texts[np.isinf(rows.ready_by), 1] = ""
    named = ~is_blank(rows.ids)
    return VehicleRows(rows.ids[named], rows.values[named], rows.texts[named])


def known_vehicles(session: Session, ids: Sequence[str]) -> set[str]:
    """Those that have a row in `vehicles` or a session."""
    names = listed(session, ids)
    has_row = exists().where(col(Vehicle.vehicle_id) == names.c.value)
    has_session = exists().where(col(ChargingSession.vehicle_id) == names.c.value)
    return set(session.connection().scalars(select(names.c.value).where(has_row | has_session)))


def other_spellings(session: Session, ids: Collection[str]) -> set[str]:
    """The other vehicles whose ids differ from one of these in case alone."""
    every = union(select(col(Vehicle.vehicle_id)), select(col(ChargingSession.vehicle_id)))
    caseless = {name.casefold() for name in ids}
    stored = map(str, session.connection().scalars(every))
    return {name for name in stored if name.casefold() in caseless} - set(ids)


def store_vehicles(
    session: Session,
    fleet: Fleet,
    retired_at: Floats | None = None,
    *,
    site: Names | None = None,
    ready_by: Floats | None = None,
) -> Ints:
    """Add or update vehicles and give each one's `Fate`. What is None stays as it is stored."""
    retirement = np.full(len(fleet), np.nan) if retired_at is None else retired_at
    values = np.column_stack([*(getattr(fleet, name) for name in PARAMETERS), retirement])
    arriving = VehicleRows(fleet.ids, np.where(np.isfinite(values), values, np.nan))
    arriving.texts[:, 0] = "" if site is None else site
    arriving.texts[:, 1] = "" if ready_by is None else times_of_day(ready_by)
    optional = {"retired_at": retired_at, "site": site, "ready_by": ready_by}
    given = [name for name, column in optional.items() if column is not None]
    stored = read_vehicle_rows(session)
    rows, before = stored.updated(arriving, [*PARAMETERS, *given]), stored.of(fleet.ids)
    stored_ids = set(stored.ids)
    known = np.array([name in stored_ids for name in rows.ids], dtype=bool)
    changed = np.c_[~same(rows.values, before.values), rows.texts != before.texts].any(axis=1)
    texts = np.where(rows.texts == "", np.array(None), rows.texts)

    retired = Moment(bindparam("retired"))
    addition = insert(Vehicle).values(vehicle_id=bindparam("name"), retired_at=retired)
    change = update(Vehicle).where(col(Vehicle.vehicle_id) == bindparam("name"))
    for statement, chosen in (
        (addition, ~known),
        (change.values(retired_at=retired), known & changed),
    ):
        columns = dict(zip((*PARAMETERS, "retired"), rows.values[chosen].T, strict=True))
        columns |= dict(zip(TEXTS, texts[chosen].T, strict=True))
        execute_many(session, statement, {"name": rows.ids[chosen], **columns})
    return np.select([~known, changed], [Fate.ADDED, Fate.UPDATED], Fate.UNCHANGED)
