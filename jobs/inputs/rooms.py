"""The room that chargers can count on with no live reading, and with nothing learned of drivers."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from sqlmodel import Session

from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS, market_day, market_moment
from aggregator.dispatch.connection import Connection
from aggregator.network.building import BuildingForecast
from aggregator.network.quarters import Quarters
from db.books.reading_grids import latest_start, readings_summary
from db.books.site_load import building_kw
from db.fleet.sites import read_site_limits
from db.tables.deliveries import MeterReading, SiteLoadReading
from jobs.common.fingerprint import fingerprint
from jobs.common.kept import Kept
from jobs.settings import Settings
from jobs.settings.model_values import tariffs_of, terms_of

_LEARNED, _LONGEST_MONTH = timedelta(weeks=4), timedelta(days=32)

_stamps: Kept[str] = Kept()
_rooms: Kept["SiteRooms"] = Kept()


class SiteRooms(NamedTuple):
    """The connection has a row for each of `names`, and a last one for all other sessions."""

    names: list[str]
    connection: Connection


def sure_rooms(
    session: Session,
    settings: Settings,
    since: datetime,
    until: datetime,
    sites: Iterable[str],
    *,
    with_buildings: bool = True,
) -> SiteRooms:
    """Stated and timed limits less each building and its full margin, for all sites with those."""
    limits_kw, tariffs = read_site_limits(session), tariffs_of(settings)
    names = sorted({*limits_kw, *sites} - {""})
    stated_kw = np.array([limits_kw.get(name, np.inf) for name in names])
    stated = Connection.of(stated_kw, terms_of(settings).feeder_kw)
    start, end = (at.timestamp() // HOUR_SECONDS * HOUR_SECONDS for at in (since, until))
    ahead = Quarters.between(settings.calendar, start, end + HOUR_SECONDS)
    stamp = with_buildings and readings_stamp(session, settings, since)

    def read() -> SiteRooms:
        rows = np.array([*names, ""], dtype=object)
        room_kw = np.minimum(stated.import_kw, tariffs.limit_kw(rows, ahead))
        if with_buildings and (is_limited := np.isfinite(room_kw).any(axis=1)).any():
            last = market_moment(market_day(since))
            past = Quarters.between(ahead.calendar, (last - _LEARNED).timestamp(), last.timestamp())
            past_kw = building_kw(session, rows[is_limited], past)
            building = BuildingForecast.learned(past_kw, past, ahead)
            room_kw[is_limited] -= building.usual_kw + building.margin_kw
        export_kw = np.broadcast_to(stated.export_kw, room_kw.shape)
        return SiteRooms(names, Connection(room_kw.clip(0), export_kw, stated.parent, start))

    return _rooms.get(
        fingerprint(names, stated, tariffs, ahead.calendar.timezone, start, end, stamp), read
    )


def readings_stamp(session: Session, settings: Settings, now: datetime) -> str:
    """Changes with the last month's imported site load and meter, within a quarter-hour."""
    tables, end = (SiteLoadReading, MeterReading), market_moment(market_day(now))
    url, latest = str(session.connection().engine.url), [latest_start(session, t) for t in tables]
    if not (settings.tariffs or latest[0]):
        return url

    def read() -> str:
        return fingerprint(
            url, *(readings_summary(session, t, end - _LONGEST_MONTH, end) for t in tables)
        )

    return _stamps.get(fingerprint(url, latest, now.timestamp() // QUARTER_SECONDS), read)
