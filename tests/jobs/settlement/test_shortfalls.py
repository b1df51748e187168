"""What real cars left without, in the books and in the morning's report.

The van usually takes 20 kWh. Power costs 100 EUR/MWh, so a kWh left behind costs 0.13 EUR.
At 11 kW the replay is a kWh ahead of the bid and then a kWh behind, which costs 0.06 EUR.
"""

import re
from datetime import timedelta

import numpy as np
import pytest
from sqlmodel import select

from aggregator.fleet.log import Statement
from db.fleet.log import read_log
from db.fleet.sites import store_sites
from db.tables.fleet import ChargingSession, Vehicle
from db.tables.steering import SteeredDay
from jobs.bidding.bid_inputs import LogReader
from jobs.inputs.vehicles import declare
from jobs.reports import daily_report
from jobs.reports.explain import read_story, story_text
from jobs.settlement.ledger import read_ledger
from tests.support.books import DAY, at, buy, charge, configured, depot, keep_books, meter, table
from tests.support.inputs import HEADER, Desk


@pytest.fixture
def here(database):
    here = depot(configured(database), site="yard")
    with here.database.writing() as session:
        session.get(Vehicle, "van").charge_kw = 11
    buy(here, 10)
    return here


def log_as(here, kwh, was_full, days=0):
    with here.database.writing() as session:
        row = session.exec(select(ChargingSession).filter_by(plug_in=at(10, days))).one()
        row.energy_kwh, row.was_full = kwh, was_full
        session.merge(SteeredDay(day=DAY + timedelta(days)))


def figures(row, names):
    return pytest.approx([float(row[name] or "nan") for name in names.split()], 0.02, nan_ok=True)


def test_a_live_day_books_what_the_real_car_lacked_and_a_shadow_what_the_replay_did(here):
    buy(here, 10, kind="shadow", method="df")
    log_as(here, 8, False)
    (live,) = keep_books(here, at(13, 1))
    names = "need_kwh left_behind_kwh left_behind_eur cost_eur replay_left_behind_kwh"
    assert figures(live, f"{names} replay_cost_eur") == [20, 12, 1.56, 3.62, 0, 2.06]
    assert figures(*table(here, "settlements", kind="shadow"), names) == [20, 0, 0, 2.06, np.nan]
    for name in ("vehicle-deviations", "site-days"):
        assert figures(*table(here, name, kind="live"), "left_behind_kwh cost_eur") == [12, 3.62]
    with here.database.reading() as session:
        compared = read_ledger(session, DAY, DAY, "hf").followed.total()
    assert (compared.left_behind_kwh, compared.cost_eur) == pytest.approx((0, 2.06), abs=0.05)
    story = " ".join(story_text(read_story(here, "van", DAY), here.calendar.timezone).split())
    assert "12:00 before it was full, with 8.0 kWh" in story


def test_a_metered_day_is_billed_for_a_real_shortfall(here):
    log_as(here, 8, False)
    meter(here, {10: 4, 11: 4})
    (live,) = keep_books(here, at(13, 1))
    assert figures(live, "left_behind_kwh cost_eur") == [12, 2 - 12 * 0.07 + 12 * 0.13]


@pytest.mark.parametrize(("was_full", "left_kwh"), [(True, 0), (None, 3)])
def test_a_car_that_left_full_lacked_nothing_whatever_the_replay_says(here, was_full, left_kwh):
    log_as(here, 25, was_full)
    assert figures(*keep_books(here, at(13, 1)), "left_behind_kwh") == [left_kwh]


@pytest.mark.parametrize(
    ("kwh", "was_full", "made", "left_kwh"),
    [(30, False, 9, 22), (30, True, 9, 0), (30, False, 13, 12)],
)
def test_a_need_declared_in_time_is_a_floor(here, kwh, was_full, made, left_kwh):
    declare(here, at(made), "van", Statement.NEEDS, at(10), at(12), kwh)
    log_as(here, 8, was_full)
    assert figures(*keep_books(here, at(13, 1)), "left_behind_kwh beyond_limits_kwh") == [
        left_kwh,
        0,
    ]


def test_word_that_a_car_was_not_full_revises_its_day(here, tmp_path):
    log_as(here, 8, None)
    assert figures(*keep_books(here, at(13, 1)), "left_behind_kwh") == [0]
    row = f"van,{at(10).isoformat()},{at(12).isoformat()},8,false"
    Desk(here.database, tmp_path).load("sessions", HEADER.replace("\n", ",was_full\n") + row)
    assert figures(*keep_books(here, at(14, 1)), "left_behind_kwh") == [12]


def test_the_report_names_those_who_left_short_today(here):
    log_as(here, 3, False, days=1)
    assert "This morning" not in daily_report(here, at(11, 1), DAY).text
    report = daily_report(here, at(13, 1), DAY)
    assert "1 vehicle at 'yard' left about 17.0 kWh short this morning" in report.text
    assert "Worst off: van" in report.text
    assert "This morning" not in daily_report(here, at(13, 1), DAY - timedelta(1)).text
    log_as(here, 3, True, days=1)
    assert "1 vehicle left since midnight, none short." in daily_report(here, at(13, 1), DAY).text


def test_the_report_names_those_who_are_about_to_leave_short(here):
    declare(here, at(9, 1), "van", Statement.NEEDS, at(10, 1), at(12, 1), 20)
    with here.database.writing() as session:
        row = session.exec(select(ChargingSession).filter_by(plug_in=at(10, 1))).one()
        row.plug_out, row.energy_kwh = None, 2
        store_sites(session, {"yard": 5})
    report = " ".join(daily_report(here, at(11, 1), DAY).text.split())
    assert "1 vehicle still plugged in may leave short" in report
    got_kwh, short_kwh = re.search(r"van \S+ (\S+) (\S+) Still plugged in at yard", report).groups()
    assert float(short_kwh) == pytest.approx(20 - float(got_kwh) - 5, abs=3)


def test_a_van_that_has_not_left_full_for_weeks_is_judged_by_the_time_before(any_database):
    here = configured(any_database)
    for days in range(-40, 0):
        charge(here, "van", 10, 16, 30, days)
    for days in range(-20, 0):
        log_as(here, 9, False, days)
    with any_database.reading() as session:
        short, long = (read_log(session, at(0, -days), at(0)) for days in (14, 30))
    records = [
        LogReader(here.settings).record(log, DAY - timedelta(14), DAY, at(0))
        for log in (short, long)
    ]
    assert records[0].sessions.energy_kwh == pytest.approx(np.full(14, 30), rel=0.02)
    assert records[0].sessions.energy_kwh.tolist() == records[1].sessions.energy_kwh.tolist()
