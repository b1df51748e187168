"""The months, days and hours in which an entry of a tariff holds, as people write them."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from aggregator.network.tariffs import Window
from jobs.settings.section import SettingsTable

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_KINDS_OF_DAY = ("all", "working", "non_working")
_RUNS_OF_DAYS = {"weekday": "mon-fri", "weekend": "sat-sun"}
_TO = re.compile(r"\s*(?:-|\N{EN DASH}|\bto\b)\s*")
_TIME = re.compile(r"(\d\d?)(?:[:.]([0-5]\d))?")
_DAY_MINUTES = 1440


def _parts(written: Any) -> list[str]:
    """One value, several with commas between them, or a list."""
    values = written if isinstance(written, list | tuple) else [written]
    return [part.strip() for value in values for part in str(value).lower().split(",")]


def _positions(part: str, names: Sequence[str], remedy: str) -> list[int]:
    """Where a name, or each of a run such as "nov-mar", stands among `names`, from 0."""
    ends = [
        [row for row, name in enumerate(names) if len(word) > 2 and name.startswith(word)]
        for word in _TO.split(part)
    ]
    if len(ends) > 2 or not all(ends):
        raise ValueError(remedy)
    first, last = ends[0][0], ends[-1][0]
    return [(first + step) % len(names) for step in range((last - first) % len(names) + 1)]


def _read_months(written: Any) -> tuple[int, ...]:
    remedy = 'Write months from 1 to 12, such as [11, 12, 1], or a run such as "nov-mar"'
    names = dict(enumerate(_MONTHS, 1))
    parts = (re.sub(r"\d+", lambda n: names.get(int(n[0]), "?"), each) for each in _parts(written))
    return tuple(row + 1 for part in parts for row in _positions(part, _MONTHS, remedy))


def _weekdays(days: str) -> tuple[int, ...]:
    remedy = 'Write "working", "non_working", "all", or days of the week such as "mon-sat"'
    parts = (_RUNS_OF_DAYS.get(part.removesuffix("s"), part) for part in _parts(days))
    return tuple(row for part in parts for row in _positions(part, _WEEKDAYS, remedy))


def _read_days(written: Any) -> str:
    days = ", ".join(_parts(written))
    if (kind := re.sub(r"non[- ]?working", "non_working", days)) in _KINDS_OF_DAY:
        return kind
    _weekdays(days)
    return days


def _span_minutes(span: str) -> tuple[int, int]:
    times = [_TIME.fullmatch(end) for end in _TO.split(span)]
    minutes = [60 * int(time[1]) + int(time[2] or 0) for time in times if time]
    if not len(times) == len(minutes) == 2 or max(minutes) > _DAY_MINUTES:
        raise ValueError('Write a span from 00:00 to 24:00, such as "17:00-19:00", or a list')
    first, stop = minutes[0] % _DAY_MINUTES, minutes[1]
    if first % 15 or stop % 15:
        raise ValueError(f'Begin and end "{span}" on a quarter-hour. The end is not included')
    if first == stop:
        raise ValueError(f'"{span}" has no length. For the whole day, leave hours out')
    return first, stop


def _read_hours(written: Any) -> tuple[str, ...]:
    spans = map(_span_minutes, _parts(written))
    return tuple("-".join(f"{end // 60:02}:{end % 60:02}" for end in span) for span in spans)


class WindowSettings(SettingsTable):
    """When an entry holds, on the fleet's clock."""

    months: Annotated[tuple[int, ...], BeforeValidator(_read_months)] = Field(
        (), description='Only in these, such as [11, 12, 1] or "nov-mar".'
    )
    days: Annotated[str, BeforeValidator(_read_days)] = Field(
        "all", description='"working", "non_working", or days of the week such as "mon-sat".'
    )
    hours: Annotated[tuple[str, ...], BeforeValidator(_read_hours)] = Field(
        (), description='Only in a span such as "22:00-06:00", or in a list of them.'
    )

    @property
    def window(self) -> Window:
        minutes = tuple(map(_span_minutes, self.hours))
        match self.days:
            case "all" | "working" | "non_working" as kind:
                return Window(self.months, kind, minutes)
            case _:
                return Window(self.months, "all", minutes, _weekdays(self.days))
