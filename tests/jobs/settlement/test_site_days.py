"""Each site's stored load. tests/support/books.py has the van and the prices."""

from datetime import timedelta
from importlib import import_module

import numpy as np
import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import inspect, text

from aggregator.network.quarters import Quarters
from db.books.settlements import settled_bids
from db.books.site_days import chargers_kw
from db.fleet.sites import store_sites
from db.tables.fleet import ChargingSession, Vehicle
from db.upkeep.pruning import prune
from tests.support.books import (
    DAY,
    at,
    buy,
    cells,
    charge,
    configured,
    depot,
    keep_books,
    meter,
    table,
    trade,
)
from tests.support.operations import spare_children

FIGURES = "site energy_kwh peak_kw cost_eur"


@pytest.fixture(autouse=True)
def _in_process(monkeypatch):
    spare_children(monkeypatch)


def hourly_kw(here, sites, which="booked", hours=(9, 10, 11, 14), days=0):
    quarters = Quarters.between(here.calendar, at(9, days).timestamp(), at(15, days).timestamp())
    with here.database.reading() as session:
        load_kw = chargers_kw(session, settled_bids(session), np.array(sites), quarters, which)
    return load_kw.reshape(len(sites), -1, 4).mean(axis=2)[:, np.array(hours) - 9].round(3).tolist()


def with_guest(database):
    here = depot(configured(database), site="north")
    with database.writing() as session:
        session.add(Vehicle(vehicle_id="guest", site="south", charge_kw=5))
    charge(here, "guest", 14, 15, 5)
    buy(here, 10)
    return here


def test_a_fleet_without_sites_has_a_load_and_shows_no_site(database):
    here = depot(configured(database))
    buy(here, 10)
    keep_books(here, at(9, 2))
    assert hourly_kw(here, ["", "elsewhere"]) == [[0, 10, 10, 0], [0, 0, 0, 0]]
    assert np.isnan(hourly_kw(here, [""], days=1)).all()
    assert np.isnan(hourly_kw(here, [""], "metered")).all()
    assert table(here, "site-days") == []

    meter(here, {10: 7, 11: 12})
    keep_books(here, at(10, 2))
    prune(database, DAY + timedelta(1))
    assert hourly_kw(here, [""]) == [[0, 7, 12, 0]]
    assert hourly_kw(here, [""], "replayed") == hourly_kw(here, [""], "uncontrolled")


def test_sites_follow_their_meters_and_add_up_to_the_bill(database):
    here = with_guest(database)
    meter(here, {10: 7, 11: 15}, "north")
    meter(here, {14: 6}, "south")
    (day,) = keep_books(here, at(9, 2))
    # Their energy costs 2.20 and 0.60. 14 kWh of imbalance add 0.42, which they share as 22 to 6.
    sites = [cells(row, FIGURES) for row in table(here, "site-days")]
    assert sites == [("north", "22", "15", "2.53"), ("south", "6", "6", "0.69")]
    assert day["cost_eur"] == "3.22"

    trade(here, (at(10), 60, 10, 128), (at(11), 60, 10, 100))
    keep_books(here, at(10, 2))
    assert [row["cost_eur"] for row in table(here, "site-days")] == ["2.75", "0.75"]


def test_the_fleets_meter_is_split_only_where_one_site_lacks_its_own(database):
    here = with_guest(database)
    meter(here, {10: 7, 11: 15, 14: 6})
    keep_books(here, at(9, 2))
    assert hourly_kw(here, ["north", "south"]) == [[0, 10, 10, 0], [0, 0, 0, 5]]
    meter(here, {14: 6}, "south")
    keep_books(here, at(10, 2))
    assert hourly_kw(here, ["north", "south"]) == [[0, 7, 15, 0], [0, 0, 0, 6]]


def test_a_site_with_a_meter_and_no_car_gets_a_row(database):
    here = with_guest(database)
    with database.writing() as session:
        session.add(Vehicle(vehicle_id="parked", site="yard"))
    meter(here, {9: 1}, "yard")
    keep_books(here, at(9, 2))
    assert hourly_kw(here, ["north", "yard"]) == [[0, 10, 10, 0], [1, 0, 0, 0]]


def test_uncontrolled_charging_of_a_provisional_day_counts_its_open_sessions(database):
    here = depot(configured(database))
    with database.writing() as session:
        session.add(ChargingSession(vehicle_id="van", plug_in=at(14, 7)))
    buy(here, 10, days=7)
    (day,) = keep_books(here, at(1, 8))
    # 20 kWh were bought for the morning, and about as many again are taken to be drawn unbid.
    assert day["state"] == "provisional"
    assert float(day["uncontrolled_short_kwh"]) == pytest.approx(20, abs=0.5)
    assert day["uncontrolled_cost_eur"] == day["cost_eur"]


def migrate_again(database):
    with database.engine.begin() as connection:
        connection.execute(text("DELETE FROM settlement_sites WHERE site = ''"))
        for name in ("settlements", "settlement_sites"):
            for column in (each["name"] for each in inspect(connection).get_columns(name)):
                if column.startswith("balancer_") or column.endswith("load_kw"):
                    connection.execute(text(f"ALTER TABLE {name} DROP COLUMN {column}"))
        with Operations.context(MigrationContext.configure(connection)):
            import_module("db.migrations.versions.0018_site_days").upgrade()


def test_the_upgrade_rebuilds_loads_that_add_up(any_database):
    here = with_guest(any_database)
    with any_database.writing() as session:
        stay = {"plug_in": at(14, 1), "plug_out": at(15, 1), "energy_kwh": 5}
        session.add(ChargingSession(vehicle_id="van", site="south", **stay))
    buy(here, 10, days=1)
    keep_books(here, at(9, 3))
    migrate_again(any_database)
    assert hourly_kw(here, ["north", "south"]) == [[0, 10, 10, 0], [0, 0, 0, 5]]
    assert np.isnan(hourly_kw(here, ["north", "south"], days=1)).all()
    assert np.isnan(hourly_kw(here, ["north"], "uncontrolled")).all()


def test_the_upgrade_gives_a_fleet_without_sites_its_row(any_database):
    here = depot(configured(any_database))
    buy(here, 6)
    keep_books(here, at(9, 2))
    migrate_again(any_database)
    assert hourly_kw(here, [""]) == [[0, 10, 10, 0]]


def test_the_balancer_is_billed_for_its_bid_and_for_what_it_leaves_behind(database):
    here = depot(configured(database), site="north")
    buy(here, 10)
    assert keep_books(here, at(9, 2))[0]["balancer_cost_eur"] == ""
    with database.writing() as session:
        store_sites(session, {"north": 6})
    buy(here, 10, days=3)
    # It buys the 12 kWh that it drew a week before. The other 8 count at 0.13 EUR.
    names = "balancer_cost_eur balancer_bought_kwh balancer_short_kwh balancer_left_behind_kwh"
    assert cells(keep_books(here, at(9, 5))[-1], names) == ("2.24", "12", "0", "8")
    assert hourly_kw(here, ["north"], "balancer", days=3) == [[0, 6, 6, 0]]
