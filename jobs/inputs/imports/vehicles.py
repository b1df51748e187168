"""Importing vehicles."""

from datetime import timedelta

import numpy as np
import pandas as pd
from sqlmodel import Session

from aggregator.arrays import Bools, Ints, Names
from aggregator.calendar import from_seconds
from aggregator.fleet.screening import LATEST, UNSET_CLOCK, is_unset
from aggregator.fleet.usage import beyond_chargers_kwh, mean_power_kw
from db.fleet.log import last_event, read_log
from db.fleet.vehicles import COLUMNS, TEXTS, VehicleRows, read_vehicle_rows, store_vehicles
from jobs.inputs.imports.least_power import never_charging
from jobs.inputs.imports.results import Batch, keep_last_of_each
from jobs.inputs.readers.kinds.vehicles import read_vehicles
from jobs.inputs.readers.tables.table import Table
from jobs.settings import Settings

_RECENT = timedelta(weeks=4)
# Meters, clocks and data sheets differ by less.
_MARGIN, _SLACK_KWH = 1.1, 1


def vehicle_batch(table: Table, settings: Settings | None = None) -> Batch:
    """A column that the file lacks keeps what is stored. An empty cell clears it."""
    arriving = read_vehicles(table)

    def store(session: Session) -> Ints:
        stored = read_vehicle_rows(session)
        rows = stored.updated(arriving, table.cells)
        is_cleared = _is_stated(stored.of(rows.ids)) & ~_is_stated(rows)
        for name, would_clear in zip((*COLUMNS, *TEXTS), is_cleared.T, strict=True):
            table.reject_unknown(name, would_clear)
        table.verdicts.reject(is_unset(arriving.values[:, -1]), UNSET_CLOCK)
        table.verdicts.reject_each(rows.faults())
        stated = np.c_[rows.values, rows.ready_by, pd.factorize(rows.site)[0]]
        keep_last_of_each(table, [rows.ids], stated, "vehicle id")
        good = table.verdicts.good
        fleet, site, ready_by = rows.fleet.take(good), rows.site[good], rows.ready_by[good]
        fates = store_vehicles(session, fleet, rows.retired_at[good], site=site, ready_by=ready_by)
        if settings:
            table.notes += never_charging(session, settings, vehicle_ids=set(fleet.ids))
        _note_contradictions(session, table, fleet.ids)
        return fates

    return Batch.of_table(table, store, arriving.ids)


def _is_stated(rows: VehicleRows) -> Bools:
    return np.column_stack([~np.isnan(rows.values), rows.texts != ""])


def _note_contradictions(session: Session, table: Table, ids: Names) -> None:
    """Point out a charger or a battery that is too small for the latest weeks of its own log."""
    last = last_event(session, from_seconds(LATEST))
    if last is None or not {"charge_kw", "max_kwh"} & table.cells.keys():
        return
    log = read_log(session, last - _RECENT, last)
    fleet, sessions = (
        log.fleet,
        log.sessions.take(pd.Index(log.fleet.ids).isin(ids)[log.sessions.vehicle]),
    )
    stored_kwh = sessions.energy_kwh * np.nan_to_num(fleet.efficiency, nan=1)[sessions.vehicle]
    for name, beyond_kwh, shown, unit in (
        (
            "charge_kw",
            beyond_chargers_kwh(sessions, _MARGIN * fleet.charge_kw),
            mean_power_kw(sessions),
            "kW",
        ),
        ("max_kwh", stored_kwh - _MARGIN * fleet.max_kwh[sessions.vehicle], stored_kwh, "kWh"),
    ):
        if name in table and (rows := np.flatnonzero(beyond_kwh > _SLACK_KWH)).size:
            row = rows[beyond_kwh[rows].argmax()]
            vehicle = sessions.vehicle[row]
            table.notes.append(
                f"The log contradicts the {name} of {len(set(sessions.vehicle[rows]))} vehicle(s): "
                f"{fleet.ids[vehicle]!r} has {getattr(fleet, name)[vehicle]:g} {unit}, and a "
                f"session of {shown[row]:.1f} {unit}. Bids go by {name}, so correct it if wrong."
            )
