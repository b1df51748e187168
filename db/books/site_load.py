"""What went through each site's connection, and the building's part of it, from the best source.

Arrays are by site and quarter-hour, with NaN where nothing is known. The site "" is that of the
sessions that name none.
"""

from typing import NamedTuple

import numpy as np
from sqlalchemy import exists, func, select
from sqlmodel import Session, col

from aggregator.arrays import Bools, Floats, Names
from aggregator.calendar import DAY_SECONDS, QUARTER_SECONDS, from_seconds, market_day
from aggregator.dispatch.loads import drawn_kwh
from aggregator.fleet.vehicles import VehicleDefaults, stated_or
from aggregator.network.building import steadiest_kw
from aggregator.network.quarters import Quarters
from db.access.columns import TEXT_MARGIN, Seconds, as_floats, read_batches
from db.books.live_loads import live_load_kw
from db.books.reading_grids import ReadingGrid, read_grid
from db.books.settlements import settled_bids
from db.books.site_days import chargers_kw
from db.tables.bids import Kind
from db.tables.deliveries import MeterReading, SiteLoadReading
from db.tables.fleet import ChargingSession, Vehicle
from db.tables.live_loads import LoadSeries
from db.tables.steering import SteeredDay


class TrueLoad(NamedTuple):
    chargers_kw: Floats
    connection_kw: Floats
    # Elsewhere nothing is known of a building, and the connection's load is the chargers'.
    has_building: Bools


def site_readings(session: Session, sites: Names, quarters: Quarters) -> ReadingGrid:
    """The site load as it was imported, or else the connection's by its live meter."""
    imported_kw, share = read_grid(session, SiteLoadReading, sites, quarters)
    connection_kw = _seen_kw(session, LoadSeries.CONNECTION, sites, quarters)
    is_live = np.isnan(imported_kw) & np.isfinite(connection_kw)
    return ReadingGrid(stated_or(imported_kw, connection_kw), np.where(is_live, 1, share))


def building_kw(session: Session, sites: Names, quarters: Quarters) -> Floats:
    """The load without the chargers."""
    load_kw, share = site_readings(session, sites, quarters)
    if len(rows := np.flatnonzero((share > 0).any(axis=1))):
        least_kw, most_kw = share[rows] * _chargers_between(
            session, sites[rows], quarters, share[rows] > 0
        )
        is_midnight = quarters.edges[:-1] % DAY_SECONDS == 0
        load_kw[rows] = steadiest_kw(load_kw[rows] - most_kw, load_kw[rows] - least_kw, is_midnight)
    return load_kw


def true_load(
    session: Session, sites: Names, quarters: Quarters, unstored_kw: Floats | float = np.nan
) -> TrueLoad:
    """What was really drawn: by meters, else as steering saw it, else as live days were replayed.

    The quarter-hour that is under way has what the chargers drew until the last dispatch.
    `unstored_kw` is what a dispatch has seen them draw since.
    """
    metered_kw = _metered_kw(session, sites, quarters)
    seen_kw = _seen_kw(session, LoadSeries.CHARGERS, sites, quarters)
    drawn_kw = stated_or(metered_kw, stated_or(seen_kw + np.nan_to_num(unstored_kw), unstored_kw))
    drawn_kw = _or_settled(session, drawn_kw, sites, quarters)
    imported_kw, share = read_grid(session, SiteLoadReading, sites, quarters)
    by_meters_kw = imported_kw + np.where(share < 1, (1 - share) * metered_kw, 0)
    live_kw = stated_or(by_meters_kw, _seen_kw(session, LoadSeries.CONNECTION, sites, quarters))
    summed_kw = stated_or(imported_kw + (1 - share) * np.nan_to_num(drawn_kw), drawn_kw)
    return TrueLoad(
        drawn_kw, stated_or(live_kw, summed_kw), np.isfinite(np.fmax(live_kw, imported_kw))
    )


def _seen_kw(session: Session, series: LoadSeries, sites: Names, quarters: Quarters) -> Floats:
    return live_load_kw(session, series, sites, quarters.start, quarters.count)


