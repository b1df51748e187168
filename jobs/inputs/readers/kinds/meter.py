"""Meter readings: the net energy of each interval, for the whole fleet or by site."""

import shlex
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import HOUR_SECONDS
from aggregator.errors import InputError
from aggregator.fleet.screening import METER_MINUTES
from db.books.meter import Readings
from jobs.inputs.readers.cells.flags import read_flags
from jobs.inputs.readers.cells.ids import SITE, read_site_names
from jobs.inputs.readers.cells.numbers import DECIMALS, read_numbers
from jobs.inputs.readers.kinds.meter_channels import (
    DRAWN,
    FED_IN,
    PHASE,
    Channel,
    find_channels,
    is_unnamed_figure,
    label_columns,
    may_be_energy,
)
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.reading import TOTAL
from jobs.inputs.readers.tables.series import Series, group_numbers
from jobs.inputs.readers.tables.table import Table, keep_last_of_each
from jobs.inputs.readers.text.contents import Content
from jobs.inputs.readers.text.names import spaced
from jobs.inputs.readers.text.units import KW, KWH, MINUTES, Unit, exact_unit, named_unit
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
# Energy that rises through this many intervals and never falls is a register's count.
_ENOUGH_RISES = 20
_TOTAL_SHARE = 0.02


def read_meter(series: Series) -> Readings:
    """A reading for each of the table's rows. Of those that are added up, the first has the sum."""
    table = series.table
    site = read_site_names(table)
    if not len(table):
        return Readings(np.empty(0), np.empty(0), np.empty(0), site)
    timed = take_time_columns(series)
    ours = {at for name, at in table.header.found.items() if name not in _FIGURES}
    key = [at for name, at in table.header.found.items() if name not in (*_FIGURES, "minutes")]
    labels = label_columns(series, {*timed, *table.header.found.values()}, key)
    labels += [table.header.found["unit"]] if "unit" in table else []
    channels, group = find_channels(
        series, _figure_columns(series, {*timed, *ours, *labels}), labels
    )
    channels = _shortlist(series, channels)
    has_figure = np.logical_or.reduce(
        [one.rows & (series.columns[one.at] != "") for one in channels]
    )
    start, minutes, times = read_spans(table, group_numbers(site, group, series.part), has_figure)
    channels, energy_kwh = _energy_kwh(series, channels, site, start, minutes)
    _set_aside(series, channels, energy_kwh, times)
    _skip_totals(series, site, start, minutes, times)
    _keep_one_of_each(table, [site, start, group], np.c_[minutes, energy_kwh])
    slot = group_numbers(site, start, minutes)
    told = bool(table.options.includes_chargers)
    includes = np.nan_to_num(read_flags(table, "includes_chargers"), nan=told) == 1
    return Readings(start, minutes, _net_kwh(table, channels, energy_kwh, slot), site, includes)


_FIGURES = ("energy_kwh", "power_kw")


def _figure_columns(series: Series, others: set[int]) -> list[int]:
    """Ours if it has one. Else all with numbers, but for those of a table of totals alongside."""
    table, found = series.table, series.table.header.found
    if not (table.options.drawn or table.options.fed_in):
        named = [name for name in _FIGURES if name in table.options.columns and name in table]
        if named or ("energy_kwh" in table and START in table):
            return [found[(named or _FIGURES)[0]]]
    numbers = [at for at in series.holding(Content.NUMBER | Content.EMPTY) if at not in others]
    own = [at for at in numbers if at < len(series.columns) - table.header.grid.inherited]
    dated = {
        at: (series.columns[at] != "").sum() for at in series.holding(Content.DATE | Content.STAMP)
    }
    rows = [dated.get(max((left for left in dated if left < at), default=-1), np.inf) for at in own]
    return [
        at
        for at, count in zip(own, rows, strict=True)
        if 2 * count > max(dated.values(), default=0)
    ] or own


def _shortlist(series: Series, channels: list[Channel]) -> list[Channel]:
    """Those that the user names, or else for each direction those that are likeliest its energy."""
    options = series.table.options
    told = dict.fromkeys(options.drawn or (), DRAWN) | dict.fromkeys(options.fed_in or (), FED_IN)
    names = [channel.name for channel in channels]
    if unknown := told.keys() - names:
        raise InputError(f"It has no figures called {min(unknown)!r}, but these: {names}.")
    if told:
        return [replace(one, direction=told[one.name]) for one in channels if one.name in told]
    is_named = not options.columns.keys().isdisjoint(_FIGURES)
    fitting = [one for one in channels if may_be_energy(series, one)] or channels * is_named
    fitting = [one for one in fitting if series.distinct[one.at]] or fitting
    if not fitting:
        raise InputError(
            "It has no column with the energy or the mean power of each period, which a meter's "
            f"running total is not. If one has, give --column energy_kwh=NAME. It has: {names}."
        )
    best = {one.direction: one.rank for one in sorted(fitting, key=lambda one: one.rank)[::-1]}
    least = min(best.values())
    chosen = [
        one for one in fitting if one.rank == (best[one.direction] if one.direction else least)
    ]
    # Figures under a name that says nothing may be the other direction.
    unknown_words = [one for one in fitting if one not in chosen and is_unnamed_figure(series, one)]
    if not any(named_unit(series.title(one.at)) for one in chosen):
        return chosen + unknown_words
    if unknown_words:
        series.table.notes.append(
            f"{unknown_words[0].name!r} is not used. If it counts, name each part of the energy "
            "from the grid with --drawn NAME or --fed-in NAME."
        )
    return chosen


