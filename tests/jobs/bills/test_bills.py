"""Whole bills of the depot in tests/support/books.py, whose van costs 2 EUR a day on the market."""

import json

import numpy as np
import pytest

from db.books.meter import Readings, store_meter
from db.books.settlements import settled_bids
from db.tables.deliveries import SiteLoadReading
from db.tables.fleet import Site
from db.tables.settlements import SettlementSite
from jobs.bidding.bid_inputs import LogReader
from jobs.bills.connections import network_cost_eur
from jobs.settlement.closing import close_month
from jobs.settlement.past_rules import rules_of
from tests.support.books import (
    DAY,
    SETTINGS,
    at,
    buy,
    cells,
    charge,
    configured,
    depot,
    keep_books,
    meter,
    table,
)
from tests.support.installations import run_command
from tests.support.operations import install, run_at, spare_children
from tests.support.trading import execute

GRID = {
    "name": "grid",
    "fixed_eur_per_month": 30,
    "energy": [{"eur_per_kwh": 0.05}],
    "peaks": [{"eur_per_kw": 4}],
}
BILL = "month site method kind market_eur network_energy_eur peak_eur fixed_eur total_eur peak_kw"


@pytest.fixture
def here(database, monkeypatch):
    spare_children(monkeypatch)
    return depot(configured(database, tariffs=[GRID]), "north")


def site_load(here, kwh_by_hour, days=0, includes_chargers=False):
    rows = [(at(hour, days).timestamp(), 60, kwh_by_hour.get(hour, 0)) for hour in range(24)]
    sites, flags = np.full(24, "north", dtype=object), np.full(24, includes_chargers)
    with here.database.writing() as session:
        store_meter(session, Readings(*np.array(rows).T, sites, flags), SiteLoadReading)


def bills(here, *days, names=BILL, **chosen):
    return [" ".join(cells(row, names)) for row in table(here, "bills", *days, **chosen)]


def test_a_month_has_one_live_bill_with_the_building_and_its_solar(any_database, monkeypatch):
    spare_children(monkeypatch)
    here = depot(configured(any_database, tariffs=[GRID]), "north")
    for days, method in enumerate(("hf", "pooled", "hf")):
        buy(here, 10, days, method=method)
    site_load(here, {10: 5, 11: -30, 20: 12})
    keep_books(here, at(9, 4))
    assert list(table(here, "bills")[0])[:10] == BILL.split()
    # On the first day 15 kWh are imported at ten, none at eleven, and 12 in the evening.
    assert bills(here) == [
        "2026-03 north hf+pooled live 4 2.35 60 30 96.35 15",
        "2026-04 north hf live 2 1 40 30 73 10",
    ]
    assert bills(here, DAY, DAY, names="days building_share market_eur") == ["1 1 2"]
    assert bills(here, names="month", method="pooled") == ["2026-03"]
    with here.database.reading() as session:
        cost_eur = network_cost_eur(session, here.settings, settled_bids(session))
    assert cost_eur == pytest.approx(92.35 + 71)


def test_a_live_bill_is_on_the_nearest_meter_and_a_baseline_on_its_own_load(here):
    buy(here, 10)
    meter(here, {10: 8, 11: 12}, "north")
    keep_books(here, at(9, 2))
    assert bills(here, names="import_kwh peak_kw") == ["20 12"]
    site_load(here, {10: 15, 11: 13}, includes_chargers=True)
    assert bills(here, names="import_kwh peak_kw") == ["28 15"]
    assert bills(here, names="kind import_kwh peak_kw", method="uncontrolled") == ["baseline 28 17"]


def test_the_connections_meter_needs_no_meter_of_the_chargers(here):
    buy(here, 10)
    site_load(here, {10: 15, 11: 13}, includes_chargers=True)
    keep_books(here, at(9, 2))
    assert bills(here) == ["2026-03 north hf live 2 1.4 60 30 93.4 15"]
    assert bills(here, names="building_share metered_share") == ["1 1"]


def test_a_yearly_peak_remembers_the_months_before_the_range(here):
    here = configured(here.database, tariffs=[{"peaks": {"eur_per_kw": 12, "period": "year"}}])
    buy(here, 10, 1), buy(here, 10, 2)
    site_load(here, {3: 50}, days=1)
    keep_books(here, at(9, 4))
    assert bills(here, DAY.replace(month=4, day=1), names="peak_kw peak_eur") == ["50 50"]


