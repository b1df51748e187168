"""Which channels of a meter's download hold its energy, and their figures in kWh."""

import re
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from aggregator.arrays import Floats, Names
from aggregator.errors import InputError
from jobs.inputs.readers.cells.numbers import read_numbers
from jobs.inputs.readers.kinds.meter_channels import (
    DRAWN,
    FED_IN,
    MeterChannel,
    direction_of,
    is_unnamed_figure,
    may_be_energy,
)
from jobs.inputs.readers.tables.series import Series
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.contents import Content
from jobs.inputs.readers.text.names import bare_name
from jobs.inputs.readers.text.units import KWH, Unit, exact_unit, named_unit
from jobs.inputs.readers.times.spans import STAMP, START, START_NAMES, is_plain

FIGURES = ("energy_kwh", "power_kw")
# Energy that rises through this many intervals and never falls is a register's count.
_ENOUGH_RISES = 20
_USUAL_NAMES = "energy", "consumption", "volume", "verbrauch", "verbruik", "forbruk"
# Any site's largest figure reaches this in W or Wh.
_FEWEST_WATTS = 100
_THOUSANDS = re.compile(r"[1-9]\d?[.,]\d{3}")


def has_our_names(table: Table) -> bool:
    """Whether it is in our own layout, whose energy is net whatever else it holds."""
    return all(table.titles.get(name) == name for name in (START, "energy_kwh"))


def figure_columns(series: Series, others: set[int]) -> list[int]:
    """Ours if it has one. Else all with numbers, but for those of a table of totals alongside."""
    table, found = series.table, series.table.header.found
    numbers = [at for at in series.holding(Content.NUMBER | Content.EMPTY) if at not in others]
    if not (table.options.drawn or table.options.fed_in):
        if named := [name for name in FIGURES if name in table.options.columns and name in table]:
            return [found[named[0]]]
        if has_our_names(table):
            for at in (at for at in numbers if direction_of(series.title(at)) == FED_IN):
                _note_unused(table, series.title(at))
            return [found["energy_kwh"]]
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


