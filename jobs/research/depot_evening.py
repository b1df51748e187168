"""A simulated depot's evening, with the daemon steering it and serving its pages."""

import logging
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, time
from pathlib import Path

import numpy as np
import requests

from aggregator.calendar import (
    DAY_SECONDS,
    HOUR_SECONDS,
    ONE_DAY,
    from_seconds,
    market_day,
    market_moment,
)
from aggregator.synthetic import generate_prices
from db.fleet.sites import store_sites
from db.market.prices import store_prices
from db.tables.fleet import ChargingSession, Vehicle
from jobs.bidding.bid import bid
from jobs.bidding.handover import hand_over
from jobs.dispatch.channels.ocpi.link import register
from jobs.installation import Installation, installation_of
from jobs.research.back_end import BackEnd
from jobs.research.demo import unused_folder
from jobs.research.simulated_cars import COUNTRY, PARTY, Car
from jobs.research.trial_folder import set_up
from jobs.timetable import bid_due_at
from jobs.web.pages.links import make_link
from jobs.web.receiver import Server, listen

logger = logging.getLogger(__name__)

# Each site's limit and vans. The second is too small for its own.
_SITES = {"Depot": (55.0, 8), "Yard": (11.0, 5)}
_VAN_KW, _USUAL_KWH, _NIGHTS = 11.0, 30.0, 28
_EVENING, _LOOPBACK = time(19, 30), "127.0.0.1"


@dataclass(frozen=True)
class DepotEvening:
    installation: Installation
    clock: Callable[[], datetime]
    folder: Path
    password: str
    driver_url: str


@contextmanager
def depot_evening(wanted: Path, port: int, today: datetime) -> Iterator[DepotEvening]:
    """Its clock starts in the evening. The back end and the receiver take the next two ports."""
    evening = market_moment(market_day(today), _EVENING)
    ahead = evening - datetime.now(UTC)

    def clock() -> datetime:
        return datetime.now(UTC) + ahead

    folder, password = unused_folder(wanted), secrets.token_urlsafe(9)
    back_end, is_over = BackEnd([], clock, f"http://{_LOOPBACK}:{port + 1}"), threading.Event()
    with closing(Server(back_end.app, _LOOPBACK, port + 1)):
        settings = set_up(
            folder,
            method="pooled",
            shadow_methods=[],
            daemon={"tick_seconds": 2},
            web={"port": port, "password": password},
            chargers={"port": port + 2},
            ocpi={
                "versions_url": f"{back_end.url}/versions",
                "token": back_end.token,
                "pull_seconds": 5,
            },
        )
        with installation_of(settings) as here:
            logger.info("Generating a depot and bidding for it. A first run also compiles.")
            back_end.cars = _prepare(here, evening)
            with closing(listen(here, clock)):
                register(here)
            threading.Thread(target=_answer, args=(back_end, is_over), daemon=True).start()
            try:
                link = make_link(here, evening, f"{COUNTRY}*{PARTY}*{back_end.cars[0].token}")
                yield DepotEvening(here, clock, folder, password, link)
            finally:
                is_over.set()


def _answer(back_end: BackEnd, is_over: threading.Event) -> None:
    while not is_over.wait(1):
        with suppress(requests.RequestException):  # The daemon may not be listening yet.
            back_end.post_results()


def _prepare(here: Installation, evening: datetime) -> list[Car]:
    """Store four weeks of nights and bid for two days. Tonight's vans have only just come."""
    random, today, now = np.random.default_rng(0), market_day(evening), evening.timestamp()
    sites = [site for site, (_, vans) in _SITES.items() for _ in range(vans)]
    cars = []
    with here.database.writing() as session:
        store_sites(session, {site: limit_kw for site, (limit_kw, _) in _SITES.items()})
        prices = generate_prices(today - 120 * ONE_DAY, today + ONE_DAY, here.calendar)
        store_prices(session, prices, evening - 2 * ONE_DAY)
        for number, site in enumerate(sites, 1):
            card, usual_kwh = f"VAN-{number:02}", _USUAL_KWH * random.uniform(0.8, 1.3)
            name = f"{COUNTRY}*{PARTY}*{card}"
            session.add(Vehicle(vehicle_id=name, site=site, charge_kw=_VAN_KW, max_kwh=75))
            for night in now - DAY_SECONDS * np.arange(1, _NIGHTS + 1):
                came, left = (night + HOUR_SECONDS * random.uniform([-1, 11], [0, 12])).round()
                kwh = usual_kwh * random.uniform(0.85, 1.15)
                session.add(
                    ChargingSession(
                        vehicle_id=name,
                        plug_in=from_seconds(came),
                        plug_out=from_seconds(left),
                        energy_kwh=kwh,
                    )
                )
            leaves = now + 11.5 * HOUR_SECONDS
            cars.append(Car(f"S{number}", card, site, now - 300, leaves, usual_kwh, _VAN_KW, 3))
    for day in (today, today + ONE_DAY):
        bid(here, bid_due_at(here.settings, day))
        hand_over(here, bid_due_at(here.settings, day))
    return cars
