"""A site's building and its true load, from each source in its rank."""

import numpy as np
import pytest
from sqlalchemy import text

from aggregator.calendar import from_seconds
from aggregator.network.quarters import Quarters
from db.books.live_loads import add_live_load
from db.books.meter import read_meter
from db.books.reading_grids import read_grid
from db.books.site_load import building_kw, true_load
from db.steering.meters import store_reading
from db.tables.deliveries import MeterReading, SiteLoadReading
from db.tables.fleet import ChargingSession, Vehicle
from db.tables.live_loads import LoadSeries
from tests.support.fleets import calendar_of

# An hour before a midnight in UTC.
START = 1_709_593_200
SIX = Quarters(calendar_of("NL"), START, 6)
NORTH, NAN = np.array(["north"], dtype=object), np.nan


def imported(session, table, powers_kw, site="north", **more):
    session.add_all(
        table(start_utc=from_seconds(at), minutes=15, energy_kwh=kw / 4, site=site, **more)
        for at, kw in zip(SIX.edges, powers_kw, strict=False)
        if np.isfinite(kw)
    )
    session.flush()


def seen(session, series, powers_kw):
    add_live_load(session, series, NORTH, START, np.array([powers_kw], dtype=float))


def test_the_chargers_are_taken_off_by_meter_as_seen_or_as_charging_at_once(any_database):
    with any_database.writing() as session:
        imported(session, SiteLoadReading, [50] * 5, includes_chargers=True)
        imported(session, MeterReading, [30])
        seen(session, LoadSeries.CHARGERS, [20, 20])
        came, left = from_seconds(START), from_seconds(START + 7200)
        session.add(Vehicle(vehicle_id="van", site="north", charge_kw=8))
        session.add(ChargingSession(vehicle_id="van", plug_in=came, plug_out=left, energy_kwh=7))
        session.flush()
        np.testing.assert_allclose(building_kw(session, NORTH, SIX), [[20, 30, 42, 46, 50, NAN]])


def test_a_file_outranks_the_live_meter_and_that_the_sum(any_database):
    with any_database.writing() as session:
        imported(session, SiteLoadReading, [10, 10, NAN, 10])
        imported(session, MeterReading, [30])
        seen(session, LoadSeries.CONNECTION, [33, 33, 33])
        for _ in range(2):
            seen(session, LoadSeries.CHARGERS, [10] * 5)
        np.testing.assert_equal(building_kw(session, NORTH, SIX), [[10, 10, 13, 10, NAN, NAN]])
        chargers_kw, connection_kw, _ = true_load(session, NORTH, SIX)
    np.testing.assert_equal(chargers_kw, [[30, 20, 20, 20, 20, NAN]])
    np.testing.assert_equal(connection_kw, [[40, 33, 33, 30, 20, NAN]])


def test_the_building_is_not_blamed_for_what_late_readings_hide(database):
    with database.writing() as session:
        seen(session, LoadSeries.CONNECTION, [10, 54, 70, 10])
        seen(session, LoadSeries.CHARGERS, [0, 0, 44, 0])
        seen(session, LoadSeries.UNSHOWN, [0, 44, 0, 44])
        assert building_kw(session, NORTH, SIX)[0, :4].tolist() == [10, 10, 26, 10]


def test_the_whole_fleets_meter_is_that_of_no_site_only_where_there_are_none(database):
    nowhere = np.array([""], dtype=object)
    with database.writing() as session:
        imported(session, MeterReading, [30], site="")
        assert true_load(session, nowhere, SIX).chargers_kw[0, 0] == 30
        session.add(Vehicle(vehicle_id="van", site="north"))
        assert np.isnan(true_load(session, nowhere, SIX).chargers_kw).all()


def test_live_readings_make_the_mean_of_each_quarter_hour_that_they_cover(any_database):
    # The third comes out of order, and the meter is silent for most of the third quarter-hour.
    readings = [(0, 10), (300, 40), (200, 999), (600, 10), (840, 70), (1000, 20), (1300, 20)]
    readings += [(1600, 20), *((at, -5) for at in range(2600, 3700, 10))]
    with any_database.writing() as session:
        for seconds, kw in readings:
            store_reading(session, "north", START + seconds, kw)
        expected_kw = [
            (25 * 600 + 40 * 240 + 45 * 60) / 900,
            (45 * 100 + 20 * 800) / 900,
            NAN,
            -5,
            NAN,
            NAN,
        ]
        np.testing.assert_allclose(
            true_load(session, NORTH, SIX).connection_kw[0], expected_kw, 1e-6
        )


@pytest.mark.parametrize("seed", range(3))
def test_the_grid_is_what_reading_minute_by_minute_gives_with_faulty_rows_too(database, seed):
    random, sites = np.random.default_rng(seed), np.array(["", "a,b", "north"], dtype=object)
    rows = {
        (site, START + 60 * minutes * int(random.integers(-1, 90 // minutes + 1))): int(minutes)
        for site in sites
        for minutes in random.choice([5, 7, 10, 15, 30, 60], 12)
    }
    with database.writing() as session:
        session.add_all(
            MeterReading(
                start_utc=from_seconds(at), minutes=n, energy_kwh=random.normal(), site=site
            )
            for (site, at), n in rows.items()
        )
        session.flush()
        session.exec(text("UPDATE meter SET energy_kwh = 'n/a' WHERE rowid = 3"))
        by_minute = read_meter(session, SIX.edges.astype(np.int64))
        grid_kw = read_grid(session, MeterReading, sites, SIX).power_kw
    assert np.isfinite(grid_kw).any()
    np.testing.assert_allclose(grid_kw, [4 * by_minute[site] for site in sites])
