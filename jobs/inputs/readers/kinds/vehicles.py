"""The list of vehicles."""

import numpy as np

from db.vehicles import PARAMETERS, VehicleRows
from jobs.inputs.readers.cells.ids import VEHICLE_ID, read_ids
from jobs.inputs.readers.cells.numbers import read_numbers
from jobs.inputs.readers.tables.layout import Column, Layout
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.tables.units import EUR_PER_KWH, KW, KWH, SHARE
from jobs.inputs.readers.times.instants import read_times

VEHICLES = Layout(
    "vehicles",
    (
        Column("vehicle_id", f"{VEHICLE_ID.aliases} id name"),
        Column(
            "charge_kw",
            "chargepower chargingpower chargerpower maxchargepower maxpower power ladeleistung",
            KW,
            with_unit="charge charging charger maxcharge",
        ),
        Column(
            "discharge_kw",
            "dischargepower dischargingpower maxdischargepower v2gpower entladeleistung",
            KW,
            with_unit="discharge discharging maxdischarge v2g",
        ),
        Column("min_kwh", "minenergy minimumenergy", KWH, with_unit="min minimum reserve"),
        Column(
            "max_kwh",
            "maxenergy maximumenergy batterycapacity capacity batterysize kapazitat",
            KWH,
            with_unit="max maximum battery",
        ),
        Column("efficiency", "efficiency chargingefficiency eta wirkungsgrad", SHARE),
        Column("wear_eur_per_kwh", "wear wearcost degradationcost", EUR_PER_KWH),
        Column("initial_kwh", "initialenergy", KWH, with_unit="initial"),
        Column("retired_at", "retiredat retired", is_time=True),
    ),
    required=(("vehicle_id",),),
)


def read_vehicles(table: Table) -> VehicleRows:
    """A vehicle for each of the table's rows, with NaN for whatever is not stated."""
    ids = read_ids(table, "vehicle_id")
    read = {table.header.cells[at].strip() for at in table.header.found.values()}
    if ignored := [name for name in table.header.names if name not in read]:
        table.notes.append(
            f"These columns were not read: {', '.join(map(repr, ignored))}. If one is ours, "
            "name it as in --column charge_kw=NAME."
        )
    parameters = read_numbers(table, *PARAMETERS)
    (retired_at,) = read_times(table, "retired_at")
    return VehicleRows(ids, np.column_stack([*parameters, retired_at.early]))
