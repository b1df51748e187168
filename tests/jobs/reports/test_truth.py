"""No report claims a saving that its reader cannot get, or is silent on a bad day."""

import re
from datetime import date, time, timedelta

import numpy as np
import pytest

from aggregator.calendar import market_moment, to_seconds
from aggregator.market.prices import PriceSeries
from db.books.months import store_closing
from db.market.prices import store_prices
from db.tables.steering import SteeredDay, SteeredSession
from jobs.reports import daily_report, range_report
from tests.support.installations import installation_on
from tests.support.reported import WELL_SET_UP, add_bid, add_settlement, keep_inputs_fresh

DAY, TODAY = date(2026, 3, 10), date(2026, 3, 11)
MORNING = market_moment(TODAY, time(6))
WEEK = [DAY - timedelta(back) for back in range(6, -1, -1)]
COSTS = {"cost_eur": 80, "replay_cost_eur": 80, "unsteered_cost_eur": 130, "need_kwh": 1000}
COSTS |= {"informed_cost_eur": 70, "uncontrolled_cost_eur": 100, "left_behind_kwh": 0}
UNSTEERED = {"cost_eur": 130, "replay_cost_eur": 130, "informed_cost_eur": None}


def fleet(database, *, steered=WEEK, bid=None, settled=None, last=None, **settings):
    """A week of live bids at `COSTS`. `last` changes the figures of its last day alone."""
    installation = installation_on(database, **WELL_SET_UP | settings)
    keep_inputs_fresh(installation, TODAY)
    add_bid(installation, TODAY, {"a": 1}, **bid or {})
    for day in WEEK:
        figures = COSTS | (settled or {}) | (last if last and day == DAY else {})
        add_settlement(installation, add_bid(installation, day, {"a": 1}, **bid or {}), **figures)
    add(installation, *(SteeredDay(day=day) for day in [*steered, *[TODAY] * bool(steered)]))
    return installation


def add(installation, *rows):
    with installation.database.writing() as session:
        session.add_all(rows)


def both(installation):
    daily = daily_report(installation, MORNING, DAY)
    return daily, range_report(installation, MORNING, WEEK[0], DAY)


def row(report, name):
    return re.search(rf"^{name}  +(.*)", report.text, re.MULTILINE)[1].split()


def test_a_steered_week_shows_what_steering_and_departures_are_worth(database):
    daily, week = both(fleet(database))
    assert row(daily, "Not steered") == ["€130.00", "€910.00"]
    assert row(daily, "Steered") == ["€80.00", "€560.00"]
    assert row(week, "Departures stated") == ["€490.00"]
    for report in (daily, week):
        assert report.subject.startswith("Nothing to do")
        assert "cost €560.00, €140.00 less than uncontrolled charging." in report.text
        assert re.search(r"\nCost, .*\nSaving, 7 days: €140.00 .*\nDrivers short: ", report.text)
        assert "bids cost €350.00 more" in report.text and "save €70.00 more" in report.text
        assert "Sites" not in report.text and not any("site" in name for name in report.files)


def test_where_no_limits_went_out_the_unsteered_cost_is_the_cost(database):
    daily, week = both(fleet(database, steered=[], chargers={}))
    assert "Tue 10 Mar cost €130.00" in daily.subject and "€910.00 for 7" in week.subject
    assert "Nobody steers the chargers" in daily.subject
    assert "no limits went out, €80.00 if they had" in daily.text
    for report in (daily, week):
        assert "less than uncontrolled" not in report.text
        assert "Saving, 7 days: −€210.00" in report.text
        assert "The bids cost €210.00 more than uncontrolled charging" in report.text
        assert "steer the chargers, or set `dispatch.steering = false`" in report.text


def test_an_outage_of_steering_costs_only_its_own_days(database):
    _, week = both(fleet(database, steered=WEEK[2:]))
    assert re.search(r"€660.00 \(.*; no limits went out on 2", week.text)
    assert "Saving, 7 days: €40.00 (against uncontrolled charging)" in week.text


def test_a_backfills_saving_names_its_conditions(database):
    settings = {"dispatch": {"assume": "departure"}}
    for report in both(fleet(database, steered=[], bid={"kind": "backfill"}, **settings)):
        assert "charging if chargers are steered and drivers state their departure" in report.text
        assert "Departures stated" not in report.text


@pytest.mark.parametrize(
    ("method", "steering", "remedy"),
    [
        ("hf", True, "backfill --method pooled --from 2026-03-04 --to 2026-03-10"),
        ("pooled", True, "Stated departures were worth €420.00"),
        ("pooled", False, "the saving needs steered chargers"),
    ],
)
def test_losing_to_uncontrolled_charging_comes_with_a_remedy(database, method, steering, remedy):
    settled = UNSTEERED | ({"informed_cost_eur": 70} if steering else {})
    settings = {"method": method, "dispatch": {"steering": steering}}
    for report in both(fleet(database, bid={"method": method}, settled=settled, **settings)):
        assert report.subject.startswith("Please check: The bids cost €210.00 more than")
        assert remedy in report.text and f'method = "{method}"' not in report.text
        assert ("Chargers are not steered" in report.text) != steering


