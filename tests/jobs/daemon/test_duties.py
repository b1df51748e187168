"""The daemon's other duties, and how none that fails holds up the rest."""

import threading
from datetime import UTC, datetime, timedelta

import pytest
from apscheduler.schedulers.background import BackgroundScheduler

from aggregator.calendar import ONE_DAY
from aggregator.errors import AggregatorError
from db.access.database import Database
from db.tables.bids import Bid
from db.tables.operations import Alert, Handover, Run
from db.tables.settlements import Settlement
from jobs.daemon.lanes import Lanes
from jobs.daemon.service import _follow_clock, run_once
from jobs.monitoring.status import read_status, status_text
from tests.support.broken_imports import fragile_import
from tests.support.entsoe import EntsoeServer
from tests.support.installations import installation_on
from tests.support.lanes import alerts, daemon, go
from tests.support.operations import (
    TODAY,
    TOMORROW,
    YESTERDAY,
    at,
    place_bid,
    rows,
    spare_children,
    tick,
    wait_for,
)
from tests.support.smtp import MailServer


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    spare_children(monkeypatch)
    monkeypatch.setattr("jobs.inputs.entsoe.client._REQUEST_SPACING_SECONDS", 0)


def test_prices_are_asked_for_from_one_o_clock_until_they_are_there(database):
    with EntsoeServer() as entsoe:
        entsoe.published_until = TODAY
        lanes = daemon(database, at("06:00"), entsoe=entsoe.settings)
        asked = []
        for clock in ("06:00", "12:59", "13:00", "13:01", "13:15", "13:30", "15:00"):
            entsoe.published_until = TOMORROW if clock >= "13:30" else TODAY
            entsoe.requests.clear()
            go(lanes, at(clock), "fetch")
            asked += [clock] * bool(entsoe.asked_for("A44"))
    assert asked == ["06:00", "13:00", "13:15", "13:30"]  # At 06:00, for the forecast's history.


def test_without_mail_the_report_is_written_once_in_the_morning(database):
    lanes = daemon(database, at("06:00"))
    place_bid(lanes.installation, YESTERDAY)
    assert YESTERDAY not in lanes.report._unreported(at("06:00"))
    go(lanes, at("06:00"), "keep_books")
    assert len(rows(lanes.installation, Settlement)) == 1
    (page,) = lanes.installation.settings.daemon.reports_folder.glob("*.html")
    assert str(YESTERDAY) in page.name
    restarted = Lanes(lanes.installation, lanes.clock)
    assert not restarted.report.is_due(at("23:00")) and not restarted.settlement.is_due(at("23:00"))


def test_the_inbox_is_imported_before_the_bid_and_a_bad_file_is_alerted(database):
    lanes = daemon(database, at("10:30"))
    inbox = lanes.installation.settings.inbox.folder
    inbox.mkdir()
    (inbox / "a.csv").write_bytes(b"\x00\x01 no table")
    (inbox / "b.csv").write_text(
        "vehicle_id,plug_in,plug_out,energy_kwh\nnew,2026-03-03T18:00Z,2026-03-04T06:00Z,9\n"
    )
    go(lanes, at("10:30"))
    assert [bid.vehicles for bid in rows(lanes.installation, Bid)] == [5]
    assert alerts(lanes) == ["file_refused"]
    assert "a.csv" in status_text(read_status(lanes.installation, at("10:31")))


@pytest.mark.parametrize(
    ("clock", "seconds"),
    [("03:00", 3600), ("10:20", 720), ("10:30", 120), ("11:55", 30), ("12:00", 3600)],
)
def test_an_import_gets_only_the_time_that_the_bid_can_spare(database, clock, seconds):
    inbox = Lanes(installation_on(database), None).inbox
    assert inbox.time_allowed(at(clock)).total_seconds() == seconds


