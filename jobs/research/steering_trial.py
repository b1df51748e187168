"""A folder that is ready to steer from, and the simulated back end or chargers that it steers."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import requests
from websockets.exceptions import WebSocketException
from websockets.protocol import State

from aggregator.calendar import HOUR_SECONDS, ONE_DAY, market_day, to_seconds
from aggregator.fleet.log import FleetLog
from aggregator.synthetic import generate_fleet, generate_prices
from db.fleet.log import store_log
from db.fleet.sites import store_sites
from db.market.prices import store_prices
from jobs.bidding.bid import bid
from jobs.bidding.handover import hand_over
from jobs.dispatch.channels.ocpp.accounts import add_chargers
from jobs.inputs.readers.kinds.chargers import NewCharger
from jobs.installation import installation_of
from jobs.research.back_end import BackEnd
from jobs.research.demo import unused_folder
from jobs.research.simulated_cars import COUNTRY, PARTY, Car
from jobs.research.simulated_chargers import SimulatedCharger
from jobs.research.trial_folder import set_up
from jobs.settings import Settings
from jobs.timetable import bid_due_at
from jobs.web.receiver import Server

logger = logging.getLogger(__name__)

_SITES_KW = {"DEPOT": 22.0, "OFFICE": 15.0}
_COMMUTERS, _VISITORS, _GUEST_CHARGERS = 16, 60, 9
_HISTORY, _AHEAD, _PRICE_HISTORY = 42 * ONE_DAY, 7 * ONE_DAY, 120 * ONE_DAY
_LOOPBACK = "127.0.0.1"


def run_trial(wanted: Path, port: int, clock: Callable[[], datetime]) -> Iterator[str]:
    """Serve until interrupted, and give a line for each thing that happens."""
    folder, back_end = unused_folder(wanted), BackEnd([], clock, f"http://{_LOOPBACK}:{port}")
    with closing(Server(back_end.app, _LOOPBACK, port)):
        link = {"versions_url": f"{back_end.url}/versions", "token": back_end.token}
        chosen = {"ocpi": link | {"pull_seconds": 5}, "chargers": {"port": port + 1}}
        _, back_end.cars = _prepare(folder, clock(), f"{COUNTRY}*{PARTY}*", **chosen)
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


def run_ocpp_trial(wanted: Path, port: int, clock: Callable[[], datetime]) -> Iterator[str]:
    """The same trial with a charger for each card, which connects whenever the daemon runs."""
    folder = unused_folder(wanted)
    settings, cars = _prepare(folder, clock(), "", ocpp={"port": port})
    cars = [car for car in cars if car.plug_out > clock().timestamp()]
    for_guests = cycle(f"GUESTS-{number + 1}" for number in range(_GUEST_CHARGERS))
    stays: dict[NewCharger, list[Car]] = defaultdict(list)
    for car in cars:
        name = next(for_guests) if car.token.startswith("GUEST") else f"OF-{car.token}"
        stays[NewCharger(name, car.location)].append(car)
    with installation_of(settings) as installation:
        logins = add_chargers(installation, list(stays), phases=1)
    bays = [
        _Bay(SimulatedCharger(at.charger_id, at.url, at.password, version, clock), waiting)
        for at, waiting, version in zip(logins, stays.values(), cycle(("1.6", "2.0.1")))
    ]
    yield (
        f"{len(bays)} simulated chargers are waiting for the daemon. Their cars and the prices are "
        f"generated.\nTo steer them, in another terminal:\n\n  cd {folder}\n  aggregator run\n\n"
        "Ctrl-C ends the simulation."
    )
    shown = ""
    while True:
        drawn_kw = defaultdict(list)
        for bay in bays:
            if plugged := bay.advance(clock().timestamp()):
                drawn_kw[plugged.location].append(bay.power_kw)
        connected = sum(bay.charger.socket is not None for bay in bays)
        if (state := f"{_sites(drawn_kw)}; {connected} chargers connected") != shown:
            yield f"{clock():%H:%M:%S} UTC  {(shown := state)}"
        time.sleep(1)


@dataclass
class _Bay:
    """A charger with the cars that come to it, in order."""

    charger: SimulatedCharger
    cars: list[Car]
    power_kw: float = 0.0
    moment: float = 0.0
    reported_at: float = 0.0

    def advance(self, now: float) -> Car | None:
        """Live until now, and give the car that is plugged in."""
        charger, drawn_kwh = self.charger, self.power_kw * (now - self.moment) / HOUR_SECONDS
        charger.register_wh, self.moment = charger.register_wh + 1000 * drawn_kwh, now
        if charger.socket is None or charger.socket.state is not State.OPEN:
            with suppress(OSError, WebSocketException):
                charger.connect(boots=not charger.profiles)
        if charger.started_at and self.cars[0].plug_out <= now:
            charger.stop()
            del self.cars[0]
        if not self.cars or now < (car := self.cars[0]).plug_in:
            self.power_kw = 0.0
            return None
        if not charger.started_at:
            charger.start(car.token)
        car.kwh, before_kw = car.kwh + drawn_kwh, self.power_kw
        limit_kw, is_full = charger.limit_kw(now, car.phases), car.kwh >= car.need_kwh
        self.power_kw = 0.0 if is_full else min(limit_kw, car.top_kw)
        if self.power_kw != before_kw or now >= self.reported_at + 60:
            state = "SuspendedEV" if is_full else "Charging" if limit_kw else "SuspendedEVSE"
            charger.report(self.power_kw, state)
            self.reported_at = now
        return car


def cars_of(log: FleetLog, locations: list[str]) -> list[Car]:
    """A car for each of the log's sessions. The vehicles are dealt out over the locations."""
    sessions = log.sessions
    columns = sessions.vehicle, sessions.plug_in, sessions.plug_out, sessions.energy_kwh
    rows = sorted(zip(*(column.tolist() for column in columns), strict=True), key=lambda r: r[1])
    return [
        Car(f"S{number}", log.fleet.ids[vehicle], locations[vehicle % len(locations)], *stay)
        for number, (vehicle, *stay) in enumerate(rows)
    ]


def _prepare(folder: Path, now: datetime, prefix: str, **link: Any) -> tuple[Settings, list[Car]]:
    """Set the folder up as if the daemon had been bidding for a while, and give the cars.

    The log's vehicles are named as the link will name them: by `prefix` and their card.
    """
    logger.info("Generating a fleet and bidding for it. A first run also compiles the solver.")
    settings, today = set_up(folder, method="pooled", shadow_methods=[], **link), market_day(now)
    with installation_of(settings) as installation:
        calendar = installation.calendar
        log = generate_fleet(
            _COMMUTERS, today - _HISTORY, today + _AHEAD, calendar, habit="regular"
        )
        ids = np.array([prefix + name for name in log.fleet.ids], dtype=object)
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
    return settings, cars + _visitors(to_seconds(now))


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
    return f"{_sites(drawn_kw)}; {len(back_end.received)} profiles so far"


def _sites(drawn_kw: dict[str, list[float]]) -> str:
    return "; ".join(
        f"{site}: {np.count_nonzero(drawn_kw[site])} of {len(drawn_kw[site])} cars draw "
        f"{sum(drawn_kw[site]):.1f} of {limit_kw:g} kW"
        for site, limit_kw in _SITES_KW.items()
    )
