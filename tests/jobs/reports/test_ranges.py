import re
from datetime import date, timedelta

import pytest

from aggregator.calendar import market_moment
from db.operations.runs import record_run
from db.tables.operations import RunOutcome
from jobs.reports import range_report
from jobs.reports.compare import comparison
from jobs.reports.comparison_table import as_text
from jobs.reports.wording import money
from tests.support.installations import installation_on
from tests.support.reported import add_bid, add_settlement, exported, rows_of

FIRST, LAST = date(2024, 10, 1), date(2024, 10, 31)
NOW = market_moment(date(2024, 11, 2))


def test_the_totals_are_those_of_compare(october):
    report = range_report(october, NOW, FIRST, LAST)
    lines = report.text.splitlines()
    for row in comparison(october, FIRST, LAST).itertuples():
        shown = next(line for line in lines if line.startswith(row.method.replace("_", " ") + "  "))
        assert money(row.cost_eur) in shown.split()
    assert "Days: 5 final, 26 without a bid." in lines
    assert len(rows_of(report.files[f"{report.name}-comparison.csv"])) == 4


@pytest.mark.parametrize("method", ["hf", "pooled"])
def test_the_vehicles_months_add_up_to_the_fleets(october, method):
    vehicles = rows_of(exported(october, "vehicle-months", method=method))
    days = rows_of(exported(october, "settlements", method=method))
    for column in ("need_kwh", "unmet_kwh", "short_kwh", "surplus_kwh", "cost_eur"):
        of_vehicles, of_fleet = (sum(float(r[column]) for r in rows) for rows in (vehicles, days))
        assert of_vehicles == pytest.approx(of_fleet, abs=1e-4)


def test_an_empty_range_points_to_the_backfill(any_database):
    report = range_report(installation_on(any_database), NOW, FIRST, LAST)
    assert f"aggregator backfill --from {FIRST} --to {LAST}" in report.text
    assert not report.images


def test_a_missed_gate_and_energy_beyond_the_limits_are_called_out(database):
    installation = installation_on(database)
    add_settlement(installation, add_bid(installation, FIRST, {"a": 1}), beyond_limits_kwh=12)
    with database.writing() as session:
        for day in (LAST, LAST + timedelta(1)):
            record_run(session, "bid", day, NOW, 0, RunOutcome.MISSED)
    text = " ".join(range_report(installation, NOW, FIRST, LAST).text.split())
    assert "1 gate missed. Nothing was bought for 2024-10-31," in text
    assert "12.0 kWh did not fit the fleet's stated limits" in text


def test_fallbacks_and_days_that_are_not_settled_are_called_out(any_database):
    installation = installation_on(any_database)
    failed = add_bid(installation, FIRST, {"a": 1}, fallback="previous_day", fallback_cause="Hung.")
    add_settlement(installation, failed, state="provisional", cost_eur=7)
    add_bid(installation, LAST, {"a": 1})
    text = range_report(installation, NOW, FIRST, LAST).text
    assert "- 1 day not settled." in text
    assert "Fallback: Tue 1 Oct: It is an earlier day's position. Cause: Hung." in text
    assert "Days: 1 provisional, 1 not settled, 29 without a bid." in text


@pytest.mark.parametrize(
    ("days", "cost_eur", "left_kwh", "advised"),
    [(7, 60, 0, True), (7, 99, 0, False), (7, 60, 50, False), (1, 60, 0, False)],
)
def test_a_switch_is_advised_if_clearly_cheaper_and_safe_for_a_week(
    database, days, cost_eur, left_kwh, advised
):
    installation = installation_on(database)
    for day in (FIRST + timedelta(offset) for offset in range(days)):
        add_settlement(installation, add_bid(installation, day, {}), cost_eur=100, need_kwh=100)
        shadow = add_bid(installation, day, {}, method="pooled", kind="shadow")
        add_settlement(
            installation, shadow, cost_eur=cost_eur, need_kwh=100, left_behind_kwh=left_kwh
        )
    assert ('method = "pooled"' in range_report(installation, NOW, FIRST, LAST).text) == advised


def test_live_bids_of_changing_methods_are_totalled_as_bid(database):
    installation = installation_on(database, method="auto")
    for offset, (live, shadow) in enumerate([("hf", "pooled"), ("pooled", "hf")]):
        day = FIRST + timedelta(offset)
        add_settlement(installation, add_bid(installation, day, {}, method=live), cost_eur=10)
        bid = add_bid(installation, day, {}, method=shadow, kind="shadow")
        add_settlement(installation, bid, cost_eur=13)
    text = range_report(installation, NOW, FIRST, LAST).text
    assert "Cost, as bid: €20.00" in text
    assert re.search(r"^pooled +€23.00", text, re.MULTILINE)


