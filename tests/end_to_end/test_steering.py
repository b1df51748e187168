"""The real daemon and commands, against a back end on loopback."""

import csv
import json
import re
import shlex
import signal
import subprocess
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import requests

from db.fleet.sites import store_sites
from db.tables.fleet import ChargingSession
from db.tables.steering import SentProfile
from jobs.dispatch.channels.ocpi.link import response_url
from jobs.installation import open_installation
from tests.support.ocpi import check_exchanges, free_port, link_to, serving
from tests.support.operations import (
    TODAY,
    command_at,
    install,
    place_bid,
    rows,
    run_at,
    stock,
    wait_for,
)
from tests.support.steering import car, later, peak_kw

HOW_TO = Path(__file__).parents[2] / "docs/how-to/steer-your-chargers.md"


def test_the_daemon_steers_through_trouble_and_its_death_leaves_every_car_charging(tmp_path):
    yard = [car(f"Y{number}", minutes=-5 - number) for number in range(4)]
    shop = [car(name, minutes=-5, site="SHOP") for name in ("REFUSES", "FAILS", "LATE", "OBEYS")]
    newcomer, cars = car("NEW", minutes=0.5), [*yard, *shop]
    began, skipped = time.monotonic(), timedelta(0)

    def clock():
        return later(1) + timedelta(seconds=time.monotonic() - began) + skipped

    def verdicts():
        sent = rows(here, SentProfile)
        return {row.vehicle_id.rpartition("*")[2]: row.result or row.answer for row in sent}

    def is_within(some, limit_kw):
        with suppress(requests.RequestException):
            back_end.post_results()
        now = back_end.advance()
        return sum(each.power_kw(now) for each in some) <= limit_kw + 1e-6

    with serving(cars, clock) as back_end:
        back_end.faults = {"REFUSES": "REJECTED", "FAILS": 3000, "LATE": "charger rejects"}
        back_end.result_seconds = 0  # So every result is late.
        settings = {
            "ocpi": link_to(back_end) | {"pull_seconds": 0.3},
            "chargers": {"port": free_port()},
            "daemon": {"tick_seconds": 0.2},
        }
        with install(tmp_path, **settings) as here, (tmp_path / "log").open("w") as log:
            place_bid(stock(here, log_until=TODAY - timedelta(days=1)), TODAY)
            with here.database.writing() as session:
                store_sites(session, {"YARD": 11, "SHOP": 25})
            given_token = back_end.token
            run_at(tmp_path, clock(), "ocpi", "register")
            with subprocess.Popen(command_at(clock(), "run"), cwd=tmp_path, stderr=log) as daemon:
                try:
                    wait_for(lambda: is_within(yard, 11) and is_within(shop, 25))
                    expected = {"REFUSES": "rejected", "FAILS": "failed", "LATE": "rejected"}
                    assert verdicts().items() >= expected.items()

                    url = response_url(here.settings, rows(here, SentProfile)[-1].id)
                    refused = back_end.call("POST", url, "wrong", {"result": "UNKNOWN"})
                    assert refused.status_code == 401

                    back_end.is_down = True
                    wait_for(lambda: "HTTP 503" in (tmp_path / "log").read_text())
                    cars.append(newcomer)
                    yard.append(newcomer)
                    back_end.is_down = False
                    wait_for(lambda: is_within(yard, 11) and "NEW" in verdicts())
                finally:
                    daemon.kill()
            assert len(rows(here, ChargingSession, ChargingSession.site == "YARD")) == 5
        killed_at = clock()
    skipped = timedelta(hours=1)
    now = back_end.advance()
    assert all(each.power_kw(now) >= 1.38 for each in cars)
    skipped = timedelta(hours=12)
    back_end.advance()
    assert peak_kw(yard, killed_at, clock()) <= 11 + 1e-6
    assert peak_kw(shop, killed_at, clock()) <= 25 + 1e-6
    check_exchanges(back_end.exchanges)
    assert any("offset=" in exchange[1] for exchange in back_end.exchanges)
    said = (tmp_path / "log").read_text()
    tokens = (given_token, back_end.token, back_end.their_token)
    assert "Traceback" not in said and not any(token in said for token in tokens)


def test_the_how_to_leads_from_nothing_to_a_site_within_its_limit(tmp_path):
    lines = "".join(re.findall(r"```sh\n(.*?)```", HOW_TO.read_text(), re.DOTALL)).splitlines()
    simulate, *shown, run = (shlex.split(e)[1:] for e in lines if e.startswith("aggregator"))
    folder, output = tmp_path / "aggregator-trial", tmp_path / "output"
    command = command_at(later(1), *simulate, "--port", free_port())

    def office_kw():
        return [float(kw) for kw in re.findall(r"draw ([\d.]+) of 15 kW", output.read_text())]

    def guest_kw(here):
        is_hurried = SentProfile.vehicle_id == "NL*SIM*GUEST-4"
        accepted = rows(here, SentProfile, is_hurried & (SentProfile.result == "accepted"))
        periods = json.loads(accepted[-1].periods) if accepted else [(0, 0)]
        return [kw for start, kw in periods if start <= later(8).timestamp()][-1]

    with output.open("w") as out, subprocess.Popen(command, cwd=tmp_path, stdout=out) as back_end:
        try:
            wait_for(lambda: "OFFICE" in output.read_text())
            said = {words[0]: run_at(folder, later(6), *words).stdout for words in shown}
            with (
                open_installation(folder / "aggregator.toml") as here,
                subprocess.Popen(command_at(later(7), *run), cwd=folder) as daemon,
            ):
                try:
                    wait_for(lambda: guest_kw(here) == 7.4 and office_kw()[-1] <= 15)
                finally:
                    daemon.kill()
        finally:
            back_end.send_signal(signal.SIGTERM)
    assert office_kw()[0] > 15
    assert {row["answer"] for row in csv.DictReader(said["export"].splitlines())} == {"accepted"}
