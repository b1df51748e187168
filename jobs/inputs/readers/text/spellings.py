"""Dates and times as people and programs write them, taken apart into numbers."""

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS
from jobs.inputs.readers.text.names import squashed
from jobs.inputs.readers.text.shapes import by_shape

# These match shapes, in which 0 stands for any digit.
_WORD = r"[^\W\d_]+"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_DATES = (
    r"(?P<year>0000)[-/.] ?(?P<month>00?)[-/.] ?(?P<day>00?)\.?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?(?P<last>0000|00)\.?",
    rf"{_DAY}\.?[ /-]?(?!st |[nr]d |th )(?P<name>{_WORD})\.?,?[ /-]?(?P<year>0000|00)",
    rf"(?P<name>{_WORD})\.?[ /-]{_DAY},?[ /-](?P<year>0000)",
    rf"(?P<year>0000)[ /-](?P<name>{_WORD})[ /-]{_DAY}",
)
_TIME = (
    r"(?P<hour>00?)(?:[:.h]?(?P<minute>00)(?:[:.]?(?P<seconds>00)(?:[.,]0+)?)?|(?= ?[ap]))"
    r"(?: ?(?P<half>[ap])\.?m\.?| uhr)?"
)
# Go repeats the zone after the offset, Java adds [Europe/Oslo] and JavaScript (its long name).
_ZONE = (
    r" ?\(?(?P<zone>[a-z]{1,4})? ?"
    r"(?:(?P<sign>[-+])(?P<hours>00?)(?::?(?P<minutes>00))?(?: [a-z]+| ?[\[(].*)?)?\)?"
)
_BEFORE_TIME = r"(?:[T_:]|,? +(?:(?:at|um|om|à|klo?\.?) )?|(?<=00000000))"
_WEEKDAY = rf"(?:{_WORD}\.?,? )??"
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(rf"\(?{_WEEKDAY}{date}(?:{_BEFORE_TIME}{_TIME}{_ZONE})?" for date in _DATES),
        # C and Java put the year last.
        rf"{_WEEKDAY}(?P<name>{_WORD}) +{_DAY} {_TIME}{_ZONE} (?P<year>0000)",
    )
]
_SERIAL = re.compile(r"00000(?:[.,]0+)?|000000\.0+")
_EPOCH = re.compile(r"0{9,10}(?:\.0+)?|0{13}(?:000|000000|\.0)?")
_LONGEST_STAMP = 80
_DAY_ZERO = 1970, 1, 1
# By the digits of the day: five in a spreadsheet, six in MATLAB.
_SERIAL_OF_1970 = {5: 25_569, 6: 719_529}