def _energy_kwh(
    series: Series, channels: list[Channel], site: Names, start: Floats, minutes: Floats
) -> tuple[list[Channel], Floats]:
    """The channels but for running totals, and a column for each with NaN in the others' rows."""
    table, order = series.table, np.lexsort((start, pd.factorize(site)[0]))
    told, stated = exact_unit(table.options.energy_unit or ""), {one.unit for one in channels}
    shared = (stated - {None}).pop() if len(stated - {None}) == 1 else None
    read = [_figures(series, one, told or one.unit or shared or KWH) for one in channels]
    steps = [
        pd.Series(numbers[order]).dropna().groupby(site[order][np.isfinite(numbers[order])]).diff()
        for numbers, _ in read
    ]
    rising = [
        one
        for one, step in zip(channels, steps, strict=True)
        if (step > 0).sum() >= _ENOUGH_RISES and not (step < 0).any() and not (told and one.unit)
    ]
    is_told = table.options.drawn or table.options.fed_in
    kept = [n for n, step in enumerate(steps) if is_told or not rising or (step < 0).any()]
    if not kept:
        raise InputError(
            f"{rising[0].name!r} only ever rises, like a meter's running total. Export the energy "
            f"of each interval, or give {_flag('--drawn', rising[0])} if that is what it is."
        )
    channels, columns = [channels[n] for n in kept], []
    for channel, (numbers, faults) in zip(channels, (read[n] for n in kept), strict=True):
        if not (unit := told or channel.unit or shared):
            raise InputError(
                f"Nothing names the unit of {channel.name!r}, whose largest figure is "
                f"{np.nanmax(numbers, initial=0):g}. For each period's energy give --energy-unit "
                "kwh, wh or mwh, and for its mean power --energy-unit kw, w or mw."
            )
        table.reading["unit"] = unit.name
        table.verdicts.reject_each(faults)
        columns.append(numbers * minutes / 60 if unit.quantity == "power" else numbers)
    return channels, np.column_stack(columns)


def _figures(series: Series, channel: Channel, unit: Unit) -> tuple[Floats, Names]:
    """In kWh or kW, and why each row would be rejected for its figure."""
    name, table = _FIGURES[unit.quantity == "power"], series.table
    cells = {name: np.where(channel.rows, series.columns[channel.at], "")}
    table.titles[name], verdicts = series.title(channel.at), deepcopy(table.verdicts)
    (numbers,) = read_numbers(replace(table, cells=cells, verdicts=verdicts), name, unit=unit.name)
    return numbers, verdicts.reasons


def _set_aside(series: Series, channels: list[Channel], energy_kwh: Floats, times: Times) -> None:
    """The rows with no figure that counts, and those at a time that the clock skips."""
    table, verdicts = series.table, series.table.verdicts
    is_used = np.logical_or.reduce([channel.rows for channel in channels])
    verdicts.skip(series.is_dated & ~is_used, "a figure that is not needed")
    is_empty = np.isnan(energy_kwh).all(axis=1)
    verdicts.reject(series.is_dated & np.isnan(times.early), "no time")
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
    verdicts.skip(is_empty & np.isfinite(times.early), "no reading is given")


def _skip_totals(series: Series, site: Names, start: Floats, minutes: Floats, times: Times) -> None:
    """A long period that has other readings in it, or a row marked as a total among them."""
    verdicts = series.table.verdicts
    is_long = verdicts.good & (minutes > max(METER_MINUTES))
    short = np.sort(start[verdicts.good & ~is_long])
    covers = np.searchsorted(short, start + 60 * minutes) > np.searchsorted(short, start)
    rows = pd.DataFrame({"site": site, "start": start})
    twins = np.flatnonzero(rows.duplicated(keep=False).to_numpy() & (start % HOUR_SECONDS == 0))
    marked = [row for row in twins if any(TOTAL.match(cells[row]) for cells in series.columns)]
    verdicts.skip(is_long & covers, "a row of totals")
    if 4 * len(marked) < len(start) and 4 * len(twins) < len(start) + 8:
        verdicts.skip(np.array(marked, dtype=np.int64), "a row of totals")
    if times.has_time_of_day.any():
        verdicts.skip(twins[~times.has_time_of_day[twins]], "a row of totals")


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


