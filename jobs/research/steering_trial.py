"""A folder that is ready to steer from, and the simulated back end that it steers."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import requests

from aggregator.calendar import HOUR_SECONDS, ONE_DAY, market_day, to_seconds
from aggregator.fleet.log import FleetLog
from aggregator.synthetic import generate_fleet, generate_prices
from db.fleet.log import store_log
from db.fleet.sites import store_sites
from db.market.prices import store_prices
from jobs.bidding.bid import bid
from jobs.bidding.handover import hand_over
from jobs.installation import installation_of
from jobs.research.back_end import BackEnd
from jobs.research.demo import unused_folder
from jobs.research.simulated_cars import COUNTRY, PARTY, Car
from jobs.research.trial_folder import set_up
from jobs.timetable import bid_due_at
from jobs.web.receiver import Server

logger = logging.getLogger(__name__)

_SITES_KW = {"DEPOT": 22.0, "OFFICE": 15.0}
_COMMUTERS, _VISITORS = 16, 60
_HISTORY, _AHEAD, _PRICE_HISTORY = 42 * ONE_DAY, 7 * ONE_DAY, 120 * ONE_DAY
_LOOPBACK = "127.0.0.1"


def run_trial(wanted: Path, port: int, clock: Callable[[], datetime]) -> Iterator[str]:
    """Serve until interrupted, and give a line for each thing that happens."""
    folder, back_end = unused_folder(wanted), BackEnd([], clock, f"http://{_LOOPBACK}:{port}")
    with closing(Server(back_end.app, _LOOPBACK, port)):
        logger.info("Generating a fleet and bidding for it. A first run also compiles the solver.")
        back_end.cars = _prepare(folder, back_end, port + 1, clock())
        yield (
            f"A simulated back end is listening at {back_end.url}. Its cars and the prices are "
            f"generated.\nTo steer them, in another terminal:\n\n  cd {folder}\n"
            "  aggregator ocpi register\n  aggregator dispatch\n  aggregator run\n\n"
            "Ctrl-C ends the simulation."
        )
        shown = ""
        while True:
            with suppress(requests.RequestException):  # Only the daemon listens for results.
                back_end.post_results()
            if (state := _state(back_end)) != shown:
                yield f"{clock():%H:%M:%S} UTC  {(shown := state)}"
            time.sleep(1)


def cars_of(log: FleetLog, locations: list[str]) -> list[Car]:
    """A car for each of the log's sessions. The vehicles are dealt out over the locations."""
    sessions = log.sessions
    columns = sessions.vehicle, sessions.plug_in, sessions.plug_out, sessions.energy_kwh
    rows = sorted(zip(*(column.tolist() for column in columns), strict=True), key=lambda r: r[1])
    return [
        Car(f"S{number}", log.fleet.ids[vehicle], locations[vehicle % len(locations)], *stay)
        for number, (vehicle, *stay) in enumerate(rows)
    ]


def _prepare(folder: Path, back_end: BackEnd, port: int, now: datetime) -> list[Car]:
    """Set the folder up as if the daemon had been bidding for a while, and give the cars."""
    link = {"versions_url": f"{back_end.url}/versions", "token": back_end.token, "pull_seconds": 5}
    chosen = {"method": "pooled", "shadow_methods": [], "ocpi": link, "chargers": {"port": port}}
    today = market_day(now)
    with installation_of(set_up(folder, **chosen)) as installation:
        calendar = installation.calendar
        log = generate_fleet(
            _COMMUTERS, today - _HISTORY, today + _AHEAD, calendar, habit="regular"
        )
        ids = np.array([f"{COUNTRY}*{PARTY}*{name}" for name in log.fleet.ids], dtype=object)
        ended = log.sessions.take(log.sessions.plug_out <= now.timestamp())
        prices = generate_prices(today - _PRICE_HISTORY, today + ONE_DAY, calendar)
        with installation.database.writing() as session:
            store_log(session, replace(log, fleet=replace(log.fleet, ids=ids), sessions=ended))
            store_sites(session, _SITES_KW)
            store_prices(session, prices, now)
        for day in (today, today + ONE_DAY):
            if (due_at := bid_due_at(installation.settings, day)) < now:
                bid(installation, due_at)
                hand_over(installation, due_at)
    cars = cars_of(log, list(_SITES_KW))
    for car in cars:
        # The past is as it was generated, and those that are there have all their need left.
        car.simulated_until = min(car.plug_out, now.timestamp())
        car.kwh = car.need_kwh * (car.plug_out <= now.timestamp())
    return cars + _visitors(to_seconds(now))


def _visitors(now: int) -> list[Car]:
    """Four at once and then one every half hour, so that there is something to see at any time."""
    arrivals = [now + max(number - 3, 0) * HOUR_SECONDS // 2 for number in range(_VISITORS)]
    return [
        Car(f"V{number}", f"GUEST-{number + 1}", "OFFICE", at, at + 3 * HOUR_SECONDS, 6.0)
        for number, at in enumerate(arrivals)
    ]


def _state(back_end: BackEnd) -> str:
    now = back_end.advance()
    drawn_kw = defaultdict(list)
    for car in back_end.cars:
        if car.plug_in <= now < car.plug_out:
            drawn_kw[car.location].append(car.power_kw(now))
    sites = (
        f"{site}: {np.count_nonzero(drawn_kw[site])} of {len(drawn_kw[site])} cars draw "
        f"{sum(drawn_kw[site]):.1f} of {limit_kw:g} kW"
        for site, limit_kw in _SITES_KW.items()
    )
    return f"{'; '.join(sites)}; {len(back_end.received)} profiles so far"
