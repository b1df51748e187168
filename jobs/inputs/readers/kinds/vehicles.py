"""The list of vehicles."""

import re

import numpy as np

from db.fleet.vehicles import PARAMETERS, VehicleRows
from jobs.inputs.readers.cells.ids import SITE, VEHICLE_ID, read_ids, read_site_names
from jobs.inputs.readers.cells.numbers import read_numbers
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.shapes import means_nothing
from jobs.inputs.readers.text.units import COUNT, EUR_PER_KWH, KW, KWH, SHARE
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
        SITE,
        Column("ready_by", "readyby readyat readytime departby"),
        Column("min_kw", "minpower minimumpower minchargepower minchargingpower", KW),
        Column("phases", "phases numberphases numberofphases phasen", COUNT),
    ),
    required=(("vehicle_id",),),
    is_log=False,
)
# A spreadsheet may put its day zero in front.
_TIME_OF_DAY = re.compile(
    r"(?:(?:1899-12-3[01]|1900-01-01)[t ])?(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.]00)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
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
    ready_by = np.array([_time_of_day(cell) for cell in table.text("ready_by")], dtype=object)
    texts = np.column_stack([read_site_names(table), ready_by])
    return VehicleRows(ids, np.column_stack([*parameters, retired_at.early]), texts)


def _time_of_day(cell: str) -> str:
    """As HH:MM. What is no time stays as it is, to be rejected."""
    time = _TIME_OF_DAY.fullmatch(cell.lower())
    if not time or not (time["minute"] or time["half"]):
        return "" if means_nothing(cell) else cell
    hour, minute = int(time["hour"]), time["minute"] or "00"
    if time["half"] and hour <= 12:
        hour = hour % 12 + 12 * (time["half"] == "p")
    return "00:00" if (hour, minute) == (24, "00") else f"{hour:02}:{minute}"
