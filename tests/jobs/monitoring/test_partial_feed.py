"""A partial feed is noticed, and a depot's own quiet days are not."""

import json
from datetime import date, timedelta

import pytest
from sqlalchemy import insert, update

from aggregator.calendar import ONE_DAY, days_between
from aggregator.errors import InputError
from aggregator.fleet.changes import FleetChange
from aggregator.synthetic import generate_prices
from db.fleet.log import store_log
from db.market.prices import store_prices
from db.tables.fleet import ChargingSession, Vehicle
from db.tables.operations import Alert
from jobs.bidding.bid import bid
from jobs.bidding.bid_inputs import LogReader
from jobs.bidding.fleet_changes import expect
from jobs.daemon.lanes import Lanes
from jobs.monitoring.status import read_status, status_text
from tests.support.fleets import log_of
from tests.support.installations import installation_on
from tests.support.lanes import daemon, go, problems
from tests.support.operations import (
    QUICK,
    TODAY,
    TOMORROW,
    at,
    install,
    rows,
    run_at,
    spare_children,
    stock,
)
from tests.support.trading import execute, position_of
from tests.support.typos import cut_feed

NORTH = ["EV-01", "EV-02", "EV-03", "EV-04"]
CLOSED = days_between(date(2025, 12, 22), date(2026, 1, 2))


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    spare_children(monkeypatch)


def test_a_site_that_is_silent_for_two_days_is_named_before_the_gate(any_database):
    today, since = TODAY + timedelta(2), TODAY
    lanes = daemon(any_database, at("10:30"), {"vehicles": 20, "log_until": today + ONE_DAY})
    here = lanes.installation
    execute(here, update(Vehicle).values(site="South"))
    execute(here, update(Vehicle).where(Vehicle.vehicle_id.in_(NORTH)).values(site="North"))
    cut_feed(here, NORTH, at("08:00", since))
    assert "site_silent" not in problems(lanes, at("10:30", today - ONE_DAY))
    for clock in ("10:30", "11:00"):
        go(lanes, at(clock, today), "fetch", "trade", "watch")
    (alert,) = rows(here, Alert, Alert.kind == "site_silent")
    assert "'North' is silent" in alert.text and problems(lanes, at("11:00", today))["site_silent"]
    with any_database.reading() as session:
        days = days_between(since - timedelta(2), today - ONE_DAY)
        lacking = [
            bool(LogReader(here.settings).silences(session, day, at("11:00", today)))
            for day in days
        ]
    assert lacking[0] is False and lacking[2:] == [True, True]
    expect(here, at("11:05", today), FleetChange(since - ONE_DAY, None, 0, "North"))
    assert "site_silent" not in problems(lanes, at("11:10", today))


def test_without_sites_the_count_of_active_vehicles_is_watched(database):
    lanes = daemon(database, at("10:30"), {"vehicles": 30})
    since = TODAY - timedelta(6)
    cut_feed(lanes.installation, [f"EV-{n:02}" for n in range(1, 11)], at("12:00", since))
    assert "10 vehicles are silent" in status_text(read_status(lanes.installation, at("10:00")))
    expect(lanes.installation, at("10:05"), FleetChange(since, None, 0.67))
    assert problems(lanes, at("10:10")) == {}


@pytest.mark.parametrize("declared_by", ["expect", "days_off"])
@pytest.mark.long
def test_a_weekday_depot_raises_nothing_over_weekends_and_its_christmas_closure(
    database, declared_by
):
    days_off = CLOSED if declared_by == "days_off" else []
    here = installation_on(database, **QUICK, estimation={"days_off": days_off})
    first, last = date(2025, 11, 3), date(2026, 1, 13)
    days = [day for day in days_between(first, last) if day.weekday() < 5 and day not in CLOSED]
    shifts = [(v, f"{day} 08:0{v}", f"{day} 17:00", 20 + v) for day in days for v in range(6)]
    with database.writing() as session:
        store_log(session, log_of(shifts))
        store_prices(session, generate_prices(first, last, here.calendar), at("00:00", first))
    execute(here, update(Vehicle).values(site="Depot"))
    if declared_by == "expect":
        expect(here, at("09:00", first), FleetChange(CLOSED[0], CLOSED[-1], 0))
    found, bought = set(), {}
    for today in days_between(date(2025, 12, 18), date(2026, 1, 7)):
        bought[today + ONE_DAY] = sum(position_of(here, bid(here, at("10:30", today))))
        found |= problems(Lanes(here, None), at("11:00", today)).keys()
    assert found - {"unsettled", "not_steered"} == set()
    if declared_by == "expect":
        assert {round(bought[day]) for day in CLOSED} == {0}
        assert bought[date(2026, 1, 5)] == pytest.approx(135)


def test_rows_that_are_left_out_are_counted_in_the_status_and_not_in_the_journal(
    any_database, caplog
):
    lanes = daemon(any_database, at("10:00"))
    for hours in range(1, 31):
        start = at("00:00") - timedelta(hours=hours)
        row = {"plug_in": start, "plug_out": start - timedelta(minutes=5), "energy_kwh": 3}
        execute(lanes.installation, insert(ChargingSession).values(vehicle_id="van", **row))
    execute(
        lanes.installation,
        update(Vehicle).where(Vehicle.vehicle_id == "EV-2").values(efficiency=95),
    )
    text = status_text(read_status(lanes.installation, at("10:00")))
    assert "ACT   30 rows of the sessions table" in text and "'van': ends at or before" in text
    assert "note  1 row of the vehicles table" in text and caplog.text == ""


def test_a_slip_in_a_statement_is_refused_unless_it_is_forced(database):
    here = installation_on(database)
    for change in (FleetChange(TODAY, None, 50), FleetChange(TODAY, None, 0, "Nroth")):
        with pytest.raises(InputError, match="--force"):
            expect(here, at("09:00"), change)
        assert expect(here, at("09:00"), change, force=True) == []


def test_the_command_states_growth_which_revises_the_bid_and_raises_no_doubt(tmp_path):
    with install(tmp_path) as here:
        lanes = Lanes(stock(here, vehicles=12), None)
        usual = bid(here, at("10:30"))
        said = run_at(tmp_path, at("10:40"), "expect", "--from", TOMORROW, "--scale", 2.5, "--json")
        assert json.loads(said.stdout) == [
            {"first": str(TOMORROW), "last": None, "scale": 2.5, "site": None}
        ]
        assert lanes.rebid.is_due(at("10:45"))
        grown = bid(here, at("10:45"))
        assert sum(position_of(here, grown)) == pytest.approx(
            2.5 * sum(position_of(here, usual)), rel=0.01
        )
        assert grown.doubt is None
