"""A live day is settled by the rules of its own time. tests/support/books.py has the prices."""

import pytest
from sqlalchemy import delete, update

from db.fleet.sites import store_sites
from db.tables.books import RulesVersion, VehicleVersion
from db.tables.fleet import Vehicle
from jobs.inputs.in_force import note_in_force
from jobs.settlement.settle import settle
from tests.support.books import DAY, at, buy, cells, charge, configured, depot, keep_books
from tests.support.operations import spare_children
from tests.support.trading import execute, stored

STEERED = {"dispatch": {"assume": "departure_and_need"}}


@pytest.fixture
def here(database, monkeypatch):
    spare_children(monkeypatch)
    here = depot(configured(database, **STEERED), site="yard")
    buy(here, 10)
    return here


def lower_the_feeder(here):
    return configured(here.database, feeder_kw=5, **STEERED)


def lower_the_charger(here):
    execute(here, update(Vehicle).values(charge_kw=9.5, max_kwh=20))
    return here


def limit_the_site(here):
    with here.database.writing() as session:
        store_sites(session, {"yard": 5})
    return here


def move_to_a_limited_site(here):
    with here.database.writing() as session:
        store_sites(session, {"annex": 5})
    execute(here, update(Vehicle).values(site="annex"))
    return here


@pytest.mark.parametrize(
    "change", [lower_the_feeder, lower_the_charger, limit_the_site, move_to_a_limited_site]
)
def test_a_late_session_does_not_bring_later_limits_into_a_final_day(here, change):
    keep_books(here, at(9, 2))
    here = change(here)
    charge(here, "guest", 14, 15, 5)
    (day,) = keep_books(here, at(9, 3))
    assert cells(day, "revision cost_eur short_kwh surplus_kwh") == ("2", "2.65", "5", "0")
    ((_, asked),) = settle(here, at(10, 3), DAY, current_settings=True).settled
    lost_kwh = 1 if change is lower_the_charger else 10
    assert (asked.surplus_kwh, asked.left_behind_kwh) == pytest.approx((lost_kwh, lost_kwh))


def test_a_change_counts_from_the_next_midnight_and_current_settings_stick(here):
    buy(here, 0, days=1)
    buy(here, 0)
    dearer = configured(here.database, settlement={"spread_eur_per_mwh": 100})
    note_in_force(dearer, at(15))
    assert [day["cost_eur"] for day in keep_books(dearer, at(9, 3))] == ["2.6", "4"]
    settle(dearer, at(10, 3), DAY, current_settings=True)
    charge(here, "guest", 14, 15, 5)
    assert keep_books(here, at(11, 3))[0]["cost_eur"] == "5"


def test_a_day_from_before_the_journal_is_settled_by_the_settings_of_its_bid(here):
    buy(here, 0)
    for journal in (RulesVersion, VehicleVersion):
        execute(here, delete(journal))
    dearer = configured(here.database, settlement={"spread_eur_per_mwh": 100})
    assert keep_books(dearer, at(9, 2))[0]["cost_eur"] == "2.6"


def test_only_changes_are_noted(any_database):
    here = depot(configured(any_database))
    for hour in (1, 2):
        note_in_force(here, at(hour))
    note_in_force(lower_the_charger(here), at(2))
    execute(here, delete(Vehicle))
    note_in_force(here, at(3))
    assert len(stored(here, RulesVersion)) == 1
    assert sorted((row.since, row.stated_json) for row in stored(here, VehicleVersion)) == [
        (at(1), '{"charge_kw": 10.0}'),
        (at(2), '{"charge_kw": 9.5, "max_kwh": 20.0}'),
        (at(3), "{}"),
    ]
