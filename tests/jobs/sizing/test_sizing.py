"""The van of tests/support/books.py needs all of its 10 kW for two hours, at 100 EUR/MWh."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from aggregator.errors import InputError
from aggregator.fleet.log import Sites
from aggregator.synthetic.fleets import generate_fleet
from aggregator.synthetic.prices import generate_prices
from db.books.meter import Readings, store_meter
from db.fleet.log import store_log
from db.fleet.sites import store_sites
from db.market.prices import store_prices
from db.tables.deliveries import SiteLoadReading
from jobs import api
from jobs.sizing.search import LADDER_KW, next_sizes_kw
from jobs.sizing.showing import as_text
from tests.support.books import DAY, SETTINGS, at, charge, configured, depot
from tests.support.operations import install, run_at

NOW = at(12, 9)
STEERED = {"dispatch": {"live_meters": True}}
GRID = {
    "name": "grid",
    "fixed_eur_per_month": 30,
    "energy": [{"eur_per_kwh": 0.05}],
    "peaks": [{"eur_per_kw": 4}],
}


def building(here, kw_by_hour):
    start = at(0, -21).timestamp() + 3600 * np.arange(24 * 29)
    kwh, sites = np.resize(kw_by_hour, len(start)), np.full(len(start), "north", dtype=object)
    readings = Readings(start, np.full(len(start), 60), kwh, sites, np.zeros(len(start), bool))
    with here.database.writing() as session:
        store_meter(session, readings, SiteLoadReading)


def test_a_van_beside_a_building_is_sized_as_by_hand(database):
    no_spread = {"spread_eur_per_mwh": 1e-6}
    here = depot(configured(database, tariffs=[GRID], settlement=no_spread, **STEERED), "north")
    building(here, [3.0])
    found = api.size(here, NOW, "north", DAY, DAY, contract_eur_per_kw=2, sizes_kw=[2, 11, 13, 20])
    tiny, small, enough, large, unlimited = found.sizes
    assert [each.left_behind_kwh for each in (tiny, enough, large, unlimited)] == [20, 0, 0, 0]
    assert 4 <= small.left_behind_kwh <= 4.21  # It has 8 kW, in steps of 0.1.
    assert (found.need_kwh, found.smallest, found.cheapest) == (20, enough, enough)
    assert (tiny.building_fits, tiny.quarters_over, small.building_fits) == (False, 96, True)
    assert enough.market_eur == pytest.approx(2)
    assert enough.network_eur == pytest.approx(30 + 4 * 13 + 0.05 * (20 + 24 * 3))
    assert (enough.contract_eur, large.contract_eur, unlimited.contract_eur) == (26, 40, 26)
    assert enough.total_eur == pytest.approx(2 + 86.6 + 26)
    assert "no: building" in as_text(found)


def test_a_timed_limit_holds_at_every_size(database):
    tariff = {"name": "grid", "limits": [{"limit_kw": 6, "hours": "11:00-12:00"}]}
    here = depot(configured(database, tariffs=[tariff], **STEERED), "north")
    found = api.size(here, NOW, "north", DAY, DAY, sizes_kw=[8])
    assert [each.left_behind_kwh for each in found.sizes] == pytest.approx([6, 4])
    assert "None of these sizes works" in as_text(found)
    assert "Even with no limit, 20.0% of the need" in as_text(found)


def test_the_command_finds_the_size_for_more_vans_with_no_tariff_and_stores_nothing(tmp_path):
    with install(tmp_path, **SETTINGS | STEERED) as here:
        depot(here, "north")
    stored = here.database.file.read_bytes()
    days = "--from", DAY, "--to", DAY
    found = json.loads(
        run_at(tmp_path, NOW, "size", "--site", "north", *days, "--scale", 3, "--json").stdout
    )
    works = {each["size_kw"]: each["works"] for each in found["sizes"]}
    assert (found["vehicles"], found["need_kwh"]) == (3, 60)
    assert (found["smallest"]["size_kw"], works[28]) == (30, False)
    assert (tmp_path / found["picture"]).read_bytes().startswith(b"\x89PNG")
    assert here.database.file.read_bytes() == stored


def test_a_backfill_behind_the_same_limit_agrees(database):
    """Over a month's end, with two sites, a building, and cars that stay over midnight."""
    here = configured(database, tariffs=[GRID], method="pooled", dispatch={})
    span = DAY - timedelta(21), DAY + timedelta(5)
    log = generate_fleet(9, *span, here.calendar, habit="regular")
    names, home = np.array(["east", "north"], dtype=object), np.array([0, 1, 1] * 3)
    sites = Sites(names, np.full(2, np.inf), home, log.sites.visits)
    with database.writing() as session:
        store_log(session, replace(log, sites=sites))
        store_prices(session, generate_prices(*span, here.calendar), NOW)
    building(here, np.random.default_rng(0).uniform(0, 2, 100))
    days = DAY - timedelta(1), DAY + timedelta(2)
    limited, unlimited = api.size(here, NOW, "north", *days, sizes_kw=[4]).sizes

    with database.writing() as session:
        store_sites(session, {"north": 4})
    api.backfill(here, NOW, *days)
    bills, site_days = (
        api.table(here, name, kind="backfill").query("site == 'north'")
        for name in ("bills", "site-days")
    )
    assert limited.left_behind_kwh > unlimited.left_behind_kwh + 1
    assert limited.left_behind_kwh == pytest.approx(site_days.left_behind_kwh.sum(), abs=0.01)
    assert limited.total_eur == pytest.approx(bills.total_eur.sum(), abs=0.02)


