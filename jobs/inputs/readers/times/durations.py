"""Lengths of time, written as 2:30:00, 2h30m, PT2H30M or a bare number."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from aggregator.arrays import Floats
from aggregator.errors import InputError
from jobs.inputs.readers.cells.numbers import read_numbers
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.names import phrases
from jobs.inputs.readers.text.shapes import means_nothing

# Each unit's seconds, and the words for it.
_UNITS = {
    "d": (86_400, "days"),
    "h": (3_600, "h hr hrs hour hours std stunden uur"),
    "min": (60, "min mins minute minutes minuten"),
    "s": (1, "s sec secs second seconds sekunden"),
    "ms": (0.001, "ms milliseconds"),
}
UNIT_WORDS = " ".join(words for _, words in _UNITS.values())
_AMOUNT = r"(\d{1,9}(?:[.,]\d+)?)"
_BARE = re.compile(r"[\d.,]+(e[-+]?\d+)?", re.I)
_CLOCK = re.compile(rf"(?:(\d{{1,4}})(?:\.| ?d(?:ays?)?,? ))?(\d{{1,6}}):([0-5]\d)(?::{_AMOUNT})?")
_SPELLED = re.compile(
    rf"p?(?:{_AMOUNT} ?d(?:ays?)?)?[t, ]*(?:{_AMOUNT} ?h(?:rs?|ours?)?)?[, ]*"
    rf"(?:{_AMOUNT} ?m(?:in(?:ute)?s?)?)?[, ]*(?:{_AMOUNT} ?s(?:ec(?:ond)?s?)?)?"
)


def read_durations(table: Table, name: str) -> Floats:
    """In seconds, with NaN where the cell is empty."""
    cells, words = table.good_text(name), phrases(table.titles[name])
    codes, written = pd.factorize(cells)
    is_bare = np.array([bool(_BARE.fullmatch(cell)) for cell in written], dtype=bool)[codes]
    is_empty = np.array([means_nothing(cell) for cell in written], dtype=bool)[codes]
    seconds = np.array([_seconds(cell.lower()) for cell in written])[codes]
    if "mmss" in words and not {"hh", "h"} & words:
        seconds /= np.array([60 if cell.count(":") == 1 else 1 for cell in written])[codes]
    if is_bare.any():
        bare = replace(table, cells={name: np.where(is_bare, cells, "")})
        (numbers,) = read_numbers(bare, name)
        if np.nansum(numbers):
            numbers *= _UNITS[_unit(table, name, cells[np.nanargmax(numbers)])][0]
        seconds = np.where(is_bare, numbers, seconds)
    table.reject_cells(name, np.flatnonzero(np.isnan(seconds) & ~is_empty), "is not a duration")
    return np.asarray(np.round(seconds))


def _seconds(text: str) -> float:
    match = _CLOCK.fullmatch(text) or _SPELLED.fullmatch(text)
    if not match or not any(match.groups()):
        return np.nan
    amounts = (float(part.replace(",", ".")) for part in match.groups("0"))
    units = zip(amounts, _UNITS.values(), strict=False)
    return sum(amount * seconds for amount, (seconds, _) in units)


def _unit(table: Table, name: str, longest: str) -> str:
    title = table.titles[name]
    named = [unit for unit, (_, words) in _UNITS.items() if phrases(title) & set(words.split())]
    if not table.options.duration_unit and len(named) != 1:
        raise InputError(
            f"The column {title!r} names no unit, and its longest duration is {longest}. "
            f"Give --duration-unit with one of {', '.join(_UNITS)}."
        )
    return table.options.duration_unit or named[0]
