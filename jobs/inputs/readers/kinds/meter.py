"""Meter readings: the energy of each interval, for the whole fleet or by site."""

from dataclasses import replace

import numpy as np
import pandas as pd

from aggregator.arrays import Floats, Names
from aggregator.errors import InputError
from aggregator.fleet.screening import METER_MINUTES
from db.books.meter import Readings
from jobs.inputs.readers.cells.flags import read_flags
from jobs.inputs.readers.cells.ids import SITE, read_site_names
from jobs.inputs.readers.cells.numbers import attach_units, column_unit, read_numbers
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.units import KWH, MINUTES
from jobs.inputs.readers.times.instants import Times, read_times, require_time_of_day
from jobs.inputs.readers.times.split_columns import join_dates_and_times

INTERVAL = (
    Column(
        "start_utc",
        "start starttime deliverystart periodstart intervalstart from timestamp datetime time",
        is_time=True,
    ),
    Column("start_utc_date", "startdate deliverydate date day datum"),
    Column("end_utc", "end endtime deliveryend periodend intervalend to until", is_time=True),
    Column("minutes", unit=MINUTES),
)
METER = Layout(
    "meter",
    (
        *INTERVAL,
        Column(
            "energy_kwh", "energy kwh wh mwh consumption volume verbrauch verbruik forbruk", KWH
        ),
        SITE,
        Column("unit"),
    ),
    required=(("start_utc", "start_utc_date"), ("energy_kwh",)),
)
SITE_LOAD = replace(METER, kind="site-load", columns=(*METER.columns, Column("includes_chargers")))
# Energy that rises through this many intervals and never falls is a register's count.
_ENOUGH_RISES = 20


def read_meter(table: Table) -> Readings:
    """A reading for each of the table's rows."""
    site = read_site_names(table)
    times, minutes = read_intervals(table)
    # On a local clock each time of autumn's repeated hour comes twice, in the file's order.
    rows = pd.DataFrame({"site": site, "start": times.early})
    known = rows["start"].dropna()
    is_newest_first = len(known) and known.iloc[0] > known.iloc[-1]
    again = rows.duplicated(keep="last" if is_newest_first else "first")
    start = np.where(again, times.late, times.early)
    attach_units(table, "energy_kwh")
    unit = table.options.energy_unit
    table.reading["unit"] = column_unit(table, "energy_kwh", unit).name
    (energy_kwh,) = read_numbers(table, "energy_kwh", unit=unit)
    steps = _steps(site, start, energy_kwh)
    if not unit and (steps["kwh"] > 0).sum() >= _ENOUGH_RISES and not (steps["kwh"] < 0).any():
        raise InputError(
            f"{table.titles['energy_kwh']!r} only ever rises, like a meter's running total. Export "
            "the energy of each interval, or give --energy-unit if that is what it is."
        )
    if np.isnan(minutes).any():
        usual = steps[steps["minutes"] > 0].groupby("site")["minutes"].agg(lambda m: m.mode()[0])
        minutes = np.where(np.isnan(minutes), usual.reindex(site).to_numpy(np.float64), minutes)
        table.verdicts.reject(np.isnan(minutes) & np.isfinite(start), "no length; add minutes")
    includes = np.nan_to_num(
        read_flags(table, "includes_chargers"), nan=bool(table.options.includes_chargers)
    )
    return Readings(start, minutes, energy_kwh, site, includes == 1)


def read_intervals(table: Table) -> tuple[Times, Floats]:
    """Each row's start, and its minutes as stated or by its end; NaN if it has neither."""
    times = ["start_utc", "end_utc"] if "end_utc" in table else ["start_utc"]
    join_dates_and_times(table, dict.fromkeys(times, "start_utc_date"))
    start, end = read_times(table, "start_utc", "end_utc")
    require_time_of_day(table, "start_utc", start)
    table.verdicts.reject(start.in_skipped_hour, "the time is in spring's skipped hour")
    (minutes,) = read_numbers(table, "minutes")
    # An end may lie past midnight with the start's date, or across a change of the clock.
    span = (end.early - start.early) / 60 % (24 * 60)
    changes = (start.late > start.early) | (end.late > end.early)
    span = np.where(changes & ~np.isin(span, METER_MINUTES), (span - 1) % 60 + 1, span)
    return start, np.where(np.isnan(minutes), span, minutes)


def _steps(site: Names, start: Floats, energy_kwh: Floats) -> pd.DataFrame:
    """How far each reading lies from the site's one before it, in time and in energy."""
    rows = pd.DataFrame({"site": site, "minutes": start / 60, "kwh": energy_kwh})
    rows = rows.sort_values("minutes")
    return rows.groupby("site").diff().assign(site=rows["site"])