def test_the_search_ends_next_to_a_size_that_fails_wherever_it_begins():
    random = np.random.default_rng(0)
    for needed_kw, first_kw, building_kw in random.choice(LADDER_KW[:110], (300, 3)):
        least_kw, works, wanted_kw = max(needed_kw, building_kw), {}, [max(first_kw, building_kw)]
        while wanted_kw:
            assert not works.keys() & wanted_kw
            works |= {kw: kw >= least_kw for kw in wanted_kw}
            wanted_kw = next_sizes_kw(works, building_kw, 2 * least_kw, None)
        assert min(kw for kw in works if works[kw]) == least_kw
        assert min(works) >= building_kw


def test_the_search_gives_up_far_above_what_is_ever_drawn():
    assert next_sizes_kw({100: False, 250: False}, 0, 110, None) == []


def test_the_search_looks_on_both_sides_of_the_cheapest():
    works = {95: False, 100: True, 200: True, 400: True}
    assert next_sizes_kw(works, 0, 400, None) == []
    below, above = next_sizes_kw(works, 0, 400, 200)
    assert 100 < below < 200 < above < 400


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"site": "North"}, "no site 'North'. The nearest names are 'north'"),
        ({"first": DAY - timedelta(1)}, "a week to learn from. Use --from 2026-03-30"),
        ({"first": "2025-01-01", "last": "2025-01-02"}, "Nothing was charged at 'north'"),
        ({"last": NOW.date()}, "has not been delivered"),
        ({"scale": 0.2}, "0.2 times 1 vehicle is 0"),
        ({"scale": float("nan")}, "--scale is nan"),
        ({"sizes_kw": [-1]}, "--kw is -1"),
        ({"contract_eur_per_kw": -1}, "Give a price"),
        ({"tolerance_percent": 100}, "below 100"),
    ],
)
def test_mistakes_are_named(database, asked, message):
    here = depot(configured(database, **STEERED), "north")
    with pytest.raises(InputError, match=message):
        api.size(here, NOW, **{"site": "north", "first": DAY, "last": DAY} | asked)


def test_days_without_prices_are_left_out_and_refused_if_they_are_all(database, caplog):
    here, unpriced = depot(configured(database, **STEERED), "north"), DAY + timedelta(8)
    charge(here, "van", 10, 12, 20, days=8)
    found = api.size(here, NOW, "north", DAY + timedelta(7), unpriced, sizes_kw=[10])
    assert (found.days, found.need_kwh) == (1, 20)
    assert "Leaving out 2026-04-07: its prices are missing" in caplog.text
    with pytest.raises(InputError, match=r"can be replayed\. 2026-04-07: its prices are missing"):
        api.size(here, NOW, "north", unpriced, unpriced)


def test_chargers_that_are_not_steered_cannot_be_sized(database):
    with pytest.raises(InputError, match="nothing holds the chargers"):
        api.size(configured(database), NOW, "north", DAY, DAY)
