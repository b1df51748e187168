"""Whole bills in `compare` and the reports, for a week of the van in tests/support/books.py.

The market costs 2 EUR a day, and its energy fee 1 EUR. Its 10 kW cost 31 EUR in a month.
"""

import re
from datetime import date, timedelta

import numpy as np
import pytest
from sqlalchemy import update

from db.access.packing import pack
from db.tables.settlements import SettlementSite
from jobs.reports import daily_report, range_report
from jobs.reports.compare import comparison
from jobs.reports.comparison_table import as_text
from tests.support.books import at, configured, table
from tests.support.reported import AWKWARD_NAMES, add_bid, add_settlement
from tests.support.trading import execute

GRID = {"energy": [{"eur_per_kwh": 0.05}], "peaks": [{"eur_per_kw": 3.1}]}
FIRST, LAST = date(2026, 3, 2), date(2026, 3, 8)
NOW = at(9)
# The same 20 kWh at each power.
LOADS_KW = {"load_kw": 10, "uncontrolled_load_kw": 40, "balancer_load_kw": 5}


def settle_week(
    here, method="hf", cost_eur=2, kind="backfill", sites=("north",), limit_kw=None, **loads_kw
):
    packed = {
        name: pack(kw * (np.arange(96) < 80 / kw)[None]) * len(sites)
        for name, kw in (LOADS_KW | loads_kw).items()
    }
    rows = {"site": sites, "limit_kw": limit_kw or [None] * len(sites), **packed}
    costs = {"uncontrolled_cost_eur": 3, "unsteered_cost_eur": 4, "balancer_cost_eur": 3}
    for day in range(7):
        bid = add_bid(here, FIRST + timedelta(day), {"van": 1}, method=method, kind=kind)
        add_settlement(here, bid, sites=rows, cost_eur=cost_eur, need_kwh=20, **costs)


@pytest.fixture
def here(database):
    return configured(database, tariffs=[GRID])


def test_compare_gives_the_bills_that_are_exported_and_leads_with_one_saving(here):
    settle_week(here)
    compared = comparison(here, FIRST, LAST)
    rows = compared.set_index("method").drop("perfect_foresight")
    figures = ["cost_eur", "saving_eur", "network_eur", "total_eur", "peak_kw", "total_saving_eur"]
    assert rows[[*figures, "prorated_total_eur"]].round(4).T.to_dict("list") == {
        "hf": [14, 7, 38, 52, 10, 100, 28],
        "uncontrolled": [21, 0, 131, 152, 40, 0, 56],
        "load_balancer": [21, 0, 22.5, 43.5, 5, 108.5, 31.5],
    }
    exported = table(here, "bills") + table(here, "bills", kind="baseline")
    assert sorted(float(row["total_eur"]) for row in exported) == [43.5, 52, 152]
    text = as_text(compared)
    assert text.startswith("hf saves 100 EUR, or 66%, against doing nothing.")
    assert "not whole months" in text


def test_without_a_tariff_the_whole_bill_is_the_markets(database):
    settle_week(here := configured(database))
    compared = comparison(here, FIRST, LAST)
    assert list(compared.total_eur) == list(compared.cost_eur)
    assert "network" not in as_text(compared)


def test_the_range_is_judged_by_the_whole_bill(here):
    settle_week(here)
    settle_week(here, "pooled", cost_eur=1.5, load_kw=20)
    text = range_report(here, NOW, FIRST, LAST).text
    assert "7 settled days cost €28.00, €28.00 less than uncontrolled charging" in text
    assert "blind to prices, would have cost €3.50 more" in text
    assert re.search(r"pooled +€10.50 +€21.00 +€31.50 +20\n", text)
    assert re.search(r"Cheapest method: hf", text)


def test_days_on_which_no_limit_went_out_pay_the_peak_of_cars_that_charge_at_once(here):
    settle_week(here, kind="live")
    text = daily_report(here, NOW, LAST).text
    assert "Whole bill, 7 days: €63.00" in text
    assert "The bids cost €7.00 more than uncontrolled charging" in text


def test_days_without_loads_are_named_and_not_billed_as_free(here, caplog):
    settle_week(here)
    old = update(SettlementSite).where(SettlementSite.settlement_id == 1)
    execute(here, old.values(**dict.fromkeys(LOADS_KW)))
    assert comparison(here, FIRST, LAST).total_eur.isna().all()
    remedy = f"settle --from {FIRST} --to {FIRST}"
    text = range_report(here, NOW, FIRST, LAST).text
    assert remedy in caplog.text and remedy in text and "the network's part lacks 1 day" in text


def test_the_picture_has_the_worst_sites_and_the_peak_of_an_earlier_day(here):
    settle_week(here, sites=AWKWARD_NAMES, limit_kw=[None] * 3 + [9.5, 50, 8])
    first = update(SettlementSite).where(SettlementSite.settlement_id == 1)
    execute(here, first.values(load_kw=pack(20 * (np.arange(96) < 4)[None])[0]))
    report = daily_report(here, NOW, LAST)
    assert re.search(r"電気自動車 +10 +8 +20 +€69.00 +Over its limit in 8 quarter-h", report.text)
    assert "has the other 2 sites" in report.text
    assert any(".connections@" in name for name in report.images)
