"""Which columns of a series hold its times, judged by their values and then by their names."""

import re

import numpy as np

from aggregator.errors import InputError
from jobs.inputs.readers.tables.matching import NO_COLUMN
from jobs.inputs.readers.tables.series import Series
from jobs.inputs.readers.text.contents import Content
from jobs.inputs.readers.text.names import spaced
from jobs.inputs.readers.text.units import named_unit
from jobs.inputs.readers.times.clocks import named_clock
from jobs.inputs.readers.times.spans import DATE, END, STAMP, START, is_plain

_SIDES = {
    START: re.compile(
        r"start|begin|anfang|\b(from|von|ab|van|fra|fran|od|debut|desde|inicio|inizio|dal|alk\w+|"
        r"algus|poczatek|zacatek|zacetek)\b|(datum|zeit)von"
    ),
    END: re.compile(
        r"\b(end|eind|slut)|(ende|end|bis)\b|"
        r"\b(to|until|tot|till?|do|fin|fine|fim|hasta|lopp\w*|paatty\w+|konec|koniec)\b"
    ),
}
_NOT_THE_PERIOD = re.compile("updat|creat|modif|publi|export|receiv|registrer|erstell|geander")
_OF_THE_DAY = re.compile(
    r"time|hour|zeit|stunde|hora|heure|\bora\b|uur|tijd|tid\b|timm|klo|aika|tunti|godz|hodin|cas\b|"
    r"period|interval|quarter"
)
_PERIOD = re.compile(r"PT\d+[HM]")


def take_time_columns(series: Series) -> set[int]:
    """Give the table a start, an end, both or a `STAMP`, and say which columns are about time."""
    table, title = series.table, series.title
    dates, stamps = series.holding(Content.DATE), series.holding(Content.STAMP)
    numbers, times = series.holding(Content.NUMBER), series.holding(Content.TIME)
    named = [
        at
        for at in series.holding(Content.NUMBER | Content.TEXT)
        if any(words.search(spaced(title(at))) for words in (_OF_THE_DAY, *_SIDES.values()))
        and not named_unit(title(at))
        and all(re.search(r"\d", cell) for cell in series.distinct[at][:2])
    ]
    # A count of days or seconds is a time only by its name, or where none is written out.
    counts = {*numbers} - {*named} if {*dates, *stamps} - {*numbers} else set()
    dates = [at for at in dates if at not in counts]
    stamps = [at for at in stamps if at not in {*times, *counts}]
    counting = [at for at in numbers if _counts_periods(series.distinct[at])]
    options = [
        _changing(series, some)
        for some in (stamps, times, named, counting)
        if dates or some is stamps
    ]
    found = next((some for some in options if some and series.distinct[some[0]][1:]), None)
    found = found or next(filter(None, options), [])
    if not {START, END} & table.cells.keys():
        if not found:
            raise _no_times(series, dates)
        series.take(STAMP, found[0])
    if STAMP in table or not {START, END} & table.options.columns.keys() or found[1:]:
        _take_sides(series, found, dates)
    for name in [name for name in (START, STAMP, END) if name in table and dates]:
        at, wanted = table.header.found[name], f"{END}_date" if DATE in table else DATE
        if at not in (*stamps, *dates) and (name == END or wanted == DATE):
            series.take(wanted, dates[np.abs(np.subtract(dates, at)).argmin()])
    for at, values in enumerate(series.distinct):
        if values and "minutes" not in table and all(map(_PERIOD.fullmatch, values[:9])):
            series.take("minutes", at)
    return {*dates, *stamps, *times, *found}


def _counts_periods(values: list[str]) -> bool:
    """Whether they run on one by one through a day's hours, or more."""
    numbers = np.array([int(value) for value in values if value.isdecimal() and len(value) < 4])
    is_stepwise = 4 * np.sum(np.abs(np.diff(numbers)) != 1) < len(numbers)
    return bool(len(numbers) == len(values) and is_stepwise and 23 <= numbers.max() <= 100)


def _changing(series: Series, places: list[int]) -> list[int]:
    """Those that change from row to row, with one that names its clock in front."""
    places = [at for at in places if not _NOT_THE_PERIOD.search(spaced(series.title(at)))]
    counts = [len(series.distinct[at]) for at in places]
    places = [at for at, count in zip(places, counts, strict=True) if 2 * count > max(counts)]
    return sorted(places, key=lambda at: not named_clock(series.title(at)))


def _take_sides(series: Series, found: list[int], dates: list[int]) -> None:
    """By their names. Of two with none, one is the end if it has the next row's start."""
    table, ours = series.table, series.table.header.found
    sides: dict[str, int] = {}
    for at in found:
        words = spaced(series.title(at))
        named = [side for side, pattern in _SIDES.items() if pattern.search(words)]
        if len(named) == 1:
            sides.setdefault(named[0], at)
    if [*sides] == [END] and (plain := [at for at in found if is_plain(series.title(at))]):
        sides[START] = plain[0]
    for start, end in (found[:2], found[1::-1]) if found[1:] and len(sides) < 2 else ():
        starts, ends = (series.distinct[at] for at in (start, end))
        is_same_clock = named_clock(series.title(start)) == named_clock(series.title(end))
        follows = starts[1:9] and starts[1:9] == ends[: len(starts[1:9])]
        if follows and is_same_clock and _rise(series, start) and _rise(series, end):
            sides = {START: start, END: end}
    for side, at in sides.items():
        is_taken = side in table or at in (ours.get(START), ours.get(END))
        if not is_taken and table.options.columns.get(side) != NO_COLUMN:
            series.take(side, at)
    if STAMP in table and {START, END} & table.cells.keys():
        del table.cells[STAMP], table.titles[STAMP], table.reading[STAMP], ours[STAMP]


def _rise(series: Series, at: int) -> bool:
    """Newest first, it is the start that has the next row's end."""
    values = series.distinct[at][:9]
    return bool(2 * np.sum(np.array(values[1:]) > np.array(values[:-1])) >= len(values) - 1)


def _no_times(series: Series, dates: list[int]) -> InputError:
    seen = ", ".join(map(repr, series.table.header.names))
    if dates:
        return InputError(
            f"The column {series.title(dates[0])!r} has dates but no time of day. Download "
            "quarter-hours or hours, not days. If another column has the time, give --column "
            f"{START}=NAME, or --column {END}=NAME where it is each period's end. It has: {seen}."
        )
    return InputError(f"No column holds dates, such as 2025-01-14 18:00. It has: {seen}.")