def test_a_listed_site_pays_without_cars_and_a_misspelt_one_does_not(here):
    here = configured(here.database, tariffs=[GRID | {"sites": ["south", "nort"]}])
    with here.database.writing() as session:
        session.add(Site(site="south"))
    buy(here, 10)
    keep_books(here, at(9, 2))
    assert bills(here, names="site total_eur") == ["north 2", "south 30"]


def test_a_day_that_was_stored_without_load_keeps_its_market_cost_and_is_named(here, caplog):
    buy(here, 10)
    keep_books(here, at(9, 2))
    execute(here, SettlementSite.__table__.delete())
    assert bills(here, names="site total_eur days_without_load") == [" 2 1"]
    assert "2026-03 lack days" in caplog.text


def statements(here, *days):
    names = "month site entry for_month market_eur peak_eur total_eur"
    return [" ".join(cells(row, names)) for row in table(here, "statements", *days)]


def test_a_closed_statement_stays_and_late_data_corrects_it_in_the_next(any_database, monkeypatch):
    spare_children(monkeypatch)
    here = depot(configured(any_database, tariffs=[GRID]), "north")
    buy(here, 10, 0), buy(here, 10, 1), buy(here, 10, 2)
    keep_books(here, at(9, 4))
    assert close_month(here, at(10, 4), DAY)["network_eur"] == pytest.approx(72)
    # 5 kWh at no site, drawn at 7.4 kW. They cost 0.50 EUR, and 0.15 of imbalance that both share.
    charge(here, "late", 16, 17, 5)
    site_load(here, {10: 2})
    keep_books(here, at(9, 5))
    march = ["2026-03 north bill 2026-03 4 40 76"]
    april = [
        "2026-04  correction 2026-03 0.53 29.6 60.38",
        "2026-04 north correction 2026-03 0.12 8 8.22",
        "2026-04 north bill 2026-04 2 40 73",
    ]
    assert statements(here) == march + april
    assert statements(here, at(12, 9).date()) == april
    assert [row["cost_eur"] for row in table(here, "months")] == ["4", "2.65"]
    close_month(here, at(10, 40), at(12, 9).date(), force=True)
    assert statements(here) == march + april


def test_a_closed_month_keeps_its_tariffs_until_it_is_told_otherwise(here, caplog):
    buy(here, 10, 1)
    keep_books(here, at(9, 3))
    close_month(here, at(10, 3), DAY)
    here = configured(here.database, tariffs=[GRID | {"peaks": {"eur_per_kw": 5}}])
    march = ["2026-03 north bill 2026-03 2 40 73"]
    assert (statements(here), bills(here, names="peak_eur")) == (march, ["40"])
    assert "close MONTH --current-settings" in caplog.text
    close_month(here, at(11, 3), DAY, current_settings=True)
    assert statements(here) == [*march, "2026-04 north correction 2026-03 0 10 10"]
    assert bills(here, names="peak_eur") == ["50"]


def test_the_commands_bill_a_month_end_and_close_it(tmp_path, monkeypatch):
    spare_children(monkeypatch)
    with install(tmp_path, **SETTINGS, tariffs=[GRID]) as here:
        depot(here)
        buy(here, 10, 1), buy(here, 10, 2)
        keep_books(here, at(9, 4))
    closed = run_at(tmp_path, at(10, 4), "close", "2026-03").stdout
    assert "at 2.00 EUR for 1 day. The network's 71.00 EUR come on top." in closed
    rows = json.loads(run_command(tmp_path, "export", "bills", "--json").stdout)
    assert [cells(row, "month site total_eur") for row in rows] == [
        ("2026-03", "", 73),
        ("2026-04", "", 73),
    ]


def test_a_day_is_replayed_by_the_tariffs_that_steered_it(database):
    plain, charged = depot(configured(database)), configured(database, tariffs=[GRID])
    bids = buy(plain, 10, 0), buy(charged, 10, 2)
    today = configured(database, tariffs=[GRID | {"fixed_eur_per_month": 99}]).settings
    with database.reading() as session:
        past = [rules_of(session, today, LogReader(today), bid, bid.made_at)[0] for bid in bids]
    assert [each.tariffs for each in past] == [(), charged.settings.tariffs]
