"""The real daemon and commands, with chargers of both versions on loopback."""

import csv
import json
import os
import re
import signal
import subprocess
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import psutil
import pytest

from db.fleet.sites import store_sites
from db.steering.dispatches import last_dispatch
from db.tables.fleet import Vehicle
from db.tables.operations import Run
from tests.support.installations import COMMAND, run_command
from tests.support.ocpi import free_port
from tests.support.ocpp import EVENING, VERSIONS, CheckedCharger, is_listening
from tests.support.operations import (
    TODAY,
    TOMORROW,
    Clock,
    command_at,
    install,
    place_bid,
    rows,
    stock,
    wait_for,
)

SHARED_CLOCK = Path(__file__).parents[1] / "support" / "shared_clock"
LIMIT_KW, VAN_KW, NEED_KWH, STEP_MINUTES = 22, 11, 24, 15


class Depot:
    """Six chargers, and the vans at them. Time passes in steps, for the daemon too."""

    def __init__(self, folder, installation, logins):
        self.folder, self.installation, self.clock = folder, installation, Clock(EVENING)
        self.chargers = [
            CheckedCharger(*login.values(), VERSIONS[number % 2], self.clock)
            for number, login in enumerate(logins)
        ]
        self.taken_kwh, self.peak_kw, self.daemon = {}, 0, None
        self._show_time()

    @contextmanager
    def steered(self, *, boots):
        """The daemon runs, and is killed at the end."""
        path = os.pathsep.join(filter(None, [str(SHARED_CLOCK), os.environ.get("PYTHONPATH")]))
        shared = os.environ | {"PYTHONPATH": path, "CLOCK_FILE": str(self.folder / "clock")}
        with (
            (self.folder / "log").open("a") as log,
            subprocess.Popen([COMMAND, "run"], cwd=self.folder, env=shared, stderr=log) as daemon,
        ):
            try:
                self.daemon = daemon
                self.reconnect(boots=boots)
                yield
            finally:
                daemon.kill()
                self.daemon = None
        wait_for(lambda: not is_listening(self.installation.settings.ocpp.port))

    def reconnect(self, *, boots=False):
        wait_for(lambda: is_listening(self.installation.settings.ocpp.port))
        for charger in self.chargers:
            charger.connect(boots=boots)
        wait_for(lambda: all(charger.profiles for charger in self.chargers))

    def arrive(self, *numbers):
        for number in numbers:
            self.chargers[number].start(f"VAN-{number}")
            self.taken_kwh[number] = 0.0

    def live(self, hours):
        for _ in range(round(hours * 60 / STEP_MINUTES)):
            if self.daemon:
                wait_for(self._has_dispatched)
            for minute in range(STEP_MINUTES):
                drawn_kw = self._draw(self.clock().timestamp() + 60 * minute)
            self.clock.now += timedelta(minutes=STEP_MINUTES)
            for number, kw in drawn_kw.items():
                is_full = self.taken_kwh[number] >= NEED_KWH - 1e-9
                state = "SuspendedEV" if is_full else "Charging" if kw else "SuspendedEVSE"
                self.chargers[number].report(kw, state)
            self._show_time()

    def _draw(self, moment):
        """For one minute."""
        held = {n: self.chargers[n].limit_kw(moment) for n in self.taken_kwh}
        drawn_kw = {
            number: min(kw, VAN_KW, 60 * (NEED_KWH - self.taken_kwh[number])) * (kw > 4.1)
            for number, kw in held.items()
        }
        self.peak_kw = max(self.peak_kw, sum(drawn_kw.values()))
        for number, kw in drawn_kw.items():
            self.taken_kwh[number] += kw / 60
            self.chargers[number].register_wh += 1000 * kw / 60
        return drawn_kw

    def _has_dispatched(self):
        with self.installation.database.reading() as session:
            seen_at = last_dispatch(session)
        since = Run.started_at >= self.clock() - timedelta(seconds=1)
        is_done = rows(self.installation, Run, Run.job == "daemon.dispatch", since)
        return seen_at and seen_at >= self.clock() and is_done

    def _show_time(self):
        (self.folder / "clock").write_text(str(self.clock().timestamp()))


