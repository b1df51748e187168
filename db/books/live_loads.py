"""Storing and reading the load that was seen live, by site and quarter-hour."""

from datetime import date

import numpy as np
from sqlalchemy import select
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session, col

from aggregator.arrays import Floats, Names
from aggregator.calendar import DAY_SECONDS, QUARTER_SECONDS, from_seconds
from db.access.columns import is_sqlite, listed
from db.access.packing import pack, unpack
from db.tables.live_loads import LiveLoad, LoadSeries

_QUARTERS_A_DAY = DAY_SECONDS // QUARTER_SECONDS


def live_load_kw(
    session: Session, series: LoadSeries, sites: Names, start: float, count: int
) -> Floats:
    """By site, in so many quarter-hours from `start`. NaN where nothing was seen."""
    days, own = _days_around(start, count)
    return _read_days(session, series, sites, days).reshape(len(sites), _width(days))[:, own]


def add_live_load(
    session: Session, series: LoadSeries, sites: Names, start: float, more_kw: Floats
) -> None:
    """Add to each site's quarter-hours from `start`. NaN adds nothing, and makes nothing known."""
    days, own = _days_around(start, more_kw.shape[1])
    stored_kw = _read_days(session, series, sites, days)
    added_kw = np.full(stored_kw.shape, np.nan)
    added_kw.reshape(len(sites), _width(days))[:, own] = more_kw
    total_kw = np.where(np.isnan(added_kw), stored_kw, np.nan_to_num(stored_kw) + added_kw)
    rows, columns = np.nonzero((np.isfinite(added_kw) & (total_kw != stored_kw)).any(axis=2))
    values = [
        {"day": days[column], "series": series.value, "site": sites[row], "power_kw": packed}
        for row, column, packed in zip(rows, columns, pack(total_kw[rows, columns]), strict=True)
    ]
    if values:
        insert = (sqlite.insert if is_sqlite(session) else postgresql.insert)(LiveLoad)
        statement = insert.on_conflict_do_update(
            index_elements=["day", "series", "site"], set_={"power_kw": insert.excluded.power_kw}
        )
        session.connection().execute(statement, values)


def _read_days(session: Session, series: LoadSeries, sites: Names, days: list[date]) -> Floats:
    """By site, day and quarter-hour."""
    load_kw = np.full((len(sites), len(days), _QUARTERS_A_DAY), np.nan)
    query = select(col(LiveLoad.site), col(LiveLoad.day), col(LiveLoad.power_kw)).where(
        col(LiveLoad.day).in_(days),
        col(LiveLoad.series) == series.value,
        col(LiveLoad.site).in_(select(listed(session, sites.tolist()).c.value)),
    )
    if found := session.connection().execute(query).all():
        row_of = {site: row for row, site in enumerate(sites)}
        rows, columns, packed = zip(
            *((row_of[site], (day - days[0]).days, kw) for site, day, kw in found), strict=True
        )
        load_kw[rows, columns] = unpack(packed, _QUARTERS_A_DAY)
    return load_kw


def _days_around(start: float, count: int) -> tuple[list[date], slice]:
    """The days in UTC that hold those quarter-hours, and where among theirs they lie."""
    first = int(start % DAY_SECONDS) // QUARTER_SECONDS
    days = range(-(-(first + count) // _QUARTERS_A_DAY))
    return [from_seconds(start + n * DAY_SECONDS).date() for n in days], slice(first, first + count)


def _width(days: list[date]) -> int:
    return len(days) * _QUARTERS_A_DAY
