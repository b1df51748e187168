"""Lengths of time, written as 2:30:00, 2h30m, PT2H30M or a bare number."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from aggregator.arrays import Floats
from aggregator.errors import InputError
from jobs.inputs.readers.cells.numbers import read_numbers
from jobs.inputs.readers.cells.shapes import means_nothing
from jobs.inputs.readers.tables.names import phrases
from jobs.inputs.readers.tables.table import Table

_UNIT_WORDS = {
    "h": "h hr hrs hour hours std stunden uur",
    "min": "min mins minute minutes minuten",
    "s": "s sec secs second seconds sekunden",
}
UNIT_WORDS = " ".join(_UNIT_WORDS.values())
_SECONDS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}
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
    lacks_hours = "mmss" in words and not {"hh", "h"} & words
    seconds = np.array([_seconds("0:" * lacks_hours + cell.lower()) for cell in written])[codes]
    if is_bare.any():
        bare = replace(table, cells={name: np.where(is_bare, cells, "")})
        (numbers,) = read_numbers(bare, name)
        if np.nansum(numbers):
            numbers *= _SECONDS[_unit(table, name, str(cells[np.nanargmax(numbers)]))[0]]
        seconds = np.where(is_bare, numbers, seconds)
    table.reject_cells(name, np.flatnonzero(np.isnan(seconds) & ~is_empty), "is not a duration")
    return np.asarray(np.round(seconds))


def _seconds(text: str) -> float:
    match = _CLOCK.fullmatch(text) or _SPELLED.fullmatch(text)
    if not match or not any(match.groups()):
        return np.nan
    amounts = (float(part.replace(",", ".")) for part in match.groups("0"))
    return sum(amount * each for amount, each in zip(amounts, _SECONDS.values(), strict=True))


def _unit(table: Table, name: str, longest: str) -> str:
    title = table.titles[name]
    named = [unit for unit, words in _UNIT_WORDS.items() if phrases(title) & set(words.split())]
    if not table.options.duration_unit and len(named) != 1:
        raise InputError(
            f"The column {title!r} names no unit, and its longest duration is {longest}. "
            "Give --duration-unit h, --duration-unit min or --duration-unit s."
        )
    return table.options.duration_unit or named[0]
