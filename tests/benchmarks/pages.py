"""The pages of a running daemon with 10,000 cars at 500 sites, and what they cost a dispatch."""

import re
import sqlite3
import statistics
import subprocess
import tempfile
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from itertools import cycle
from pathlib import Path

import requests
from sqlalchemy import insert

from db.fleet.sites import store_sites
from db.tables.fleet import ChargingSession, Vehicle
from jobs.dispatch.steer import dispatch
from jobs.installation import installation_of
from jobs.research.trial_folder import set_up
from jobs.web.pages.links import make_link
from tests.support.installations import COMMAND
from tests.support.ocpi import free_port

CARS, SITES, NIGHTS, CHANGES = 10_000, 500, 7, 8


def prepare(folder):
    """With no bid, every site shares its limit out, and a third of them are too small."""
    web, now = {"port": free_port(), "password": "benchmark"}, datetime.now(UTC)
    quiet = {"method": "pooled", "shadow_methods": [], "daemon": {"tick_seconds": 1}}
    settings = set_up(folder, web=web, chargers={"outbox": "limits"}, **quiet)
    ids, came = [f"car-{n}" for n in range(CARS)], now.replace(microsecond=0) - timedelta(minutes=5)
    with installation_of(settings) as here:
        with here.database.writing() as session:
            execute = session.connection().execute
            store_sites(session, {f"site-{n}": 40 + 40 * (n % 3) for n in range(SITES)})
            cars = [{"vehicle_id": i, "site": f"site-{n % SITES}"} for n, i in enumerate(ids)]
            execute(insert(Vehicle).values(charge_kw=11), cars)
            execute(insert(ChargingSession).values(plug_in=came), [{"vehicle_id": i} for i in ids])
            for start in (came - timedelta(days=n + 1) for n in range(NIGHTS)):
                stay = {"plug_in": start, "plug_out": start + timedelta(hours=12), "energy_kwh": 30}
                execute(insert(ChargingSession).values(stay), [{"vehicle_id": i} for i in ids])
        dispatch(here, now)
        return settings.web.url, [make_link(here, now, name) for name in ids[:CHANGES]]


def post(http, page, action, **fields):
    token = re.search(r'name="token" value="([^"]+)"', http.get(page).text)[1]
    http.post(action, {"token": token, **fields}).raise_for_status()


def dispatches(folder):
    with closing(sqlite3.connect(folder / "aggregator.db")) as database:
        query = "SELECT seconds FROM runs WHERE job = 'daemon.dispatch' ORDER BY id"
        return [seconds for (seconds,) in database.execute(query)]


def measure(folder, http, url, links):
    while True:
        with suppress(requests.ConnectionError):
            post(http, url, f"{url}/sign-in", password="benchmark")
            break
        time.sleep(1)
    while "Not known yet" in http.get(url).text or not dispatches(folder):
        time.sleep(2)
    pages = {"operator": url, "search": f"{url}/?find=car-77", "driver": links[0]}
    answers = {name: [] for name in pages}
    taken = {"not browsed": [], "browsed": []}
    # In turns, so that the daemon's other work falls on both alike.
    for link, wish, turn in zip(links * 2, ["now"] * CHANGES + ["wait"] * CHANGES, cycle(taken)):
        before = len(dispatches(folder))
        post(http, link, link, do=wish)
        while len(dispatches(folder)) == before:
            for name, page in pages.items() if turn == "browsed" else ():
                (answer := http.get(page)).raise_for_status()
                answers[name].append(answer.elapsed.total_seconds())
            time.sleep(1)
        taken[turn].append(dispatches(folder)[-1])
    for turn, seconds in taken.items():
        print(f"Dispatches, {turn}:", *(f"{each:.2f}" for each in seconds))
    for name, seconds in answers.items():
        median, longest = statistics.median(seconds), max(seconds)
        print(f"{name}: {len(seconds)} requests, median {median:.3f} s, longest {longest:.3f} s")


def main():
    with tempfile.TemporaryDirectory() as name, requests.Session() as http:
        url, links = prepare(folder := Path(name))
        with subprocess.Popen([COMMAND, "run"], cwd=folder, stderr=subprocess.DEVNULL) as daemon:
            try:
                measure(folder, http, url, links)
            finally:
                daemon.terminate()
