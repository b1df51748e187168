"""`bid` and `settle` from database to database: quarter-hours, half V2G, and a binding feeder."""

import json
import tempfile
from dataclasses import replace
from datetime import time, timedelta
from pathlib import Path

import numpy as np

from aggregator.calendar import market_moment
from aggregator.fleet.log import Sites
from aggregator.synthetic import generate_fleet, generate_prices
from db.fleet.log import store_log
from db.market.prices import store_prices
from jobs.initialise import initialise
from jobs.installation import open_installation
from tests.benchmarks.measuring import measure
from tests.support.fleets import DAY
from tests.support.operations import command_at

FEEDER_KW_EACH = {"regular": 2.0, "sparse": 1.2}
BID_TIME = market_moment(DAY - timedelta(1), time(10, 30))
SETTLE_TIME = market_moment(DAY + timedelta(1), time(23))


def install(
    folder, vehicles, habit, weeks=9, *, weeks_of_log=None, glut=False, sites=0, **settings
):
    """In a `glut` there is no feeder limit, and every midday costs 400 EUR/MWh less.

    Each of the `sites` may draw a fifth more than its share of the feeder.
    """
    config, first = Path(folder) / "aggregator.toml", DAY - timedelta(weeks=weeks)
    initialise(
        config, "NL", feeder_kw=None if glut else FEEDER_KW_EACH[habit] * vehicles, **settings
    )
    with open_installation(config) as here, here.database.writing() as session:
        calendar, last = here.calendar, DAY + timedelta(2)
        log = generate_fleet(vehicles, first, last, calendar, habit=habit, v2g_share=0.5)
        if sites:
            names = np.array([f"site{number:05}" for number in range(sites)], dtype=object)
            limit_kw = np.full(sites, 1.2 * FEEDER_KW_EACH[habit] * vehicles / sites)
            log = replace(
                log, sites=Sites(names, limit_kw, np.arange(vehicles) % sites, log.sites.visits)
            )
        since = market_moment(DAY - timedelta(weeks=weeks_of_log or weeks)).timestamp()
        store_log(session, replace(log, sessions=log.sessions.take(log.sessions.plug_out > since)))
        prices = generate_prices(DAY - timedelta(weeks=53), last, calendar)
        prices.eur_per_mwh[abs(prices.start // 3600 % 24 - 12) <= 3] -= 400 * glut
        store_prices(session, prices.between(market_moment(first).timestamp(), 2**40), BID_TIME)


def bid(folder, method):
    arguments = ("bid", "--method", method, "--no-shadows", "--json")
    run = measure(folder, *command_at(BID_TIME, *arguments))
    stored = json.loads(run.output)
    assert stored["fallback"] is None, stored["fallback_cause"]
    return f"{run}, gap {stored['gap'] or 0:.0e}, peak {max(stored['position_kw']):.0f} kW"


def settle(folder):
    run = measure(folder, *command_at(SETTLE_TIME, "settle", "--json"))
    (stored,) = json.loads(run.output)["settled"]
    return f"{run}, gap {stored['gap']:.0e}, {stored['cost_eur']:.0f} EUR"


def cycle(vehicles, habit, *, settles=True, **options):
    with tempfile.TemporaryDirectory() as folder:
        install(folder, vehicles, habit, **options)
        for method in ("hf", "pooled"):
            label = f"{vehicles} {habit} vehicles, {options or 'as usual'}, {method}"
            print(f"{label}, bid: {bid(folder, method)}", flush=True)
            if settles:
                print(f"{label}, settle: {settle(folder)}", flush=True)


def main():
    cycle(10_000, "regular")
    cycle(10_000, "sparse")
    cycle(10_000, "regular", glut=True)
    cycle(10_000, "regular", sites=500)
    # The same fleet and prices twice, since another draw takes another number of rounds.
    for weeks_of_log in (9, 53):
        cycle(10_000, "regular", settles=False, weeks=53, weeks_of_log=weeks_of_log)


def largest():
    cycle(100_000, "regular")
