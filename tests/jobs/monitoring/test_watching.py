"""What the daemon finds wrong, and whom it tells."""

from datetime import date, timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from aggregator.calendar import ONE_DAY, days_between
from db.fleet.log import store_log
from db.tables.bids import Bid
from jobs.daemon.lanes import Lanes
from tests.support.entsoe import EntsoeServer
from tests.support.fleets import log_of
from tests.support.installations import installation_on
from tests.support.lanes import alerts, daemon, go, problems
from tests.support.operations import (
    QUICK,
    TODAY,
    TOMORROW,
    YESTERDAY,
    at,
    place_bid,
    rows,
    spare_children,
)
from tests.support.smtp import MailServer
from tests.support.webhook import Webhook


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    spare_children(monkeypatch)
    monkeypatch.setattr("jobs.inputs.entsoe.client._REQUEST_SPACING_SECONDS", 0)


def test_a_day_that_can_never_be_settled_stops_calling_for_action(database):
    lanes = daemon(database, at("10:30"))
    place_bid(lanes.installation, YESTERDAY)
    assert problems(lanes, at("13:00"))["unsettled"]
    assert not problems(lanes, at("13:00", TODAY + 3 * ONE_DAY))["unsettled"]


def test_catching_up_after_downtime_raises_no_alert_about_settlement(database):
    lanes = daemon(database, at("09:00"))
    for back in (3, 2, 1, 0):
        place_bid(lanes.installation, TODAY - back * ONE_DAY)
    go(lanes, at("09:00"), "watch")
    assert problems(lanes, at("09:00")) == {"unsettled": True}
    lanes.settlement.attempt(lanes.clock, lanes.stopping)
    go(lanes, at("09:01"), "watch")
    assert alerts(lanes) == [] and problems(lanes, at("09:01")) == {}


def test_a_new_installation_has_missed_nothing(database):
    lanes = daemon(database, at("09:00"))
    go(lanes, at("09:00"))
    assert alerts(lanes) == [] and problems(lanes, at("09:00")) == {}


def test_no_bid_at_half_past_eleven_is_mailed_once(database, tmp_path):
    with MailServer(tmp_path) as mail:
        lanes = daemon(database, at("11:29"), mail=mail.settings)
        go(lanes, at("11:29"), "watch")
        assert mail.subjects == [] and problems(lanes, at("11:29")) == {"bid_overdue": True}
        for clock in ("11:30", "11:45"):
            go(Lanes(lanes.installation, lanes.clock), at(clock), "watch")
    assert mail.subjects == [f"[NL] Alert: No bid yet for {TOMORROW}"]


def test_a_silent_log_and_old_prices_still_give_a_bid_and_one_alert_each(database):
    week_ago = TODAY - timedelta(days=7)
    lanes = daemon(database, at("10:30"), {"prices_until": week_ago, "log_until": week_ago})
    for day in (TODAY, TOMORROW):
        go(lanes, at("10:30", day))
    bids = rows(lanes.installation, Bid)
    assert [(bid.need_kwh > 0, bid.fallback) for bid in bids] == [(True, None)] * 2
    assert alerts(lanes) == ["log_silent", "stale_prices"]


def test_an_office_fleets_quiet_weekend_is_no_trouble_but_a_quiet_working_day_is(database):
    lanes, friday = Lanes(installation_on(database, **QUICK), None), date(2026, 3, 6)
    days = [day for day in days_between(friday - timedelta(30), friday) if day.weekday() < 5]
    with database.writing() as session:
        store_log(session, log_of([(0, f"{day} 08:00", f"{day} 17:00", 8) for day in days]))
    for ahead in (1, 2):
        place_bid(lanes.installation, friday + ahead * ONE_DAY)

    def troubles(clock, ahead):
        return problems(lanes, at(clock, friday + ahead * ONE_DAY)).keys() & {
            "log_silent",
            "unsettled",
        }

    assert troubles("23:00", 2) == troubles("23:00", 3) == set()
    assert troubles("13:00", 4) == {"unsettled"}
    assert troubles("18:00", 4) == {"unsettled", "log_silent"}


def test_a_refused_token_is_alerted_once_for_each_time_it_goes_bad(database):
    with EntsoeServer() as entsoe:
        lanes = daemon(database, at("13:00"), entsoe=entsoe.settings)
        for clock, failure in [("13:00", "bad_token"), ("13:05", None), ("13:15", "bad_token")]:
            entsoe.failure = failure
            go(lanes, at(clock), "fetch", "watch")
        assert len(entsoe.requests) == 2
        assert alerts(lanes).count("token_refused") == 1
        assert problems(lanes, at("13:15"))["token_refused"]
        entsoe.failure = None
        go(lanes, at("13:30"), "fetch")
        assert "token_refused" not in problems(lanes, at("13:30"))
        entsoe.failure = "bad_token"
        go(lanes, at("13:00", TOMORROW), "fetch", "watch")
    assert alerts(lanes).count("token_refused") == 2


@pytest.mark.parametrize(("deviation_kwh", "expected"), [(0, ["deviation"]), (1e6, [])])
def test_deviations_are_alerted_over_the_threshold(database, deviation_kwh, expected):
    limits = {"deviation_kwh": deviation_kwh, "deviation_share": 1e-6}
    lanes = daemon(database, at("06:00"), alerts=limits)
    for day in (YESTERDAY, TODAY):
        place_bid(lanes.installation, day)
    lanes.settlement.attempt(lanes.clock, lanes.stopping)
    go(lanes, at("06:00"), "watch")
    assert alerts(lanes) == []  # Nobody has left yet, so the log has not passed yesterday.
    go(lanes, at("10:00"), "watch")
    assert alerts(lanes) == expected


def test_metrics_and_the_heartbeat_follow_the_status(database, tmp_path):
    def metrics():
        families = text_string_to_metric_families((tmp_path / "m.prom").read_text())
        samples = [sample for family in families for sample in family.samples]
        return {s.labels.get("problem", s.name): s.value for s in samples}

    with Webhook() as hook:
        monitoring = {"metrics_file": "m.prom", "heartbeat_url": hook.url}
        lanes = daemon(database, at("10:00"), monitoring=monitoring)
        for clock in ("10:00", "10:01", "10:06", "11:30"):
            go(lanes, at(clock), "watch")
        assert len(hook.requests) == 2
        assert (metrics()["aggregator_must_act"], metrics()["no_bid"]) == (1, 1)
        go(lanes, at("11:31"))
    assert len(hook.requests) == 3
    assert (metrics()["aggregator_tomorrow_is_bid"], metrics()["no_bid"]) == (1, 0)
    assert metrics()["aggregator_gate_timestamp_seconds"] == at("12:00").timestamp()
