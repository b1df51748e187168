"""The commands, the receiver and the daemon, each as a way to the pages' jobs."""

import json
from contextlib import closing
from datetime import timedelta

import requests

from db.tables.bids import Bid
from db.tables.fleet import Declaration
from jobs.daemon.lanes import Lanes
from jobs.daemon.pages import ServePages
from jobs.web.pages.app import pages_app
from jobs.web.pages.links import make_link
from jobs.web.receiver import listen
from tests.support.installations import run_command
from tests.support.lanes import daemon, go
from tests.support.nights import Night, hour, vans
from tests.support.ocpi import free_port
from tests.support.operations import TODAY, TOMORROW, YESTERDAY, at, rows, spare_children
from tests.support.pages import PASSWORD, WEB, submit, token_on
from tests.support.typos import feeder_in_megawatts


def test_the_commands_make_a_link_and_take_a_plain_time(tmp_path):
    def run(*arguments, code=0):
        return run_command(tmp_path, *arguments, code=code)

    run("init", "--zone", "NL")
    (tmp_path / "cars.csv").write_text("vehicle_id,charge_kw\nvan,11\n")
    run("import", "vehicles", "cars.csv")
    assert "Set web.port" in run("driver-link", "van", code=2).stderr
    (tmp_path / "aggregator.toml").write_text('zone = "NL"\n[web]\nport = 8490\n')
    link = json.loads(run("driver-link", "van", "--json").stdout)
    assert link["url"].startswith("http://127.0.0.1:8490/d/")
    assert "Revoked 1 link" in run("driver-link", "van", "--revoke").stdout
    said = json.loads(run("declare", "van", "expects", "--to", "07:00", "--json").stdout)
    assert said["changed"] == 1 and "07:00:00" in said["end"]


def test_the_receiver_takes_an_expectation_and_its_withdrawal(any_database):
    chargers = {"port": free_port(), "receiver_token": "token"}
    night = Night(any_database, vans(1), {}, chargers=chargers)

    def call(method, vehicle="yard-0", **body):
        url = f"http://127.0.0.1:{chargers['port']}/vehicles/{vehicle}/expects"
        headers = {"Authorization": "Bearer token"}
        return requests.request(method, url, json=body, headers=headers, timeout=30).status_code

    with closing(listen(night.here, lambda: night.now)):
        assert call("POST", "nobody", end="07:00") == 404
        for body in ({"end": "soon"}, {"end": "2020-01-01"}, {"end": "07:00", "energy_kwh": -1}):
            assert call("POST", **body) == 400
        assert [call("POST", end="07:00", energy_kwh=20), call("DELETE")] == [204, 204]
    stored = rows(night.here, Declaration)
    assert [(each.statement, each.end_utc.timestamp(), each.energy_kwh) for each in stored] == [
        ("expects", hour(7), 20),
        ("withdraws", hour(7), None),
    ]


def test_a_change_on_a_page_ends_the_pause_between_dispatches(database):
    night = Night(database, vans(1, plug_in=hour(16)), {}, web={"port": free_port()})
    night.run(hour(16.1), watched=False)
    link = make_link(night.here, night.now, "yard-0")
    with closing(ServePages(night.here, lambda: night.now, night.duty)) as pages:
        pages.run(night.now)
        token = token_on(requests, link)
        night.duty.pause_after_success = timedelta(hours=1)
        night.run(hour(16.3), watched=False)
        requests.post(link, {"token": token, "do": "now"}, timeout=30).raise_for_status()
    assert night.duty.is_ready(night.duty.last_tried_at)


def test_a_held_bid_is_approved_as_it_was_shown(database, monkeypatch):
    spare_children(monkeypatch)
    fleet = {"vehicles": 12, "log_until": TOMORROW}
    lanes = daemon(database, at("10:30", YESTERDAY), fleet, guards={"hold": True}, web=WEB)
    go(lanes, at("10:30", YESTERDAY), "fetch", "trade")
    lanes = Lanes(feeder_in_megawatts(lanes.installation, TODAY), lanes.clock)
    go(lanes, at("10:30"), "fetch", "trade")
    here = lanes.installation
    client = pages_app(here, lanes.clock, lanes.pages.keeper).test_client()
    submit(client, "/", "/sign-in", password=PASSWORD)
    (held,) = rows(here, Bid, Bid.day == TOMORROW, Bid.doubt.is_not(None))
    assert f'name="revision" value="{held.revision}"' in client.get("/").text
    for revision, code in ((held.revision - 1, 400), (held.revision, 303)):
        assert (
            submit(client, "/", do="approve", day=TOMORROW, revision=revision).status_code == code
        )
    assert rows(here, Bid, Bid.day == TOMORROW, Bid.is_current, Bid.approved_at.is_not(None))
    assert "Approve" not in client.get("/").text
