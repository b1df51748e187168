"""Weeks of many sites' imported readings at once, by site and quarter-hour."""

import logging
from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Integer, String, cast, false, func, select
from sqlmodel import Session, col

from aggregator.arrays import Floats, Ints, Names, totals
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS, from_seconds
from aggregator.fleet.log import Sessions
from aggregator.fleet.screening import in_order, meter_faults, overlapping
from aggregator.network.quarters import Quarters
from db.access.columns import TEXT_MARGIN, Seconds, listed
from db.books.meter import ReadingTable

logger = logging.getLogger(__name__)

_MARGIN = TEXT_MARGIN + timedelta(hours=1)
# No site's name has it.
_BETWEEN = "\x1f"


class ReadingGrid(NamedTuple):
    """Mean power, which is NaN where a quarter-hour is not fully read.

    `chargers_share` is the part of each whose readings include the chargers: 0 or 1, unless the
    two kinds of reading meet within it.
    """

    power_kw: Floats
    chargers_share: Floats


def read_grid(
    session: Session, table: ReadingTable, sites: Names, quarters: Quarters
) -> ReadingGrid:
    """Faulty rows are left out. A reading that is longer than a quarter-hour is spread evenly."""
    site, start, minutes, kwh, includes = _read_columns(session, table, sites, quarters)
    spans = Sessions(site, start, start + 60 * minutes, kwh)
    rows = in_order(spans, meter_faults(start, minutes, kwh) == "")
    rows = rows[~overlapping(spans.take(rows))]
    if faulty := len(site) - len(rows):
        logger.warning("%d row(s) of the %s table are left out.", faulty, table.__tablename__)
    kwh_sum, seconds, included = np.zeros((3, len(sites) * quarters.count))
    quarter = ((start - quarters.start) // QUARTER_SECONDS).astype(np.int64)
    while len(rows):
        begins = quarters.start + QUARTER_SECONDS * quarter[rows]
        ends = np.minimum(spans.plug_out[rows], begins + QUARTER_SECONDS)
        is_asked = (quarter[rows] >= 0) & (quarter[rows] < quarters.count)
        own, within = rows[is_asked], (ends - np.maximum(start[rows], begins))[is_asked]
        cell = site[own] * quarters.count + quarter[own]
        kwh_sum += totals(cell, kwh[own] * within / (60 * minutes[own]), len(seconds))
        seconds += totals(cell, within, len(seconds))
        included += totals(cell, within * (includes[own] == 1), len(seconds))
        rows, quarter = rows[ends < spans.plug_out[rows]], quarter + 1
    shape = len(sites), quarters.count
    power_kw = np.where(seconds == QUARTER_SECONDS, 4 * kwh_sum, np.nan)
    return ReadingGrid(power_kw.reshape(shape), included.reshape(shape) / QUARTER_SECONDS)


def latest_start(session: Session, table: ReadingTable) -> float | None:
    """In UTC seconds. It costs nothing to ask."""
    return session.scalar(select(Seconds(func.max(table.start_utc))))


def readings_summary(
    session: Session, table: ReadingTable, since: datetime, until: datetime
) -> tuple[float, ...]:
    """Figures that change when the readings of that time do."""
    flag = cast(getattr(table, "includes_chargers", false()), Integer)
    query = select(func.count(), func.sum(table.energy_kwh), func.sum(flag))
    query = query.where(col(table.start_utc) >= since, col(table.start_utc) < until)
    return tuple(round(each or 0, 3) for each in session.connection().execute(query).one())


def _read_columns(
    session: Session, table: ReadingTable, sites: Names, quarters: Quarters
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """The database joins each moment's rows into texts, several times faster than it gives rows."""
    time, name = col(table.start_utc), col(table.site)
    flag = cast(getattr(table, "includes_chargers", false()), Integer)
    columns = name, col(table.minutes), col(table.energy_kwh), flag
    joined = (func.aggregate_strings(cast(each, String), _BETWEEN) for each in columns)
    since, until = (from_seconds(edge) for edge in quarters.edges[[0, -1]])
    asked = listed(session, [site for site in sites if _BETWEEN not in site])
    query = select(Seconds(time), *joined).group_by(time)
    query = query.where(
        time.between(since - _MARGIN, until + _MARGIN), name.in_(select(asked.c.value))
    )
    row_of = {site: row for row, site in enumerate(sites)}

    @cache
    def rows_of(names: str) -> Floats:
        return np.array([row_of[each] for each in names.split(_BETWEEN)], dtype=float)

    repeated = cache(_numbers)
    parts = [np.empty((5, 0))]
    moments: Iterable[Any] = session.connection().execute(query)
    for start, names, minutes, kwh, flags in moments:
        if start and quarters.start - HOUR_SECONDS < start < until.timestamp():
            rows = rows_of(names)
            parts.append(
                np.array(
                    [rows, start + 0 * rows, repeated(minutes), _numbers(kwh), repeated(flags)]
                )
            )
    read = np.hstack(parts)
    return read[0].astype(np.int64), read[1], read[2], read[3], read[4]


def _numbers(joined: str) -> Floats:
    """SQLite lets a number column hold text, which becomes NaN."""
    texts = joined.split(_BETWEEN)
    try:
        return np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return np.concatenate([*map(_numbers, texts)]) if texts[1:] else np.array([np.nan])
