import re
from datetime import date, time, timedelta

import pytest

from aggregator.calendar import market_moment
from aggregator.synthetic import generate_prices
from db.market.prices import store_prices
from db.operations.runs import record_run
from db.upkeep.pruning import prune
from jobs.bidding.bid import bid
from jobs.common.redaction import conceal
from jobs.reports import daily_report, day_to_report, wording, write_report
from tests.support.installations import installation_on
from tests.support.operations import spare_children
from tests.support.reported import (
    WELL_SET_UP,
    add_bid,
    add_settlement,
    backfilled,
    exported,
    keep_inputs_fresh,
    rows_of,
)

LONG_DAY = date(2024, 10, 27)
DAY, TODAY, TOMORROW = date(2026, 3, 10), date(2026, 3, 11), date(2026, 3, 12)
MORNING, LATE, AFTERNOON = (market_moment(TODAY, time(*at)) for at in [(6,), (11, 45), (14,)])


@pytest.fixture
def running(database):
    """An installation that bid yesterday and today, and whose inputs are fresh."""
    installation = installation_on(database, **WELL_SET_UP)
    keep_inputs_fresh(installation, TODAY)
    add_bid(installation, TODAY, {"a": 1})
    return installation


def settled_day(installation, bid=None, **settlement):
    add_settlement(installation, add_bid(installation, DAY, {"a": 1}, **(bid or {})), **settlement)


def test_a_25_hour_day_shows_the_figures_of_the_exports(october):
    report = daily_report(october, market_moment(date(2024, 10, 29)), LONG_DAY)
    (row,) = rows_of(exported(october, "settlements", LONG_DAY, LONG_DAY, method="hf"))
    assert "a 25-hour day" in report.text
    assert f"Cost, Sun 27 Oct: €{float(row['cost_eur']):.2f}" in report.text
    assert f"The bid buys {wording.energy(float(row['bought_kwh']))}." in report.text
    assert f"lost €{float(row['forecast_loss_eur']):.2f}" in report.text
    for name in ("bids", "settlements", "period-deviations"):
        stored = exported(october, name, LONG_DAY, LONG_DAY)
        assert report.files[f"report-2024-10-27-{name}.csv"] == stored
    assert len(rows_of(report.files["report-2024-10-27-bids.csv"])) == 2 * 25
    assert len(report.images) == 3


def test_the_mail_refers_to_its_own_images_and_the_page_needs_nothing(october, tmp_path):
    report = daily_report(october, market_moment(date(2024, 10, 29)), LONG_DAY)
    assert re.findall(r'src="cid:([^"]+)"', report.mail_html) == list(report.images)
    assert all(png.startswith(b"\x89PNG") for png in report.images.values())
    assert not re.search(r"<script|<style|data:", report.mail_html)
    page = write_report(report, tmp_path / "new" / "folder")
    links = re.findall(r'(?:src|href)="(?!data:)([^"]*)"', page.read_text("utf-8"))
    assert sorted(links) == sorted(path.name for path in page.parent.glob("*.csv"))


def test_names_stay_text(running):
    names = ["<img src=x onerror=alert(1)>", "=1+1", "\x1b[31m`red`\n"]
    settled_day(running, vehicle_ids=names, vehicles={"surplus_kwh": [1, 2, 3]})
    report = daily_report(running, MORNING, DAY)
    for html in (report.page, report.mail_html):
        assert "&lt;img src=x onerror=alert(1)&gt;" in html
        assert "<img src=x" not in html
    assert "\\x1b[31m`red`\\n" in report.text
    assert b",'=1+1," in report.files[f"report-{DAY}-vehicle-deviations.csv"]


def test_a_quiet_morning_needs_nothing_although_tomorrow_is_not_yet_bid(running):
    settled_day(running, cost_eur=80, need_kwh=1000)
    report = daily_report(running, MORNING, DAY)
    assert report.subject == (
        "Nothing to do: bid due 10:30 for tomorrow; "
        "Tue 10 Mar cost €80.00, drivers short: none (NL)"
    )
    assert "€80.00 (80.0 €/MWh of need)" in report.text


@pytest.mark.parametrize(("days", "is_compared"), [(1, False), (7, True)])
def test_uncontrolled_charging_is_compared_only_over_a_week_or_more(running, days, is_compared):
    for back in range(days):
        made = add_bid(running, DAY - timedelta(back), {"a": 1})
        add_settlement(running, made, state="provisional", cost_eur=8, uncontrolled_cost_eur=10)
    text = daily_report(running, MORNING, DAY).text
    assert ("than uncontrolled" in text) == is_compared
    assert ("The 7 settled days cost €56.00, €14.00 less than" in text) == is_compared


