"""Live steering beside a real building and generated ones, with and without meters' readings."""

import logging
import tempfile
import time
from contextlib import closing
from datetime import time as clock

import numpy as np
import pandas as pd
import pytest
import requests

from aggregator.calendar import ONE_DAY, market_moment
from db.fleet.sites import store_sites
from db.upkeep.schema import open_database
from jobs import api
from jobs.web.receiver import listen
from tests.benchmarks.depot import FIRST, LiveVans
from tests.benchmarks.residential import DATA, has_data
from tests.support.installations import installation_on
from tests.support.metered_nights import MeteredNight, store_building
from tests.support.nights import hour, vans
from tests.support.ocpi import free_port
from tests.support.operations import spare_children

LIMIT_KW, DAYS, VANS, SITES = 180, 3, 50, 500
FAULTS = {
    "none": {},
    "late": {"late_seconds": 900, "lag_minutes": 1},
    "tapering": {"tapers": True, "pace": 0.95},
    "unread": {"reports": "missing"},
    "zero": {"reports": "zero"},
    "silent": {"trouble": (0, np.inf), "answer": "silent"},
    "sluggish": {"lag_minutes": 3},
}


class North(LiveVans):
    before_dispatch = MeteredNight.before_dispatch


def live_days(*, is_read):
    """The building's file ends as the first day begins. Its load steps at each quarter-hour."""
    load = pd.read_csv(DATA / "building" / "load.csv", parse_dates=["start_utc"])
    power_kw = dict(
        zip(load.start_utc.map(pd.Timestamp.timestamp), 4 * load.energy_kwh, strict=True)
    )
    start, days = market_moment(FIRST).timestamp(), [FIRST + n * ONE_DAY for n in range(DAYS)]
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(open_database(f"sqlite:///{folder}/a.db", create=True)) as database,
        pytest.MonkeyPatch.context() as monkeypatch,
    ):
        spare_children(monkeypatch)
        night = North(database, LIMIT_KW, market_moment(days[-1] + ONE_DAY, clock(12)), VANS)
        night.world.buildings["north"] = lambda moment: power_kw[moment // 900 * 900]
        night.read_until = np.inf if is_read else 0
        store_building(database, "north", power_kw.get, start - 28 * 86400, start)
        api.bid(night.here, market_moment(FIRST - ONE_DAY, clock(10, 30)), FIRST)
        night.live(days, minutes=1, watched=False)
    describe(night, "The depot", LIMIT_KW)


def describe(night, title, limit_kw):
    by_site = (night.world.quarters_kw(site).values() for site in night.world.buildings)
    drawn_kw = np.array([kw for each in by_site for kw in each])
    left = [van for van in night.world.vans if van.plug_out < night.world.now]
    short_kwh, need_kwh = np.sum([(van.short_kwh, van.need_kwh) for van in left], axis=0)
    print(
        f"{title} with{'' if night.read_until else 'out'} readings: "
        f"{(drawn_kw > limit_kw + 1e-6).sum()} of "
        f"{len(drawn_kw)} quarter-hours over {limit_kw} kW, {(drawn_kw > 0.9 * limit_kw).sum()} "
        f"near it, and {drawn_kw.max():.1f} kW at most. {short_kwh:.0f} of {need_kwh:.0f} kWh "
        f"short, {len(night.wire.profiles) / len(left):.0f} profiles a stay, and at most "
        f"{max(van.pauses for van in left)} pauses.",
        flush=True,
    )


def restless_building(seed):
    """20 kW that drift and flicker, and a few times a day 20 kW more for 40 minutes."""
    random, minutes = np.random.default_rng(seed), 10 * 1440
    drift_kw = np.convolve(random.normal(0, 1.2, minutes), 0.97 ** np.arange(200))[:minutes]
    is_on = np.convolve(random.random(minutes) < 0.004, np.ones(40))[:minutes] > 0
    power_kw = (20 + drift_kw + random.normal(0, 1.5, minutes) + 20 * is_on).clip(0, 55)
    return lambda moment: power_kw[int(moment - hour(0) + 9 * 86400) // 60]


def restless_night(*, is_read):
    """Ten vans behind 65 kW at a site for each kind of fault."""
    random = np.random.default_rng(1)
    cars = [van for site, fault in FAULTS.items() for van in vans(10, site, **fault)]
    for van in cars:
        van.need_kwh = random.uniform(25, 45)
    buildings = {site: restless_building(seed) for seed, site in enumerate(FAULTS)}
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(open_database(f"sqlite:///{folder}/a.db", create=True)) as database,
    ):
        night = MeteredNight(database, cars, dict.fromkeys(FAULTS, 65), buildings, buildings)
        night.read_until = np.inf if is_read else 0
        describe(night.run(minutes=1, watched=False), "Restless buildings", 65)


def readings():
    chargers = {"port": free_port(), "receiver_token": "token"}
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(open_database(f"sqlite:///{folder}/a.db", create=True)) as database,
        requests.Session() as client,
    ):
        with database.writing() as session:
            store_sites(session, {f"site-{number}": 100 for number in range(SITES)})
        now, here = market_moment(FIRST), installation_on(database, chargers=chargers)
        client.headers["Authorization"], client.trust_env = "Bearer token", False
        with closing(listen(here, lambda: now)):
            for _ in range(3):
                now, others = (
                    now + pd.Timedelta(seconds=10),
                    time.process_time() - time.thread_time(),
                )
                for number in range(SITES):
                    url = f"http://127.0.0.1:{chargers['port']}/sites/site-{number}/power"
                    client.post(url, json={"power_kw": 40}, timeout=30).raise_for_status()
            seconds = time.process_time() - time.thread_time() - others
    print(f"A reading from each of {SITES} sites takes the receiver {seconds:.1f} s of CPU.")


def main():
    logging.disable(logging.INFO)
    readings()
    for is_read in (True, False):
        restless_night(is_read=is_read)
        if has_data():
            live_days(is_read=is_read)
