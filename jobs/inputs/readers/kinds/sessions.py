"""Charging sessions, from our own format and from others'."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from aggregator.arrays import Floats, Names
from aggregator.fleet.log import Sessions
from jobs.inputs.readers.cells.ids import SITE, VEHICLE_ID, read_ids
from jobs.inputs.readers.cells.numbers import DECIMALS, attach_units, column_unit, read_numbers
from jobs.inputs.readers.cells.shapes import means_nothing
from jobs.inputs.readers.kinds.systems import evcc_columns, recognise_system
from jobs.inputs.readers.tables.layout import Column, Layout
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.tables.units import KWH, WH, named_unit
from jobs.inputs.readers.times.instants import Times, read_times, require_time_of_day
from jobs.inputs.readers.times.split_columns import join_dates_and_times

SESSIONS = Layout(
    "sessions",
    (
        VEHICLE_ID,
        Column(
            "plug_in",
            "plugin plugintime pluggedin startplugin connectiontime connecttime connected "
            "connectedat carconnected arrival arrivaltime startdatetime starttimestamp starttime "
            "start started startedat sessionstart chargestart chargingstart transactionstart begin "
            "from startzeit beginn starttijd debut inicio inizio starttid created",
            is_time=True,
        ),
        Column(
            "plug_out",
            "plugout plugouttime pluggedout unplugged endplugout disconnectiontime disconnecttime "
            "disconnected disconnectedat cardisconnected departure departuretime enddatetime "
            "endtimestamp stoptimestamp endtime stoptime end stop ended endedat stoppedat "
            "sessionend chargeend chargingend transactionend to until endzeit ende eindtijd einde "
            "fin fine sluttid slutt finished finish",
            is_time=True,
        ),
        Column(
            "plug_in_date",
            "plugindate startdate arrivaldate connectiondate startdatum date datum day",
        ),
        Column(
            "plug_out_date",
            "plugoutdate enddate stopdate departuredate disconnectiondate enddatum einddatum",
        ),
        Column(
            "energy_kwh",
            "energy totalenergy energydelivered deliveredenergy chargedenergy energycharged "
            "energyconsumed energyadded kwh wh mwh kilowatthours consumption energie energia "
            "energi lademenge verbrauch verbruik forbruk volume",
            KWH,
            with_unit="total delivered charged consumed used usage el",
        ),
        Column(
            "meter_start",
            "meterstart startmeter startvalue meterstartvalue startreading meterreadingstart "
            "anfangszahlerstand zahlerstandstart",
            KWH,
        ),
        Column(
            "meter_stop",
            "meterstop meterend stopmeter endmeter stopvalue endvalue meterstopvalue endreading "
            "meterreadingend endzahlerstand zahlerstandende",
            KWH,
        ),
        Column(
            "charger",
            "chargerid charger chargeboxid chargepointid chargepoint chargingpoint loadpoint cpid "
            "stationid station evseid ladepunkt laadpunt",
        ),
        Column("connector", "connectorid"),
        SITE,
        Column("unit"),
        Column("voided"),
        # No file has these three. They come from `formats.ocpi`.
        Column("ocpi_record"),
        Column("ocpi_cancels"),
        Column("ocpi_skip"),
    ),
    required=(
        ("vehicle_id", "charger"),
        ("plug_in", "plug_in_date"),
        ("plug_out", "plug_out_date"),
        ("energy_kwh", "meter_start"),
        ("energy_kwh", "meter_stop"),
    ),
    by_order=evcc_columns,
)


def read_sessions(table: Table) -> tuple[Names, Sessions]:
    """The vehicles' ids, and a session for each row. An open one has its energy so far."""
    for reason in set(table.text("ocpi_skip")) - {""}:
        table.verdicts.skip(table.text("ocpi_skip") == reason, reason)
    table.verdicts.skip(np.isin(table.text("voided"), ("True", "true", "TRUE")), "it was voided")
    vehicle, ids = pd.factorize(_vehicles(table))
    plug_in, plug_out = _times(table, recognise_system(table))
    energy_kwh = _energy_kwh(table)
    if "energy_kwh" not in table:
        # Some back ends write 0 for the last reading of a session that is still open.
        energy_kwh[np.isnan(plug_out) & (energy_kwh < 0)] = np.nan
    return np.asarray(ids), Sessions(vehicle.astype(np.int64), plug_in, plug_out, energy_kwh)


def _vehicles(table: Table) -> Names:
    """Where a row names no vehicle, its charger stands in: the energy was drawn all the same."""
    ids = read_ids(table, "vehicle_id")
    if "charger" not in table:
        return ids
    chargers, connectors = read_ids(table, "charger"), table.text("connector")
    rows = [row for row, name in enumerate(ids) if means_nothing(name) and chargers[row]]
    ids[rows] = [f"charger:{chargers[row]}/{connectors[row][:20]}".rstrip("/") for row in rows]
    if rows:
        table.notes.append(
            f"{len(rows)} row(s) name no vehicle and count for their charger, as {ids[rows[0]]!r}."
        )
    return ids


def _times(table: Table, clock: ZoneInfo | None) -> tuple[Floats, Floats]:
    has_one_date = "plug_out_date" not in table
    end_dates = "plug_in_date" if has_one_date else "plug_out_date"
    joined = join_dates_and_times(table, {"plug_in": "plug_in_date", "plug_out": end_dates})
    start, end = read_times(table, "plug_in", "plug_out", clock=clock)
    if not has_one_date:
        _reject_ends_with_no_time(table)
    require_time_of_day(table, "plug_in", start)
    require_time_of_day(table, "plug_out", end)
    # With one date for both times, an end before the start is on the next day.
    if (overnight := has_one_date & joined["plug_out"] & (end.late < start.early)).any():
        (end,) = read_times(table, "plug_out", clock=clock, days_later=overnight)
    _note_clock_changes(table, start, end)
    return start.early, np.where(end.early <= start.early, end.late, end.early)


def _reject_ends_with_no_time(table: Table) -> None:
    """They would pass for sessions that are still open."""
    no_date, no_time = (
        np.array([means_nothing(cell) for cell in table.cells[name]], dtype=bool)
        for name in ("plug_out_date", "plug_out")
    )
    table.verdicts.reject(no_time & ~no_date, "the end has a date but no time")


def _note_clock_changes(table: Table, start: Times, end: Times) -> None:
    if repeated := ((start.late > start.early) | (end.late > end.early)).sum():
        table.notes.append(
            f"{repeated} row(s) have a time in autumn's repeated hour. It is read as the first, "
            "unless the session would then end before it starts."
        )
    if skipped := (start.in_skipped_hour | end.in_skipped_hour).sum():
        table.notes.append(
            f"{skipped} row(s) have a time in spring's skipped hour. It is read as an hour later."
        )


def _energy_kwh(table: Table) -> Floats:
    unit: str | None = table.options.energy_unit
    if "energy_kwh" in table:
        attach_units(table, "energy_kwh")
        table.reading["unit"] = column_unit(table, "energy_kwh", unit).name
        return read_numbers(table, "energy_kwh", unit=unit)[0]
    attach_units(table, "meter_start", "meter_stop")
    stated = [named_unit(table.titles[name]) for name in ("meter_start", "meter_stop")]
    if not unit and not all(stated):
        # OCPP's meters count Wh, and its logs do not say so.
        unit = next(filter(None, stated), WH).name
    table.reading["unit"] = column_unit(table, "meter_stop", unit).name
    start_kwh, stop_kwh = read_numbers(table, "meter_start", "meter_stop", unit=unit)
    return np.round(stop_kwh - start_kwh, DECIMALS)
