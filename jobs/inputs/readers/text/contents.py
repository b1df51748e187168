"""What a column holds, judged by its first cells."""

import re
from collections.abc import Sequence
from enum import Flag, auto
from functools import lru_cache

import numpy as np

from aggregator.arrays import Bools, Names
from aggregator.calendar import DAY_SECONDS
from aggregator.fleet.screening import is_unset
from jobs.inputs.readers.text.shapes import means_nothing, visible
from jobs.inputs.readers.text.spellings import Spelling, take_apart

_NUMBER = re.compile(r"[-+−(€ ]*[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?\D{0,8}", re.I)
_TIME = re.compile(r"((1899|1900)-\S+[T ])?\d+([:h]\d\d(?![./-]\d+[./-]).*| ?[ap]m)", re.I)
_VALUE = re.compile(r"[-+]?\d[-+\d.,:/ TZ]*")


class Content(Flag):
    """A column may be two of these: 45304 is a number, and a spreadsheet's date."""

    EMPTY = auto()
    TEXT = auto()
    NUMBER = auto()
    TIME = auto()  # Of the day, or a duration.
    DATE = auto()
    STAMP = auto()  # A date with a time.


def content_at(rows: Sequence[Sequence[str]], position: int) -> Content:
    """What most of the rows have there."""
    cells = (visible(row[position]).strip() for row in rows if position < len(row))
    return _content(tuple(cell for cell in cells if not means_nothing(cell)))


def has_values(cells: Sequence[str]) -> bool:
    """Whether a row has a number or a time, as no header has."""
    return any(_VALUE.fullmatch(cell.strip()) for cell in cells)


def written_dates(cells: Names, *, or_counted: bool = False) -> Bools:
    """Which cells begin with a date. Many an id would pass for a count of days or seconds."""
    stamps = take_apart(np.array([cell.partition(" - ")[0] for cell in cells], dtype=object))
    is_possible = stamps.needs_order | (stamps.date[:, 1:] <= (12, 31)).all(axis=1)
    is_counted = or_counted & ~is_unset(stamps.seconds)
    is_dated = np.where(stamps.is_counted, is_counted, is_possible)
    return np.asarray(is_dated & (stamps.spelling >= Spelling.YEAR_FIRST))


@lru_cache(maxsize=256)
def _content(cells: tuple[str, ...]) -> Content:
    stamps = take_apart(np.array([cell.partition(" - ")[0] for cell in cells], dtype=object))
    if not (filled := np.count_nonzero(stamps.spelling != Spelling.EMPTY)):
        return Content.EMPTY
    is_number = np.array([bool(_NUMBER.fullmatch(cell)) for cell in cells])
    is_dated = stamps.spelling >= Spelling.YEAR_FIRST
    # Most meter readings would be times long ago.
    is_dated &= ~(stamps.is_counted & is_unset(stamps.seconds))
    has_times = (stamps.seconds[is_dated] % DAY_SECONDS).any()
    dated = Content.STAMP if has_times else Content.DATE
    counts = {
        Content.NUMBER: is_number.sum(),
        Content.TIME: sum(bool(_TIME.fullmatch(cell)) for cell in cells),
        dated: is_dated.sum(),
    }
    held = sum(content.value for content, count in counts.items() if 2 * count >= filled)
    return Content(held) or Content.TEXT