def test_a_large_imbalance_names_the_method_that_would_have_done_better(running):
    week = [DAY - timedelta(back) for back in range(7)]
    for day in week:
        live = add_bid(running, day, {"a": 1})
        add_settlement(
            running, live, cost_eur=100, uncontrolled_cost_eur=120, need_kwh=200, surplus_kwh=150
        )
    text = daily_report(running, MORNING, DAY).text
    assert "- 150 kWh of the bid went unused. The vehicles behind it" in text
    for day in week:
        shadow = add_bid(running, day, {"a": 1}, method="pooled", kind="shadow")
        add_settlement(running, shadow, cost_eur=60, need_kwh=200)
    assert "pooled would have cost €280.00 less" in daily_report(running, MORNING, DAY).text


@pytest.mark.parametrize(
    ("zone", "begins", "due"), [("FI", "01:00", "11:30"), ("PT", "23:00", "09:30")]
)
def test_a_fleet_on_another_clock_is_told_when_the_day_begins(database, zone, begins, due):
    installation = installation_on(database, zone=zone)
    add_bid(installation, DAY, {"a": 1}, minutes=15)
    text = daily_report(installation, MORNING, DAY).text
    assert f"the market's day begins at {begins}" in text
    assert f"Bid due {due}" in text


def test_no_form_of_the_report_shows_a_secret(running):
    conceal("a-token-of-this-test")
    settled_day(running, {"fallback": "solver_free", "fallback_cause": "got a-token-of-this-test"})
    report = daily_report(running, MORNING, DAY)
    for shown in (report.page, report.mail_html, report.text):
        assert "Cause: Got ***." in shown


def test_a_pruned_day_says_why_it_lists_no_vehicle(database):
    installation = installation_on(database)
    vehicles = {"left_behind_kwh": [2], "surplus_kwh": [9]}
    settled_day(installation, vehicle_ids=["a"], vehicles=vehicles, left_behind_kwh=2)
    prune(database, TODAY)
    text = daily_report(installation, MORNING, DAY).text
    assert "The vehicles' figures for 1 day have been pruned." in text
    assert "Drivers short: Some (2.0 kWh" in text


def test_tomorrow_without_a_bid_near_the_gate_calls_for_action(running):
    settled_day(running)
    assert daily_report(running, LATE, DAY).subject.startswith(
        f"Act now: No bid yet for {TOMORROW}"
    )
    add_bid(running, TOMORROW, {"a": 2})
    report = daily_report(running, LATE, DAY)
    assert report.subject.startswith("Nothing to do: bid made for tomorrow")
    assert "hf, buying 48.0 kWh net" in report.text


def test_a_fallback_is_shown_with_its_cause(running):
    settled_day(running, {"fallback": "solver_free", "fallback_cause": "its process <crashed>"})
    report = daily_report(running, MORNING, DAY)
    assert report.subject.startswith("Please check")
    assert "without the solver. Cause: Its process &lt;crashed&gt;." in report.page


@pytest.mark.parametrize(("day", "fallback"), [(DAY, "nothing"), (TOMORROW, "previous_day")])
def test_a_day_with_a_bid_of_last_resort_is_reported(running, monkeypatch, day, fallback):
    spare_children(monkeypatch)
    monkeypatch.setattr("jobs.bidding.attempt.forecast_for", lambda *_: 1 / 0)
    made = bid(running, market_moment(day - timedelta(1), time(11)))
    assert made.fallback == fallback
    add_settlement(running, made)
    text = daily_report(running, market_moment(day + timedelta(1), time(6)), day).text
    assert "was a fallback" in text and "Forecast: None" in text
    assert ("The price forecast was off" in text) == (fallback == "previous_day")


def test_a_provisional_day_says_so_beside_its_cost(running):
    settled_day(running, state="provisional", cost_eur=-5, need_kwh=100)
    assert "−€5.00 (earned, not paid; provisional)" in daily_report(running, MORNING, DAY).text


def test_drivers_who_went_short_are_counted_and_listed_first(running):
    vehicles = {"left_behind_kwh": [0, 2.5, 0], "surplus_kwh": [50, 0, 0], "unmet_kwh": [0, 0, 9]}
    ids = ["long", "short", "fine"]
    settled_day(running, vehicle_ids=ids, vehicles=vehicles, left_behind_kwh=2.5, unmet_kwh=9)
    text = daily_report(running, MORNING, DAY).text
    assert "Drivers short: 1 of 3 (2.5 kWh" in text
    assert re.findall(r"^(long|short|fine) ", text, re.MULTILINE) == ["short", "long"]


