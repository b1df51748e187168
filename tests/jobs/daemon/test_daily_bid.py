"""How the daemon makes, revises and misses the day's bid."""

from datetime import date, timedelta

import pytest

from db.access.locks import job_lock
from db.tables.bids import Bid
from db.tables.operations import Handover, Run
from jobs.bidding.bid import bid
from jobs.daemon.lanes import Lanes
from jobs.monitoring.status import read_status, status_text
from tests.support import broken_planners
from tests.support.installations import installation_on
from tests.support.lanes import alerts, daemon, go, problems
from tests.support.operations import (
    TODAY,
    TOMORROW,
    YESTERDAY,
    at,
    place_bid,
    rows,
    spare_children,
)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    spare_children(monkeypatch)
    monkeypatch.setattr("jobs.inputs.entsoe.client._REQUEST_SPACING_SECONDS", 0)


def test_the_bid_is_made_once_at_half_past_ten_and_its_shadow_after_it(any_database):
    lanes = daemon(any_database, at("10:29"), shadow_methods=["df"])
    go(lanes, at("10:29"))
    assert rows(lanes.installation, Bid) == []
    for clock in ("10:30", "10:31", "11:59"):
        go(lanes, at(clock))
        go(Lanes(lanes.installation, lanes.clock), at(clock))
    made = [(bid.day, bid.kind, bid.method) for bid in rows(lanes.installation, Bid)]
    assert made == [(TOMORROW, "live", "hf"), (TOMORROW, "shadow", "df")]
    assert [row.channel for row in rows(lanes.installation, Handover)] == ["outbox"]
    assert problems(lanes, at("11:59")) == {}


@pytest.mark.parametrize(
    ("zone", "today", "due_utc"),
    [
        ("NL", date(2026, 3, 28), "09:30"),
        ("NL", date(2026, 3, 29), "08:30"),
        ("FI", date(2026, 10, 25), "09:30"),
        ("CH", TODAY, "08:30"),
    ],
)
def test_the_bid_is_due_by_the_markets_clock(database, zone, today, due_utc):
    duty = Lanes(installation_on(database, zone=zone), None).live_bid
    moments = [at("00:00", today) + timedelta(minutes=minute) for minute in range(0, 1380, 10)]
    due = [f"{moment:%H:%M}" for moment in moments if duty.is_due(moment)]
    assert (due[0], len(due)) == (due_utc, 9)


def test_a_fallback_is_tried_again_and_replaced_when_the_solver_recovers(database):
    lanes = daemon(database, at("10:30"), shadow_methods=["df"])
    lanes.live_bid.planner = lanes.rebid.planner = broken_planners.crashes
    for clock in ("10:30", "10:39", "10:41", "10:45"):
        go(lanes, at(clock))
    tries = rows(lanes.installation, Run, Run.job == "daemon.rebid")
    assert [run.outcome for run in tries] == ["waiting"]
    assert problems(lanes, at("10:45")) == {"fallback": True}
    restarted = Lanes(lanes.installation, lanes.clock)
    assert restarted.rebid.is_due(at("11:29")) and not restarted.rebid.is_due(at("11:30"))
    for clock in ("10:46", "10:55", "10:56", "11:20"):
        go(restarted, at(clock))
    made = [(bid.kind, bid.revision, bid.fallback) for bid in rows(lanes.installation, Bid)]
    first = [("live", 1, "solver_free"), ("shadow", 1, None)]
    assert made == [*first, ("live", 2, None), ("shadow", 2, None)]
    assert [row.error for row in rows(lanes.installation, Handover)] == [None, None]
    assert alerts(lanes) == ["fallback"] and problems(lanes, at("11:20")) == {}


def test_a_bid_made_days_ahead_is_revised_once_by_its_own_method(database, caplog):
    lanes = daemon(database, at("10:29"))
    bid(lanes.installation, at("15:00", YESTERDAY), TOMORROW, "df")
    assert "is 2 days away" in caplog.text
    for clock in ("10:29", "10:30", "10:45", "11:00"):
        go(lanes, at(clock))
    live = rows(lanes.installation, Bid, Bid.kind == "live")
    assert [(made.method, made.made_at >= at("10:30")) for made in live] == [
        ("df", False),
        ("df", True),
    ]


def test_a_revision_is_handed_over_although_the_trading_lane_is_held_up(database):
    lanes = daemon(database, at("10:29"))
    bid(lanes.installation, at("15:00", YESTERDAY), TOMORROW)
    go(lanes, at("10:29"), "trade")
    go(lanes, at("11:10"), "shadow")
    assert list(lanes.installation.settings.handover.outbox.glob(f"{TOMORROW}-r2-*"))


def test_a_failed_hand_over_fails_the_run_and_is_alerted_once(database):
    lanes = daemon(database, at("10:30"), handover={"command": ["false"]})
    go(lanes, at("10:30"))
    assert lanes.has_failed and alerts(lanes) == ["handover_failed"]


def test_a_bid_that_another_process_is_making_is_left_to_it(any_database):
    lanes = daemon(any_database, at("10:30"))
    with job_lock(any_database, "bid"):
        go(lanes, at("10:30"))
    assert rows(lanes.installation, Bid) == [] and alerts(lanes) == []
    go(lanes, at("10:30:10"))
    assert len(rows(lanes.installation, Bid)) == 1


def test_a_process_that_is_stuck_with_the_lock_does_not_cost_the_bid(any_database):
    lanes = daemon(any_database, at("11:39"))
    with job_lock(any_database, "bid"):
        go(lanes, at("11:39"), "trade")
        assert rows(lanes.installation, Bid) == []
        go(lanes, at("11:41"), "trade")
    assert [bid.fallback for bid in rows(lanes.installation, Bid)] == [None]


def test_gates_that_passed_during_downtime_are_recorded_and_never_bid(any_database):
    lanes = daemon(any_database, at("12:00"))
    place_bid(lanes.installation, YESTERDAY)
    for clock in ("12:00", "12:10"):
        go(lanes, at(clock))
    missed = rows(lanes.installation, Run, Run.outcome == "missed")
    assert [run.day for run in missed] == [TODAY, TOMORROW]
    assert len(rows(lanes.installation, Bid)) == 1
    assert alerts(lanes).count("missed_gate") == 2
    assert "the gate was missed" in status_text(read_status(lanes.installation, at("12:10")))