@pytest.mark.long
def test_a_night_on_a_limited_site_during_which_the_daemon_is_killed(tmp_path):
    settings = {"ocpp": {"port": free_port()}, "daemon": {"tick_seconds": 0.1}}
    with install(tmp_path, **settings) as here:
        stock(here, log_until=TODAY - timedelta(days=1), prices_until=TOMORROW)
        for day in (TODAY, TOMORROW):
            place_bid(here, day)
        with here.database.writing() as session:
            store_sites(session, {"DEPOT": LIMIT_KW})
            session.add_all(Vehicle(vehicle_id=f"VAN-{n}", charge_kw=VAN_KW) for n in range(6))
        (tmp_path / "list.csv").write_text("Charger ID\n" + "\n".join("ABCDEF"))
        added = run_command(tmp_path, "charger", "add", "--file", "list.csv", "--site", "DEPOT")
        depot = Depot(tmp_path, here, list(csv.DictReader(added.stdout.splitlines())))
        with depot.steered(boots=True):
            depot.arrive(0, 1, 2)
            depot.live(1)
            children = psutil.Process(depot.daemon.pid).children()
            next(child for child in children if child.net_connections("tcp")).kill()
            wait_for(lambda: "central system for OCPP has ended" in (tmp_path / "log").read_text())
            depot.reconnect()
            depot.live(0.5)
        depot.arrive(3, 4)
        depot.live(4.5)
        assert min(depot.taken_kwh.values()) > 0
        with depot.steered(boots=False):
            depot.arrive(5)
            depot.live(6)
            listed = json.loads(run_command(tmp_path, "charger", "list", "--json").stdout)
            for charger in depot.chargers:
                charger.stop()
                charger.disconnect()
    assert [(each["connected"], each["last_answer"]) for each in listed] == [(True, "accepted")] * 6
    assert LIMIT_KW - 2 < depot.peak_kw <= LIMIT_KW
    assert list(depot.taken_kwh.values()) == pytest.approx([NEED_KWH] * 6)
    exported = csv.DictReader(run_command(tmp_path, "export", "sessions").stdout.splitlines())
    logged = [row for row in exported if row["site"] == "DEPOT"]
    registers_kwh = [(round(each.register_wh) - 1_000_000) / 1000 for each in depot.chargers]
    assert [float(row["energy_kwh"]) for row in logged] == registers_kwh
    assert {row["was_full"].lower() for row in logged} == {"true"}
    assert [fault for charger in depot.chargers for fault in charger.invalid] == []
    said = (tmp_path / "log").read_text()
    assert not re.search("Traceback|VAN-|" + "|".join(c.password for c in depot.chargers), said)


def test_the_trial_over_ocpp_brings_a_site_within_its_limit(tmp_path):
    output, folder = tmp_path / "output", tmp_path / "aggregator-trial"
    simulate = command_at(EVENING, "charger", "simulate", "--port", free_port())

    def office_kw():
        return [float(kw) for kw in re.findall(r"draw ([\d.]+) of 15 kW", output.read_text())]

    with output.open("w") as out, subprocess.Popen(simulate, cwd=tmp_path, stdout=out) as trial:
        try:
            wait_for(office_kw)
            with subprocess.Popen(
                command_at(EVENING + timedelta(minutes=1), "run"), cwd=folder
            ) as run:
                try:
                    wait_for(lambda: 0 < office_kw()[-1] <= 15)
                finally:
                    run.send_signal(signal.SIGTERM)
        finally:
            trial.send_signal(signal.SIGTERM)
    assert office_kw()[0] > 15
    assert "connected," not in run_command(folder, "charger", "list").stdout
