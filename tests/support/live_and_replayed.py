"""The same sessions twice: steered live over OCPI, and replayed by the settlement."""

from dataclasses import replace
from datetime import timedelta
from io import BytesIO

import numpy as np
import pandas as pd

from aggregator.calendar import ONE_DAY
from aggregator.synthetic import generate_fleet, generate_prices
from db.fleet.log import store_log
from db.market.prices import store_prices
from db.reporting.exports import Selection
from jobs.bidding.bid import bid
from jobs.dispatch.channels.ocpi.feed import pull_sessions
from jobs.exports.job import export
from jobs.research.steering_trial import cars_of
from jobs.settlement.settle import settle
from jobs.timetable import bid_due_at
from tests.support.installations import installation_on
from tests.support.operations import QUICK
from tests.support.steering import EVENING, linked

# Chargers that take any power, as often as they are told.
IDEAL = {"min_amps": 0, "max_pauses": 999}


def live_and_replayed(database, vehicles, days, since, until, **chargers):
    """Steer simulated cars over OCPI between two times, and then settle those days.

    Gives the kWh by vehicle and quarter-hour that the cars recorded, and those of `export loads`.
    """
    settings = {"method": "pooled", "chargers": {"meter_minutes": 0.05, **chargers}}
    calendar = installation_on(database, **QUICK).calendar
    log = generate_fleet(
        vehicles, days[0] - timedelta(weeks=5), days[-1], calendar, habit="regular"
    )
    cars = [each for each in cars_of(log, ["HOME"]) if each.plug_out > since.timestamp()]
    for each in cars:
        each.least_amps = chargers.get("min_amps", 6)
    ids = np.array([f"NL*SIM*{name}" for name in log.fleet.ids], dtype=object)
    ended = log.sessions.take(log.sessions.plug_out <= since.timestamp())
    with linked(database, cars, **settings, validated=False) as link:
        here, link.back_end.page_size = link.installation, 100
        prices = generate_prices(days[0] - timedelta(weeks=2), days[-1] + ONE_DAY, calendar)
        with database.writing() as session:
            store_log(session, replace(log, fleet=replace(log.fleet, ids=ids), sessions=ended))
            store_prices(session, prices, since)
        moments = set(range(int(since.timestamp()), int(until.timestamp()), 900))
        first_limits = {c.plug_in + 60 * here.settings.dispatch.first_limit_minutes for c in cars}
        moments |= {each for each in first_limits if since.timestamp() < each < until.timestamp()}
        unbid = list(days)
        for moment in sorted(moments):
            while unbid and moment >= (due := bid_due_at(here.settings, unbid[0])).timestamp():
                bid(here, due, unbid.pop(0))
            link.steer((moment - EVENING.timestamp()) / 60, everyone=moment % 900 == 0)
        link.go((until + 3 * ONE_DAY - EVENING) / timedelta(minutes=1))
        pull_sessions(here, link.clock())
    settle(here, link.clock(), days[0], last=days[-1])
    loads = pd.read_csv(
        BytesIO(b"".join(export(here, "loads", Selection()))), parse_dates=["start_utc"]
    )
    edges = np.arange(since.timestamp(), until.timestamp() + 1, 900)
    live_kwh, replayed_kwh = np.zeros((2, vehicles, len(edges) - 1))
    for each in cars:
        for start, end, kw in each.drawn:
            live_kwh[list(log.fleet.ids).index(each.token)] += (
                kw * np.diff(edges.clip(start, end)) / 3600
            )
    for row in loads[loads.start_utc.between(since, until, "left")].itertuples():
        quarter = (row.start_utc - since) // timedelta(minutes=15)
        replayed_kwh[list(ids).index(row.vehicle_id), quarter] = row.power_kw / 4
    return live_kwh, replayed_kwh
