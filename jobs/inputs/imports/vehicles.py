"""Importing vehicles."""

import numpy as np
import pandas as pd
from sqlmodel import Session

from aggregator.arrays import Ints
from aggregator.fleet.merging import same
from aggregator.fleet.screening import UNSET_CLOCK, is_unset, vehicle_faults
from db.vehicles import VehicleRows, read_vehicle_rows, store_vehicles
from jobs.inputs.imports.results import Batch
from jobs.inputs.readers.kinds.vehicles import read_vehicles
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.verdicts import DUPLICATE


def vehicle_batch(table: Table) -> Batch:
    """A column that the file lacks keeps what is stored. An empty cell clears it."""
    arriving = read_vehicles(table)

    def store(session: Session) -> Ints:
        rows = read_vehicle_rows(session).updated(arriving, table.cells)
        table.verdicts.reject_each(vehicle_faults(rows.fleet))
        table.verdicts.reject(is_unset(arriving.values[:, -1]), UNSET_CLOCK)
        _keep_last_of_each(table, rows)
        good = table.verdicts.good
        return store_vehicles(session, rows.fleet.take(good), rows.retired_at[good])

    return Batch.of_table(table, store, arriving.ids)


def _keep_last_of_each(table: Table, vehicles: VehicleRows) -> None:
    rows = np.flatnonzero(table.verdicts.good)
    last = pd.Series(rows).groupby(vehicles.ids[rows]).transform("last").to_numpy(dtype=np.int64)
    agrees = same(vehicles.values[rows], vehicles.values[last]).all(axis=1)
    table.verdicts.skip(rows[(rows != last) & agrees], DUPLICATE)
    table.verdicts.reject(rows[rows != last], "a later row has the same vehicle id")