def _metered_kw(session: Session, sites: Names, quarters: Quarters) -> Floats:
    """Readings that name no site are the whole fleet's, and so of "" only if it has no sites."""
    power_kw = read_grid(session, MeterReading, sites, quarters).power_kw
    if np.isfinite(power_kw[sites == ""]).any():
        named = (exists().where(col(each.site) != "") for each in (Vehicle, ChargingSession))
        if any(session.scalar(select(each)) for each in named):
            power_kw[sites == ""] = np.nan
    return power_kw


def _chargers_between(
    session: Session, sites: Names, quarters: Quarters, is_asked: Bools
) -> Floats:
    """The least and the most that the chargers drew. Where nobody steered, cars charged at once."""
    metered_kw = _metered_kw(session, sites, quarters)
    drawn_kw = stated_or(metered_kw, _seen_kw(session, LoadSeries.CHARGERS, sites, quarters))
    drawn_kw = _or_settled(
        session, np.where(is_asked, drawn_kw, 0), sites, quarters, only_steered=True
    )
    if len(unknown := np.flatnonzero(np.isnan(drawn_kw).any(axis=0))):
        own = slice(unknown[0], unknown[-1] + 1)
        at_once_kw = _at_once_kw(session, sites, quarters.edges[own.start : own.stop + 1])
        drawn_kw[:, own] = stated_or(drawn_kw[:, own], at_once_kw)
    unshown_kw = np.nan_to_num(_seen_kw(session, LoadSeries.UNSHOWN, sites, quarters))
    return np.array([drawn_kw, drawn_kw + unshown_kw * np.isnan(metered_kw)])


def _or_settled(
    session: Session, known_kw: Floats, sites: Names, quarters: Quarters, only_steered: bool = False
) -> Floats:
    """With the live settlements' load where none is known."""
    unknown = quarters.edges[:-1][np.isnan(known_kw).any(axis=0)]
    if not (days := {market_day(from_seconds(edge)) for edge in np.unique(unknown // 3600) * 3600}):
        return known_kw
    settled = settled_bids(session, min(days), max(days))
    if only_steered:
        days &= set(session.scalars(select(col(SteeredDay.day))))
    live = [each for each in settled if each[0].kind == Kind.LIVE and each[0].day in days]
    return stated_or(known_kw, chargers_kw(session, live, sites, quarters))


def _at_once_kw(session: Session, sites: Names, edges: Floats) -> Floats:
    """Of the ended sessions. One that states no power has the default, or what it proves."""
    stay, (since, until) = ChargingSession, (from_seconds(edge) for edge in edges[[0, -1]])
    times = Seconds(col(stay.plug_in)), Seconds(col(stay.plug_out))
    site = func.coalesce(func.nullif(stay.site, ""), Vehicle.site, "")
    query = select(site, *times, col(stay.energy_kwh), col(Vehicle.charge_kw))
    query = query.outerjoin_from(stay, Vehicle, col(Vehicle.vehicle_id) == stay.vehicle_id)
    query = query.where(
        col(stay.plug_out) > since - TEXT_MARGIN, col(stay.plug_in) < until + TEXT_MARGIN
    )
    row_of, load_kw = (
        {name: row for row, name in enumerate(sites)},
        np.zeros((len(sites), len(edges) - 1)),
    )
    for names, *columns in read_batches(session, query):
        row, numbers = (
            np.array([row_of.get(name, -1) for name in names], int),
            np.array([*map(as_floats, columns)]),
        )
        is_sound = np.isfinite(numbers[:3]).all(axis=0) & ~np.isinf(numbers[3])
        kept = is_sound & (row >= 0) & (numbers[1] > numbers[0])
        plug_in, plug_out, kwh, charge_kw = numbers[:, kept]
        came, left = (plug_in - edges[0]) / QUARTER_SECONDS, (plug_out - edges[0]) / QUARTER_SECONDS
        kw = np.maximum(
            np.where(charge_kw > 0, charge_kw, VehicleDefaults.charge_kw), 4 * kwh / (left - came)
        )
        load_kw += 4 * drawn_kwh(
            came, came + 4 * kwh.clip(0) / kw, kw, row[kept], (len(sites), len(edges) - 1)
        )
    return load_kw