def test_the_report_and_compare_prefer_a_shadow_bid_to_a_backfilled_one(database):
    installation = installation_on(database)
    add_settlement(installation, add_bid(installation, FIRST, {"a": 1}), cost_eur=100)
    for kind, cost_eur in [("backfill", 70), ("shadow", 60)]:
        bid = add_bid(installation, FIRST, {"a": 1}, method="pooled", kind=kind)
        add_settlement(installation, bid, cost_eur=cost_eur)
    assert comparison(installation, FIRST, LAST).set_index("method").cost_eur["pooled"] == 60
    assert "Cheapest method: pooled (€60.00" in range_report(installation, NOW, FIRST, LAST).text


def test_a_backfill_does_not_stand_in_for_a_live_bid_that_is_not_settled(database):
    installation = installation_on(database)
    add_bid(installation, FIRST, {"a": 1})
    add_settlement(installation, add_bid(installation, FIRST, {}, kind="backfill"), cost_eur=70)
    report = range_report(installation, NOW, FIRST, LAST)
    assert "nothing settled" in report.subject
    assert "- 1 day not settled." in report.text


def test_a_fleet_that_earns_by_selling_shows_its_sales(database):
    installation = installation_on(database)
    for method, kind, cost_eur in [("hf", "live", -10), ("pooled", "shadow", -25)]:
        bid = add_bid(installation, FIRST, {"a": -1}, method=method, kind=kind)
        add_settlement(installation, bid, cost_eur=cost_eur, bought_kwh=300, sold_kwh=200)
    text = range_report(installation, NOW, FIRST, LAST).text
    assert "(300 kWh bought, 200 kWh sold)" in text
    assert "Cheapest method: pooled (−€25.00" in text


def test_a_bid_without_a_forecast_has_no_forecast_error(database):
    installation = installation_on(database)
    for day, model, error in [(FIRST, "none", 90), (LAST, "learned", 10)]:
        bid = add_bid(installation, day, {"a": 1}, forecast_model=model)
        add_settlement(installation, bid, forecast_mae_eur_per_mwh=error)
    assert "off by 10.0 €/MWh" in range_report(installation, NOW, FIRST, LAST).text


@pytest.mark.parametrize(("cost_eur", "shown"), [(0.43, "0.43"), (1234.4, "1,234")])
def test_compare_prints_cents_for_a_small_fleet(database, cost_eur, shown):
    installation = installation_on(database)
    add_settlement(installation, add_bid(installation, FIRST, {"a": 1}), cost_eur=cost_eur)
    lines = as_text(comparison(installation, FIRST, LAST)).splitlines()
    assert next(line for line in lines if line.startswith("Realised")).split()[3] == shown


def test_compare_leads_with_cost_saving_and_energy_left_behind(database):
    installation = installation_on(database)
    figures = {"cost_eur": 700, "uncontrolled_cost_eur": 1000, "left_behind_kwh": 3, "unmet_kwh": 9}
    add_settlement(installation, add_bid(installation, FIRST, {"a": 1}), **figures)
    ours, papers = as_text(comparison(installation, FIRST, LAST)).split("\nThe paper's figures\n")
    leading = re.findall(r"(?m)^(\w+) .*\) +(\S+) +(\S+) +\S+$", ours)[:3]
    assert leading == [("Realised", "700", "1,000"), ("Saving", "300", "0"), ("Left", "3", "0")]
    assert "a week or more" in ours and "TC" not in ours
    assert "Unmet driving is not energy left behind" in papers
    assert re.search(r"Unmet driving \(kWh\) +9 ", papers)


def test_no_saving_is_given_for_other_days_than_the_baselines_or_with_hindsight(database):
    installation = installation_on(database)
    for day, method in (FIRST, "hf"), (FIRST + timedelta(1), "pooled"):
        add_settlement(installation, add_bid(installation, day, {}, method=method), cost_eur=7)
    add_settlement(installation, add_bid(installation, LAST, {}), cost_eur=7, basis="hindsight")
    apart = comparison(installation, FIRST, FIRST + timedelta(1)).set_index("method")
    assert apart.saving_eur[["hf", "pooled"]].isna().all()
    assert comparison(installation, LAST, LAST).saving_eur.isna().all()