_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1}
_ZONE_HOURS |= {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
# How each month's name begins in the languages of western and northern Europe.
_MONTHS = (
    "jan ene gen tammi",
    "feb fev helmi",
    "mar mrz mrt maa",
    "apr avr abr huhti",
    "may mai mei maj mag touko",
    "jun juin giu kesa",
    "jul juil lug heina",
    "aug aou ago elo",
    "sep set syys",
    "oct okt ott out loka",
    "nov marras",
    "dec dez des dic joulu",
)


class Spelling(IntEnum):
    """How a date is written. With the last three, the order of its numbers is still open."""

    EMPTY = 0
    UNREADABLE = 1
    YEAR_FIRST = 2  # 2024-02-01, and whatever else can be read in only one way.
    WITH_DOTS = 3  # 01.02.2024
    YEAR_LAST = 4  # 01/02/2024
    ANY_ORDER = 5  # 24-02-01


@dataclass(frozen=True)
class Stamps:
    """A column's cells. `date` has three numbers for each, in the order that `spelling` says.

    `seconds` count from that date's midnight. `offset` is in seconds, and NaN where none is given.
    """

    spelling: Ints
    date: Ints
    seconds: Floats
    offset: Floats
    has_time_of_day: Bools

    @property
    def needs_order(self) -> Bools:
        return self.spelling > Spelling.YEAR_FIRST

    @property
    def is_counted(self) -> Bools:
        """Which are a count of days or seconds. Their `seconds` are since 1970."""
        return np.asarray((self.date == _DAY_ZERO).all(axis=1))


def take_apart(cells: Names) -> Stamps:
    count = len(cells)
    stamps = Stamps(
        np.full(count, Spelling.EMPTY),
        np.tile(_DAY_ZERO, (count, 1)),
        np.zeros(count),
        np.full(count, np.nan),
        np.ones(count, dtype=bool),
    )
    for shape, rows, texts in by_shape(cells):
        stamps.spelling[rows] = Spelling.UNREADABLE
        if len(shape) > _LONGEST_STAMP:
            continue
        if _SERIAL.fullmatch(shape) or _EPOCH.fullmatch(shape):
            _fill_counted(stamps, rows, shape, texts)
        elif match := next(filter(None, (p.fullmatch(shape) for p in _PATTERNS)), None):
            _fill_written(stamps, rows, _Digits(match, texts))
    # 0001-01-01 and 0000-00-00 are how Go, .NET and MySQL write that there is no time.
    is_null = (stamps.spelling == Spelling.YEAR_FIRST) & (stamps.date.max(axis=1) <= 1)
    stamps.spelling[is_null] = Spelling.EMPTY
    return stamps


class _Digits:
    """The numbers at the places that a shape's match names, for all its cells at once."""

    def __init__(self, match: re.Match[str], texts: list[str]) -> None:
        self.parts = match.groupdict(default="")
        self._match = match
        self._characters = np.array(texts).view(np.uint32).reshape(len(texts), -1)

    def __getitem__(self, part: str) -> Ints:
        """Zero where the shape lacks that part."""
        digits = self._characters[:, slice(*self._match.span(part))].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(digits.shape[1])[::-1]


def _fill_counted(stamps: Stamps, rows: Ints, shape: str, texts: list[str]) -> None:
    """Days on the local clock, or Unix time in anything from seconds to nanoseconds."""
    digits = len(re.split("[.,]", shape)[0])
    counts = np.array([text.replace(",", ".") for text in texts], dtype=np.float64)
    stamps.spelling[rows] = Spelling.YEAR_FIRST
    if _SERIAL.fullmatch(shape):
        stamps.seconds[rows] = np.round((counts - _SERIAL_OF_1970[digits]) * DAY_SECONDS)
        stamps.has_time_of_day[rows] = not shape.isdigit()
    else:
        stamps.seconds[rows] = np.floor(counts / 10 ** max(digits - 10, 0))
        stamps.offset[rows] = 0


def _fill_written(stamps: Stamps, rows: Ints, digits: _Digits) -> None:
    parts = digits.parts
    zone = parts["zone"].lower()
    if zone and zone not in _ZONE_HOURS:
        return
    stamps.spelling[rows], numbers = _date(digits)
    stamps.date[rows] = np.column_stack(numbers)
    stamps.has_time_of_day[rows] = bool(parts["hour"])
    hour, minute, second = digits["hour"], digits["minute"], digits["seconds"]
    wrong = (minute > 59) | (second > 60) | (digits["hours"] > 14) | (digits["minutes"] > 59)
    if parts["half"]:
        wrong |= hour > 12
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    stamps.seconds[rows] = hour * HOUR_SECONDS + minute * 60 + second
    stamps.spelling[rows[wrong | (stamps.seconds[rows] > DAY_SECONDS)]] = Spelling.UNREADABLE
    if parts["sign"]:
        offset = digits["hours"] * HOUR_SECONDS + digits["minutes"] * 60
        stamps.offset[rows] = -offset if parts["sign"] == "-" else offset
    elif zone:
        stamps.offset[rows] = _ZONE_HOURS[zone] * HOUR_SECONDS


def _date(digits: _Digits) -> tuple[Spelling, list[Ints]]:
    parts = digits.parts
    if "mark" in parts:
        numbers = [digits["first"], digits["second"], digits["last"]]
        if parts["mark"] == ".":
            return Spelling.WITH_DOTS, numbers
        may_start_with_year = parts["mark"] == "-" and len(parts["first"] + parts["last"]) == 4
        return Spelling.ANY_ORDER if may_start_with_year else Spelling.YEAR_LAST, numbers
    day = digits["day"]
    month = np.full_like(day, _month(parts["name"])) if "name" in parts else digits["month"]
    return Spelling.YEAR_FIRST, [digits["year"], month, day]


def _month(name: str) -> int:
    """The month with the longest beginning that fits, or zero."""
    fitting = [
        (len(start), month)
        for month, starts in enumerate(_MONTHS, 1)
        for start in starts.split()
        if squashed(name).startswith(start)
    ]
    return max(fitting, default=(0, 0))[1]