def test_an_import_that_sticks_with_the_database_locked_does_not_cost_the_bid(
    database, monkeypatch
):
    monkeypatch.setattr("jobs.daemon.inbox._import", fragile_import)
    lanes = daemon(database, at("11:58:20"))  # This leaves it ten seconds.
    inbox = lanes.installation.settings.inbox.folder
    inbox.mkdir()
    (inbox / "endless.csv").touch()
    go(lanes, at("11:58:20"))
    assert (inbox / ".writing").exists()
    assert [(bid.vehicles, bid.fallback) for bid in rows(lanes.installation, Bid)] == [(4, None)]
    assert "The inbox job failed. It was stopped" in rows(lanes.installation, Alert)[0].text


def test_a_run_that_is_stuck_on_a_fetch_still_bids_when_the_time_comes(database):
    with EntsoeServer() as entsoe:
        entsoe.failure = "hang"
        settings = {"entsoe": entsoe.settings, "daemon": {"tick_seconds": 0.1}}
        lanes = daemon(database, at("10:29"), {"prices_until": YESTERDAY}, **settings)
        lanes._has_fetched.set()  # As it is ten seconds after a start.
        lanes.report.is_due = lambda now: False

        def let_time_pass():
            wait_for(lambda: entsoe.requests)
            lanes.clock.now = at("10:30")
            wait_for(lambda: rows(lanes.installation, Handover))
            seen.append(lanes.prices.outcome)
            entsoe.failure = "maintenance"
            entsoe.closing.set()

        seen, helper = [], threading.Thread(target=let_time_pass)
        helper.start()
        run_once(lanes)
        helper.join()
    assert seen == [None] and not lanes.has_failed


def test_the_schedule_goes_on_after_the_clock_is_set_back():
    ticked, scheduler = threading.Event(), BackgroundScheduler(timezone=UTC)
    scheduler.add_job(ticked.set, "interval", seconds=5, next_run_time=datetime.now(UTC) + ONE_DAY)
    scheduler.start()
    _follow_clock(scheduler, timedelta(seconds=5))
    assert ticked.wait(60)
    scheduler.shutdown()


def test_a_duty_that_hangs_is_seen_to_be_stuck(database):
    lanes = daemon(database, at("10:30"))
    lanes.live_bid.stuck_after, seen = timedelta(0), []
    lanes.live_bid.run = lambda now: seen.append(lanes.live_bid.is_stuck) or "Done."
    go(lanes, at("10:30"))
    assert seen == [True] and not lanes.live_bid.is_stuck


def test_a_failing_job_is_alerted_once_and_stops_no_other(database, monkeypatch):
    def fail(*_):
        raise AggregatorError("It broke.")

    monkeypatch.setattr("jobs.daemon.bookkeeping.daily_report", fail)
    lanes = daemon(database, at("10:00"))
    for clock in ("10:00", "10:01", "10:30"):
        lanes.clock.now = at(clock)
        tick(lanes)
    assert len(rows(lanes.installation, Run, Run.outcome == "failed")) == 2
    assert alerts(lanes) == ["job_failed"] and len(rows(lanes.installation, Bid)) == 1


def test_a_database_that_cannot_be_written_is_mailed_past_the_queue(database, tmp_path):
    with MailServer(tmp_path) as mail:
        lanes = daemon(database, at("10:30"), mail=mail.settings)
        broken = Database(f"sqlite:///file:{database.file}?mode=ro&uri=true")
        working, database.engine = database.engine, broken.engine
        for clock in ("10:30", "10:35"):
            go(lanes, at(clock))
        assert mail.subjects == ["[NL] Alert: The database cannot be used"]
        broken.close()
        database.engine = working
        go(lanes, at("10:40"))
    assert len(rows(lanes.installation, Bid)) == 1


def test_work_resumes_the_moment_that_the_database_is_back(database, caplog):
    lanes = daemon(database, at("11:59"))
    working, database.engine = database.engine, Database("postgresql://127.0.0.1:9/gone").engine
    for clock in ("11:59:00", "11:59:05"):
        go(lanes, at(clock))
    assert lanes.has_failed and caplog.text.count("Every job waits") == 1
    database.engine = working
    go(lanes, at("11:59:10"))
    assert len(rows(lanes.installation, Handover)) == 1 and not lanes.has_failed