def shortlist(series: Series, channels: list[MeterChannel]) -> list[MeterChannel]:
    """Those that the user names, or else for each direction those that are likeliest its energy."""
    options = series.table.options
    told = dict.fromkeys(options.drawn or (), DRAWN) | dict.fromkeys(options.fed_in or (), FED_IN)
    names = [channel.name for channel in channels]
    if unknown := told.keys() - names:
        raise InputError(f"It has no figures called {min(unknown)!r}, but these: {names}.")
    if told:
        return [replace(one, direction=told[one.name]) for one in channels if one.name in told]
    is_named = not options.columns.keys().isdisjoint(FIGURES)
    fitting = [one for one in channels if may_be_energy(series, one)] or channels * is_named
    fitting = [one for one in fitting if series.distinct[one.at]] or fitting
    if not fitting:
        raise InputError(
            "It has no column with the energy or the mean power of each period, which a meter's "
            "running total is not. If one has, give --column energy_kwh=NAME with its "
            f"--energy-unit. It has: {names}."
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
        _note_unused(series.table, unknown_words[0].name)
    return chosen


def _note_unused(table: Table, name: str) -> None:
    table.notes.append(
        f"{name!r} is not used. If it counts, name each part of the energy from the grid with "
        "--drawn NAME or --fed-in NAME."
    )


def read_figures(
    series: Series, channels: list[MeterChannel], site: Names, start: Floats, minutes: Floats
) -> tuple[list[MeterChannel], Floats]:
    """The channels but for running totals, and a column for each with NaN in the others' rows."""
    table, order = series.table, np.lexsort((start, pd.factorize(site)[0]))
    told, stated = exact_unit(table.options.energy_unit or ""), {one.unit for one in channels}
    shared = (stated - {None}).pop() if len(stated - {None}) == 1 else None
    read = [_numbers(series, one, told or one.unit or shared or KWH) for one in channels]
    steps = [
        pd.Series(numbers[order]).dropna().groupby(site[order][np.isfinite(numbers[order])]).diff()
        for numbers, _ in read
    ]
    rising = [
        one
        for one, step, (numbers, _) in zip(channels, steps, read, strict=True)
        if _only_rises(table, np.asarray(step, np.float64), numbers)
        and not (told and (one.unit or _is_named_energy(table, one)))
    ]
    is_told = table.options.drawn or table.options.fed_in
    kept = [n for n, step in enumerate(steps) if is_told or not rising or (step < 0).any()]
    if not kept:
        raise InputError(
            f"{rising[0].name!r} only ever rises, like a meter's running total. Export the energy "
            f"of each interval, or give {rising[0].flag('--drawn')} if that is what it is."
        )
    channels, columns = [channels[n] for n in kept], []
    for channel, (numbers, faults) in zip(channels, (read[n] for n in kept), strict=True):
        unit = told or channel.unit or shared or _unstated_unit(table, channel, numbers)
        table.reading["unit"] = unit.name
        table.verdicts.reject_each(faults)
        columns.append(numbers * minutes / 60 if unit.quantity == "power" else numbers)
    return channels, np.column_stack(columns)


def _is_named_energy(table: Table, channel: MeterChannel) -> bool:
    """Whether --column calls it our energy, or it and the time have programs' usual names."""
    if "energy_kwh" in table.options.columns:
        return True
    time = table.titles.get(START) or table.titles.get(STAMP, "")
    is_usual = is_plain(time) or bare_name(time) in f"{START_NAMES} startdate".split()
    return (is_usual or START in table.options.columns) and bare_name(channel.name) in _USUAL_NAMES


def _unstated_unit(table: Table, channel: MeterChannel, numbers: Floats) -> Unit:
    """Ours for a column that is named as energy, unless its figures look like Wh or W."""
    largest = np.nanmax(numbers, initial=0)
    is_chosen = "energy_kwh" in table.options.columns and np.nansum(numbers % 1) > 0
    doubt = f"Nothing names the unit of {channel.name!r}, whose largest figure is {largest:g}."
    flags = "--energy-unit kwh, wh or mwh, and for its mean power --energy-unit kw, w or mw"
    if not _is_named_energy(table, channel) or (largest >= _FEWEST_WATTS and not is_chosen):
        raise InputError(f"{doubt} For each period's energy give {flags}.")
    table.notes.append(f"{doubt} It is read as kWh. Else give for each period's energy {flags}.")
    return KWH


def _only_rises(table: Table, steps: Floats, numbers: Floats) -> bool:
    """For long, or by next to nothing beside its size, as a register's count does."""
    rises = np.count_nonzero(steps > 0)
    is_creeping = rises > 2 and np.nansum(steps) < np.nanmin(numbers) / 100
    is_creeping &= not has_our_names(table)
    return bool((rises >= _ENOUGH_RISES or is_creeping) and not (steps < 0).any())


def _numbers(series: Series, channel: MeterChannel, unit: Unit) -> tuple[Floats, Names]:
    """In kWh or kW, and why each row would be rejected for its figure."""
    name, table = FIGURES[unit.quantity == "power"], series.table
    cells = {name: np.where(channel.rows, series.columns[channel.at], "")}
    table.titles[name], verdicts = series.title(channel.at), deepcopy(table.verdicts)
    written = set(cells[name]) - {""}
    marked = sorted(cell for cell in written if _THOUSANDS.fullmatch(cell))
    whole = [int(cell) for cell in written if cell.isdecimal() and len(cell) <= 3]
    is_all = marked and whole and len(marked) + len(whole) == len(written)
    is_english = is_all and "." in marked[0] and table.header.grid.separator == ","
    if is_all and not is_english and max(whole) >= 100 and not table.options.decimal:
        raise InputError(
            f"{channel.name!r} has both {max(whole)} and {marked[0]}, so that mark may stand "
            "between thousands. Say which marks decimals, with --decimal comma or --decimal point."
        )
    (numbers,) = read_numbers(replace(table, cells=cells, verdicts=verdicts), name, unit=unit.name)
    return numbers, verdicts.reasons
