"""OMIE's marginalpdbc files: `year;month;day;period;PT;ES;` between a title and a `*`."""

import re
from collections.abc import Iterator
from datetime import date, datetime, timedelta

from aggregator.calendar import FIRST_QUARTER_HOUR_DAY, DeliveryDay
from aggregator.errors import InputError
from aggregator.zones import Zone
from jobs.inputs.readers import limits
from jobs.inputs.readers.formats.grid import Grid, Row

_TITLE = re.compile(r'\s*"?MARGINALPDBC', re.IGNORECASE)
_PRICE_POSITION = {"PT": 4, "ES": 5}


def is_omie(text: str) -> bool:
    return bool(_TITLE.match(text))


def omie_grid(text: str, zone: Zone) -> Grid:
    if zone.name not in _PRICE_POSITION:
        raise InputError(
            f"It holds OMIE's prices for ES and PT, but this installation's zone is {zone.name}."
        )
    lines = text.splitlines()
    limits.check_limit(len(lines), limits.ROWS, "rows")
    numbered = [(number, _cells(line)) for number, line in enumerate(lines, 1)]
    rows = [(number, cells) for number, cells in numbered if any(cells)]
    if rows[-1][1][0] != "*":
        raise InputError("It lacks OMIE's closing '*', so it was cut short. Download it again.")
    rows = [row for row in rows if row[1][0] != "*" and not is_omie(row[1][0])]
    return Grid("OMIE marginalpdbc", _rows(rows, _PRICE_POSITION[zone.name]), separator=",")


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in ";\t" if mark in line), ",")
    return [cell.strip(' "') for cell in line.split(separator)]


def _rows(rows: list[tuple[int, list[str]]], position: int) -> Iterator[Row]:
    yield 1, ["start_utc", "minutes", "eur_per_mwh"], ""
    for line, cells in rows:
        try:
            start, minutes = _interval(*map(int, cells[:4]))
            yield line, [start.isoformat(), str(minutes), cells[position]], ""
        except (ValueError, TypeError, IndexError, OverflowError):
            yield line, cells, "not a day, one of its periods and two prices"


def _interval(year: int, month: int, day_of_month: int, period: int) -> tuple[datetime, int]:
    """Periods count from 1 through the CET day, however long it is."""
    day = date(year, month, day_of_month)
    delivery = DeliveryDay(day, 15 if day >= FIRST_QUARTER_HOUR_DAY else 60)
    if not 1 <= period <= delivery.periods:
        raise ValueError(period)
    return delivery.start + timedelta(minutes=(period - 1) * delivery.minutes), delivery.minutes
