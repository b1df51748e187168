"""Meter readings: the net energy of each interval, for the whole fleet or by site."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from aggregator.arrays import Floats, Ints, Names
from aggregator.calendar import HOUR_SECONDS
from aggregator.errors import InputError
from aggregator.fleet.screening import METER_MINUTES
from db.books.meter import Readings
from jobs.inputs.readers.cells.flags import read_flags
from jobs.inputs.readers.cells.ids import SITE, read_site_names
from jobs.inputs.readers.kinds.meter_channels import MeterChannel, find_channels, label_columns
from jobs.inputs.readers.kinds.meter_figures import (
    FIGURES,
    figure_columns,
    has_our_names,
    read_figures,
    shortlist,
)
from jobs.inputs.readers.kinds.meter_netting import net_energy_kwh
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.series import Series, group_numbers
from jobs.inputs.readers.tables.table import Table, keep_last_of_each
from jobs.inputs.readers.text.contents import Content
from jobs.inputs.readers.text.units import KW, KWH, MINUTES
from jobs.inputs.readers.times.instants import Times
from jobs.inputs.readers.times.spans import DATE, END, STAMP, START, read_spans
from jobs.inputs.readers.times.time_columns import take_time_columns

# Only our own names count here. Others' columns are found by their values.
METER = Layout(
    "meter",
    (
        *(Column(name, is_time=True) for name in (START, END, STAMP)),
        *(Column(name) for name in (DATE, f"{END}_date", "unit")),
        Column("minutes", unit=MINUTES),
        Column("energy_kwh", unit=KWH),
        Column("power_kw", unit=KW),
        SITE,
    ),
    required=(),
)
SITE_LOAD = replace(METER, kind="site-load", columns=(*METER.columns, Column("includes_chargers")))
# The status of a zero that stands in for a reading.
_NO_READING = re.compile(
    "invalid|missing|no data|ungültig|fehlend|fehlt|manquante?|ontbreekt|mangler|saknas|puuttuva",
    re.IGNORECASE,
)


def read_meter(series: Series) -> Readings:
    """A reading for each of the table's rows. Of those that are added up, the first has the sum."""
    table = series.table
    site = read_site_names(table)
    if not len(table):
        return Readings(np.empty(0), np.empty(0), np.empty(0), site)
    timed = take_time_columns(series)
    ours = {at for name, at in table.header.found.items() if name not in FIGURES}
    key = [at for name, at in table.header.found.items() if name not in (*FIGURES, "minutes")]
    labels = label_columns(series, {*timed, *table.header.found.values()}, key)
    if has_our_names(table) and _is_each_once(series, key):
        labels = []
    labels += [table.header.found["unit"]] if "unit" in table else []
    channels, group = find_channels(
        series, figure_columns(series, {*timed, *ours, *labels}), labels
    )
    channels = shortlist(series, channels)
    has_figure = np.logical_or.reduce(
        [one.rows & (series.columns[one.at] != "") for one in channels]
    )
    start, minutes, times = read_spans(table, group_numbers(site, group, series.part), has_figure)
    channels, energy_kwh = read_figures(series, channels, site, start, minutes)
    is_endless = np.isfinite(times.early) & np.isnan(minutes)
    table.verdicts.reject(is_endless, "nothing shows how long its period is; add minutes")
    _set_aside(series, channels, energy_kwh, times)
    _skip_totals(series, site, start, minutes, times)
    _keep_one_of_each(table, [site, start, group], np.c_[minutes, energy_kwh])
    slot = group_numbers(site, start, minutes)
    told = bool(table.options.includes_chargers)
    includes = np.nan_to_num(read_flags(table, "includes_chargers"), nan=told) == 1
    return Readings(
        start, minutes, net_energy_kwh(table, channels, energy_kwh, slot), site, includes
    )


def _is_each_once(series: Series, key: list[int]) -> bool:
    return bool(pd.Index(group_numbers(*(series.columns[at] for at in key))).is_unique)


def _set_aside(
    series: Series, channels: list[MeterChannel], energy_kwh: Floats, times: Times
) -> None:
    """The rows with no figure that counts, and those at a time that the clock skips."""
    table, verdicts = series.table, series.table.verdicts
    is_used = np.logical_or.reduce([channel.rows for channel in channels])
    verdicts.skip(series.is_dated & ~is_used, "a figure that is not needed")
    is_empty = np.isnan(energy_kwh).all(axis=1)
    has_energy = np.nansum(np.abs(energy_kwh), axis=1) > 0
    verdicts.skip(times.in_skipped_hour & ~has_energy, "the time is in spring's skipped hour")
    if (rows := np.flatnonzero(verdicts.good & times.in_skipped_hour)).size:
        if not table.options.timezone:
            raise InputError(
                f"Line {table.lines[rows[0]]} has energy in the hour that the clock skips in "
                "spring. Give the file's clock: --timezone UTC, or for CET with no summer time "
                f"--timezone Etc/GMT-1. If it is local, give --timezone {table.reading['clock']}."
            )
        verdicts.reject(rows, "the time is in spring's skipped hour")
    verdicts.reject(np.isnan(times.early), "no time")
    for at in series.holding(Content.TEXT):
        if statuses := [*filter(_NO_READING.fullmatch, series.distinct[at])]:
            is_empty |= np.isin(series.columns[at], statuses) & ~has_energy
    verdicts.skip(np.flatnonzero(is_empty), "no reading is given")


def _skip_totals(series: Series, site: Names, start: Floats, minutes: Floats, times: Times) -> None:
    """A long period that has other readings in it, or a row marked as a total among them."""
    verdicts = series.table.verdicts
    is_long = verdicts.good & (minutes > max(METER_MINUTES))
    short = np.sort(start[verdicts.good & ~is_long])
    covers = np.searchsorted(short, start + 60 * minutes) > np.searchsorted(short, start)
    rows = pd.DataFrame({"site": site, "start": start})
    twins = np.flatnonzero(rows.duplicated(keep=False).to_numpy() & (start % HOUR_SECONDS == 0))
    marked = [row for row in twins.tolist() if series.is_total(row)]
    for row in filter(
        series.is_total, np.flatnonzero(verdicts.rejected & np.isnan(start)).tolist()
    ):
        verdicts.overrule(slice(row, row + 1), "a row of totals")
    verdicts.skip(is_long & covers, "a row of totals")
    # Where every time has one, "total" is a channel's name.
    if 4 * len(twins) < len(start) + 8:
        verdicts.skip(np.array(marked, dtype=np.int64), "a row of totals")
    is_bare_date = ~times.has_time_of_day[twins]
    if not is_bare_date.all():
        verdicts.skip(twins[is_bare_date], "a row of totals")


def _keep_one_of_each(table: Table, key: list[Names | Floats | Ints], values: Floats) -> None:
    """A later row may correct an earlier one. Where many do, they are of different meters."""
    was_good = table.verdicts.good.copy()
    keep_last_of_each(table, key, values, "site and start")
    clashes = np.flatnonzero(was_good & table.verdicts.rejected)
    if len(clashes) > 1 and 5 * len(clashes) > was_good.sum() and not table.options.partial:
        raise InputError(
            f"{len(clashes)} rows, first on line {table.lines[clashes[0]]}, have the time of a "
            "later one and another figure. If they are of several sites, give --column site=NAME. "
            "Else download each meter by itself, with its two directions named."
        )