@pytest.mark.parametrize(("method", "advised"), [("hf", True), ("pooled", False), ("auto", False)])
def test_the_method_in_use_is_never_advised(database, method, advised):
    installation = fleet(database, method=method)
    for day in WEEK:
        shadow = add_bid(installation, day, {"a": 1}, method="pooled", kind="shadow")
        add_settlement(installation, shadow, **COSTS | {"cost_eur": 60, "replay_cost_eur": 60})
    for report in both(installation):
        assert ('method = "pooled"' in report.text) == advised


def test_hindsight_days_are_named_and_support_no_claim(database):
    old = dict.fromkeys(["replay_cost_eur", "unsteered_cost_eur", "left_behind_kwh"])
    daily, week = both(fleet(database, last=old | {"basis": "hindsight"}))
    assert "Drivers short: Not known" in daily.text and "with hindsight)" in daily.text
    for report in (daily, week):
        assert "Totals hold 1 day settled with hindsight" in report.text
        assert "than uncontrolled" not in report.text
        assert row(report, "Steered") == ["€480.00"]


def test_a_metered_day_stands_beside_its_replay(database):
    daily, week = both(fleet(database, last={"basis": "metered", "cost_eur": 95}))
    assert "€95.00 (95.0 €/MWh of need; metered)" in daily.text
    assert "Cost, hf: €575.00" in week.text
    assert "By the meter, 1 day cost €95.00 where the replay expected €80.00." in week.text


@pytest.mark.parametrize(
    ("figures", "problem"),
    [
        (
            {"cost_eur": 240, "uncontrolled_cost_eur": 300},
            "Tue 10 Mar cost several times the usual",
        ),
        ({"left_behind_kwh": 40}, "Drivers left 40.0 kWh behind"),
        ({"position_source": "none"}, "Nothing was bought for 2026-03-10"),
        ({"cost_eur": 150, "left_behind_kwh": 15}, None),
    ],
)
def test_the_subject_names_what_is_wrong_with_the_day(database, figures, problem):
    subject = daily_report(fleet(database, last=figures), MORNING, DAY).subject
    assert subject.startswith(f"Please check: {problem};" if problem else "Nothing to do")


@pytest.mark.parametrize(("day", "eur_per_mwh"), [(DAY, 3000), (TODAY, 3000), (DAY, -500)])
def test_a_price_spike_is_not_nothing_to_do(database, day, eur_per_mwh):
    installation = fleet(database)
    keep_inputs_fresh(installation, TODAY - timedelta(3))
    start = np.array([to_seconds(market_moment(day, time(18)))])
    with database.writing() as session:
        store_prices(session, PriceSeries(start, np.array([15]), np.array([eur_per_mwh])), MORNING)
    daily, week = both(installation)
    assert re.match(rf"Please check: Price spike of .?{abs(eur_per_mwh):,}\.0 €/MWh", daily.subject)
    assert "It is at 18:00" in daily.text and ("Price spike" in week.text) == (day == DAY)


def test_sites_add_up_over_a_range_and_those_with_drivers_short_come_first(database):
    sites = {"site": ["big", "<tight>", ""], "limit_kw": [None, 22, None], "peak_kw": [90, 22, 7]}
    sites |= {"energy_kwh": [700, 200, 100], "cost_eur": [50, 20, 10], "left_behind_kwh": [0, 3, 0]}
    daily, week = both(fleet(database, settled={"sites": sites}))
    assert re.findall(r"^(big|<tight>|No site) ", daily.text, re.M) == ["<tight>", "big", "No site"]
    assert row(week, "<tight>")[:4] == ["1,400", "22", "€140.00", "21.0"]
    assert "reached its limit of 22 kW" in daily.text and "<tight>" not in daily.page
    assert daily.files[f"report-{DAY}-site-days.csv"].count(b"\n") == 4


def test_a_charger_that_ignored_its_limits_is_named(database):
    installation, noon = fleet(database), market_moment(DAY, time(12))
    add(
        installation, SteeredSession(vehicle_id="deaf", plug_in=noon, seen_at=noon, ignored_at=noon)
    )
    assert all("taken as fixed, at deaf." in report.text for report in both(installation))
    assert "as fixed, at" not in daily_report(installation, MORNING, WEEK[0]).text


def test_a_correction_to_a_closed_month_is_told(database):
    installation = fleet(database)
    february = add_bid(installation, date(2026, 2, 1), {"a": 1})
    add_settlement(installation, february, cost_eur=62)
    with database.writing() as session:
        store_closing(session, date(2026, 2, 1), market_moment(DAY))
    add_settlement(installation, february, cost_eur=102, settled_at=MORNING)
    month = range_report(installation, MORNING, date(2026, 2, 1), date(2026, 2, 28))
    for report in (month, daily_report(installation, MORNING, DAY)):
        assert "Corrections of €40.00 to closed months. They are for 2026-02-01" in report.text
    assert "Corrections" not in daily_report(installation, MORNING + timedelta(2), TODAY).text


@pytest.mark.parametrize(("is_held", "shown"), [(False, "Bid in doubt"), (True, "Bid held")])
def test_a_doubted_bid_is_not_shown_as_made(database, is_held, shown):
    installation, tomorrow = fleet(database), TODAY + timedelta(1)
    add_bid(installation, tomorrow, {"a": 1})
    add_bid(installation, tomorrow, {"a": 99}, doubt="A typo.", is_current=not is_held)
    report = daily_report(installation, market_moment(TODAY, time(11)), DAY)
    assert report.subject.startswith("Act now") and f"Thu 12 Mar: {shown} (" in report.text