def test_switching_is_judged_on_the_days_that_both_methods_have(running):
    earlier = add_bid(running, DAY - timedelta(1), {"a": 1})
    add_settlement(running, earlier, cost_eur=1000)
    settled_day(running, cost_eur=100, short_kwh=1)
    settled_day(running, {"method": "pooled", "kind": "shadow"}, cost_eur=60, short_kwh=12)
    settled_day(running, {"method": "sf", "kind": "shadow"}, cost_eur=110)
    text = daily_report(running, MORNING, DAY).text
    assert "On its 1 day, pooled would have cost €40.00 less (40.0%)." in text
    assert "sf would have cost €10.00 more" in text
    assert "Only 1 of the 2 days" in text


@pytest.mark.parametrize(
    ("day", "reason", "remedy"),
    [
        (date(2025, 1, 1), "its prices are missing", "`fetch`"),
        (date(2026, 2, 1), "the log has no session on it", "--idle"),
        (DAY, "it is ready to be settled", "`aggregator settle`"),
        (TODAY, "it has not been delivered yet", ""),
    ],
)
def test_a_day_that_is_not_settled_says_what_it_waits_for(running, day, reason, remedy):
    silent_day = date(2026, 2, 1)
    with running.database.writing() as session:
        store_prices(session, generate_prices(silent_day, silent_day, running.calendar), MORNING)
    add_bid(running, day, {"a": 1}, kind="backfill")
    report = daily_report(running, MORNING, day)
    name = wording.short_day(day)
    assert report.subject.endswith(f"; {name} waits: {reason} (NL)")
    assert f"Cost, {name}: Not settled ({reason})" in report.text
    actions = re.findall(rf"^- {name} is not settled\. (.*)", report.text, re.MULTILINE)
    assert [remedy in action for action in actions] == [True] * bool(remedy)
    assert len(report.images) == 1


def test_a_new_installation_says_that_nothing_is_bid(database):
    installation = installation_on(database)
    report = daily_report(installation, AFTERNOON, DAY)
    assert (
        report.subject == "Please check: No live bid has been made yet; Tue 10 Mar has no bid (NL)"
    )
    assert "No live bid has been made yet" in report.text
    with database.writing() as session:
        record_run(session, "daemon.bid", TOMORROW, LATE, 1, "failed")
    assert f"The gate for {TOMORROW} was missed" in daily_report(installation, AFTERNOON, DAY).text


def test_on_the_very_first_day_nothing_was_known_and_all_is_underbought(any_database):
    # The log begins with the eve's plug-ins, which come after the day's gate.
    eve = DAY - timedelta(1)
    installation = backfilled(any_database, eve, DAY, "abcdefgh", weeks_before=0)
    assert "A flat stand-in" in daily_report(installation, MORNING, eve).text
    (row,) = rows_of(exported(installation, "settlements", DAY, DAY, method="hf"))
    text = daily_report(installation, MORNING, DAY).text
    assert float(row["need_kwh"]) > 0
    assert float(row["bought_kwh"]) == 0
    assert f"{wording.energy(float(row['short_kwh']))} was underbought" in text
    assert "The bid had no history of it" in text


def test_an_empty_fleet_is_reported_as_such(running):
    add_settlement(running, add_bid(running, DAY, {}))
    report = daily_report(running, MORNING, DAY)
    assert "The bid for Tue 10 Mar is for an empty fleet" in report.text
    assert "No vehicle has a deviation" in report.text


def test_the_page_for_100_000_vehicles_is_small_and_its_long_file_is_not_mailed(database):
    installation = installation_on(database)
    ids = [f"vehicle-{number}" for number in range(100_000)]
    settled_day(installation, vehicle_ids=ids, vehicles={"surplus_kwh": range(100_000)})
    report = daily_report(installation, MORNING, DAY)
    long_file = f"report-{DAY}-vehicle-deviations.csv"
    assert len(report.page.encode()) < 1_000_000
    assert "vehicle-99999" in report.page
    assert report.files[long_file].count(b"\n") == 100_001
    assert report.files.keys() - report.attachments.keys() == {long_file}
    assert long_file in report.mail_html


def test_the_default_day_is_the_last_delivered_one_with_a_bid(october):
    assert day_to_report(october, MORNING) == date(2024, 10, 28)
    assert day_to_report(october, market_moment(LONG_DAY)) == date(2024, 10, 26)
