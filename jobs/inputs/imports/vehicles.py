"""Importing vehicles."""

import numpy as np
import pandas as pd
from sqlmodel import Session

from aggregator.arrays import Ints
from aggregator.fleet.screening import UNSET_CLOCK, is_unset
from db.fleet.vehicles import read_vehicle_rows, store_vehicles
from jobs.inputs.imports.least_power import never_charging
from jobs.inputs.imports.results import Batch, keep_last_of_each
from jobs.inputs.readers.kinds.vehicles import read_vehicles
from jobs.inputs.readers.tables.table import Table
from jobs.settings import Settings


def vehicle_batch(table: Table, settings: Settings | None = None) -> Batch:
    """A column that the file lacks keeps what is stored. An empty cell clears it."""
    arriving = read_vehicles(table)

    def store(session: Session) -> Ints:
        rows = read_vehicle_rows(session).updated(arriving, table.cells)
        table.verdicts.reject(is_unset(arriving.values[:, -1]), UNSET_CLOCK)
        table.verdicts.reject_each(rows.faults())
        stated = np.c_[rows.values, rows.ready_by, pd.factorize(rows.site)[0]]
        keep_last_of_each(table, [rows.ids], stated, "vehicle id")
        good = table.verdicts.good
        fleet, site, ready_by = rows.fleet.take(good), rows.site[good], rows.ready_by[good]
        fates = store_vehicles(session, fleet, rows.retired_at[good], site=site, ready_by=ready_by)
        if settings:
            table.notes += never_charging(session, settings, vehicle_ids=set(fleet.ids))
        return fates

    return Batch.of_table(table, store, arriving.ids)
