"""A session's energy, from its own column or from meter readings, and each held to the other."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.errors import InputError
from aggregator.fleet.screening import CAR_KWH
from jobs.inputs.readers.cells.numbers import DECIMALS, attach_units, column_unit, read_numbers
from jobs.inputs.readers.kinds.systems import is_evcc
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.units import KWH, WH, named_unit

_METERS = "meter_start", "meter_stop"
# Either may be rounded, or read a moment later.
_SAME_KWH, _SAME_SHARE = 0.5, 0.02


def read_energy_kwh(table: Table, is_open: Bools) -> Floats:
    unit: str | None = table.options.energy_unit
    if "energy_kwh" not in table:
        # OCPP's meters count Wh, and its logs do not say so.
        unit = unit or _meter_unit(table, WH.name)
        table.reading["unit"] = column_unit(table, "meter_stop", unit).name
        metered_kwh = _metered_kwh(table, unit)[1]
        # Some back ends write 0 for the last reading of a session that is still open.
        return np.where(is_open & (metered_kwh < 0), np.nan, metered_kwh)
    attach_units(table, "energy_kwh")
    table.reading["unit"] = column_unit(table, "energy_kwh", unit).name
    (energy_kwh,) = read_numbers(table, "energy_kwh", unit=unit)
    if all(name in table for name in _METERS):
        # Readings that are only a check may be unreadable, and must cost no row.
        try:
            return _held_to_meter(replace(table, verdicts=deepcopy(table.verdicts)), energy_kwh)
        except InputError as error:
            table.notes.append(f"The energy was not held to the meter readings. {error}")
    return energy_kwh


def _meter_unit(table: Table, default: str) -> str | None:
    """None where each reading's title names its own."""
    stated = [unit.name for name in _METERS if (unit := named_unit(table.titles[name]))]
    return None if len(stated) == len(_METERS) else [*stated, default][0]


def _metered_kwh(table: Table, unit: str | None) -> tuple[Floats, Floats]:
    """The first reading, and how far the meter ran on."""
    attach_units(table, *_METERS)
    start_kwh, stop_kwh = read_numbers(table, *_METERS, unit=unit)
    return start_kwh, np.round(stop_kwh - start_kwh, DECIMALS)


def _held_to_meter(table: Table, energy_kwh: Floats) -> Floats:
    """Say where the two differ. After a restart evcc counts energy again, so its meter is right."""

    def agrees(metered_kwh: Floats) -> Bools:
        return np.isclose(metered_kwh, energy_kwh, _SAME_SHARE, _SAME_KWH)

    # Where the readings name no unit, the one that agrees best.
    readings = {unit: _metered_kwh(table, _meter_unit(table, unit.name)) for unit in (KWH, WH)}
    unit = max(readings, key=lambda unit: agrees(readings[unit][1]).sum())
    start_kwh, metered_kwh = readings[unit]
    was_read = table.verdicts.good & np.isfinite(metered_kwh + energy_kwh)
    was_read &= start_kwh + metered_kwh > 0
    differs = was_read & ~agrees(metered_kwh)
    is_trusted = is_evcc(table) and (was_read & ~differs).any()
    mended = differs & is_trusted & (start_kwh > 0) & (metered_kwh >= 0) & (metered_kwh <= CAR_KWH)
    told_unit = f" --energy-unit {unit.name.lower()}" if _meter_unit(table, "") == "" else ""
    for rows, outcome in (
        (mended, "The readings are used. To use the energy, give --column meter_stop=none."),
        (
            differs & ~mended,
            f"The energy is used. To use the readings, give --column energy_kwh=none{told_unit}.",
        ),
    ):
        if rows.any():
            table.notes.append(
                f"{rows.sum()} row(s), first on line {table.lines[rows][0]}, state "
                f"{energy_kwh[rows].sum():.1f} kWh where their meter readings show "
                f"{metered_kwh[rows].sum():.1f}. {outcome}"
            )
    return np.where(mended, metered_kwh, energy_kwh)
