"""The lane's timing, and what is said when nobody steers."""

import socket
from datetime import timedelta

from db.tables.operations import Run
from db.tables.settlements import Settlement
from db.tables.steering import SentProfile
from jobs.daemon.lanes import Lanes
from jobs.dispatch.drivers import charge_now
from jobs.dispatch.steer import dispatch
from jobs.monitoring.checks.steering import steering
from jobs.settlement.settle import settle
from tests.support.installations import installation_on
from tests.support.lanes import go
from tests.support.operations import QUICK, YESTERDAY, Clock, place_bid, rows, stock
from tests.support.steering import EVENING, later, plug, script, with_outbox
from tests.support.webhook import Webhook


def findings(installation, now):
    with installation.database.reading() as session:
        return list(steering(session, installation.settings, now))


def test_the_lane_runs_each_quarter_hour_and_after_a_plug_in_or_a_request(
    any_database, monkeypatch
):
    calls = script(monkeypatch, {})
    lanes = Lanes(here := with_outbox(any_database), Clock(EVENING))

    def steers(minutes):
        calls.clear()
        go(lanes, later(minutes), "steer")
        return bool(calls)

    plug(here, "a")
    assert [steers(1), steers(5)] == [True, False]
    plug(here, "b", minutes=6)
    assert [steers(6.1), steers(7), steers(10)] == [True, False, False]
    charge_now(here, later(14.8), "a")
    assert [steers(14.9), steers(15), steers(16)] == [True, True, False]
    assert [row.vehicle_id for row in rows(here, SentProfile)] == ["a", "b", "a"]


def test_a_port_that_is_taken_is_reported_and_limits_still_go_out(database, monkeypatch):
    script(monkeypatch, {})
    with socket.create_server(("127.0.0.1", 0)) as taken:
        here = with_outbox(database, receiver_token="sesame", port=taken.getsockname()[1])
        plug(here, "a")
        go(Lanes(here, Clock(EVENING)), EVENING, "steer")
    listening, steered = rows(here, Run)
    assert listening.outcome == "failed" and "already in use" in listening.detail
    assert steered.detail == "1 vehicle plugged in; 1 profile sent, 1 accepted."


def test_with_no_channel_it_says_what_the_bids_cost_unsteered(database):
    here = stock(installation_on(database, **QUICK))
    place_bid(here, YESTERDAY)
    settle(here, EVENING, YESTERDAY)
    (settled,), (finding,) = rows(here, Settlement), findings(here, EVENING)
    assert not finding.must_act
    assert f"1 recent day cost {settled.unsteered_cost_eur:.0f} EUR" in finding.advice
    assert findings(installation_on(database, dispatch={"steering": False}), EVENING) == []


def test_with_a_channel_someone_must_act_when_nothing_runs_or_gets_through(database, monkeypatch):
    script(monkeypatch, {})
    with Webhook() as hook:
        here = with_outbox(database, outbox=None, webhook_url=hook.url)
        assert findings(here, EVENING) == []
        plug(here, "a")
        (idle,) = findings(here, EVENING)
        assert idle.must_act and "no dispatch" in idle.advice
        hook.status = 500
        for minutes in (0, 1, 3):
            dispatch(here, later(minutes))
        (failing,) = findings(here, later(4))
        assert failing.occasion and "HTTP 500" in failing.advice
        hook.status = 200
        dispatch(here, later(15))
    assert findings(here, later(16)) == []
    assert findings(here, later(16) + timedelta(hours=1))