def _net_kwh(table: Table, channels: list[Channel], energy_kwh: Floats, slot: Ints) -> Floats:
    """Drawn less fed in, over all the rows of each interval."""
    verdicts = table.verdicts
    good = pd.DataFrame(energy_kwh)[verdicts.good].groupby(slot[verdicts.good]).first()
    kwh = good.reindex(range(slot.max() + 1)).to_numpy()
    signs = _signs(table, channels, kwh)
    # Some write what is fed in as negative.
    signed = np.where((signs < 0) & ~(kwh > 0).any(axis=0), -signs, signs) * kwh
    lacks = np.isnan(kwh) & (signs != 0) & ~np.isnan(kwh).all(axis=0)
    is_phase = np.array([bool(PHASE.search(spaced(one.name))) for one in channels])
    has_drawn = np.isfinite(kwh[:, signs > 0]).any(axis=1) | (signs <= 0).all()
    net_kwh = np.round(np.nansum(signed, axis=1), DECIMALS)
    verdicts.skip((~has_drawn & (net_kwh == 0))[slot], "no reading is given")
    verdicts.reject((lacks & is_phase & (signs > 0)).any(axis=1)[slot], "a phase has no reading")
    is_spoilt = verdicts.rejected & ~np.char.startswith(verdicts.reasons.astype(str), "a later")
    if len({one.rows.argmax() for one in channels}) > 1:
        verdicts.reject(np.isin(slot, slot[is_spoilt]), "another row of its time is rejected")
    rows = np.flatnonzero(verdicts.good)
    verdicts.skip(rows[pd.Index(slot[rows]).duplicated()], "counted in another row of its time")
    terms = (
        f"{'+-'[s < 0]} {one.name!r}" for one, s in zip(channels, signs.tolist(), strict=True) if s
    )
    table.reading["energy_kwh"] = " ".join(terms).removeprefix("+ ")
    if np.count_nonzero(signs) > 1:
        table.notes.append(f"Each reading is {table.reading['energy_kwh']}.")
    return np.asarray(net_kwh[slot])


def _signs(table: Table, channels: list[Channel], kwh: Floats) -> Ints:
    """How each channel counts. Those of one direction are added if they are its parts."""
    signs = np.array([channel.direction for channel in channels])
    if table.options.drawn or table.options.fed_in:
        return signs
    is_worded, is_idle = signs.any(), ~np.nan_to_num(kwh).any(axis=0)
    if is_worded and (((signs == 0) & ~is_idle).any() or DRAWN not in signs):
        raise _which_is_which(channels)
    signs = signs if is_worded else signs + DRAWN
    is_phase = np.array([bool(PHASE.search(spaced(one.name))) for one in channels])
    for direction in (DRAWN, FED_IN):
        same = np.flatnonzero(signs == direction)
        has_figure: Bools = (
            np.nan_to_num(kwh[:, same]) != 0 if is_worded else np.isfinite(kwh[:, same])
        )
        # Tariffs take turns, but for a period in which the one changes to the other.
        if is_phase[same].all() or np.sum(has_figure.sum(axis=1) > 1) <= len(kwh) // 20:
            continue
        rest = np.nansum(kwh[:, same], axis=1, keepdims=True) - np.nan_to_num(kwh[:, same])
        gaps = np.nansum(np.abs(rest - np.nan_to_num(kwh[:, same])), axis=0)
        totals = same[(gaps <= _TOTAL_SHARE * np.abs(rest).sum(axis=0)) & ~is_phase[same]]
        if not (len(totals) and (is_worded or is_phase.any())):
            raise _which_is_which(channels)
        signs[same[same != totals[0]]] = 0
    return signs


def _which_is_which(channels: list[Channel]) -> InputError:
    names = ", ".join(dict.fromkeys(repr(channel.name) for channel in channels))
    if all(channel.direction == FED_IN for channel in channels):
        return InputError(
            f"It has only energy that was fed in, {names}, which would replace what was drawn at "
            "those times. Download both directions in one file. If nothing was drawn, give "
            f"{' '.join(_flag('--fed-in', channel) for channel in channels)}."
        )
    return InputError(
        f"Nothing shows how these make up the energy from the grid: {names}. Give --drawn NAME "
        "for each that adds to it and --fed-in NAME for each that takes from it, and leave out "
        "the others. If they are sites' rows, give --column site=NAME."
    )


def _flag(flag: str, channel: Channel) -> str:
    return f"{flag} {shlex.quote(channel.name)}"
