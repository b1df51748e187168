"""The same sessions twice: steered live through the outbox, and replayed by the settlement."""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
from sqlalchemy import update

from aggregator.calendar import ONE_DAY, from_seconds, market_moment
from aggregator.synthetic import generate_fleet, generate_prices
from db.fleet.log import store_log
from db.market.prices import store_prices
from db.tables.fleet import ChargingSession
from jobs import api
from jobs.bidding.bid import bid
from jobs.dispatch.drivers import report_battery
from jobs.dispatch.steer import dispatch
from jobs.timetable import bid_due_at
from tests.support.installations import installation_on
from tests.support.operations import QUICK
from tests.support.replays import with_sites
from tests.support.steering import take_outbox


@dataclass
class IdealCar:
    """It takes or gives just what its limits say, until it is full."""

    name: str
    plug_in: float
    plug_out: float
    lacking_kwh: float
    top_kw: float
    round_trip: float
    # The start of each limit, and its kW.
    limits: list = field(default_factory=lambda: [(0, math.inf)])
    net_kwh: float = 0.0

    def take(self, message):
        starts = [datetime.fromisoformat(each["start_utc"]).timestamp() for each in message]
        self.limits = [
            (start, each["limit_kw"]) for start, each in zip(starts, message, strict=True)
        ]
        if message[-1]["minutes"]:
            self.limits.append((starts[-1] + 60 * message[-1]["minutes"], math.inf))

    def draw(self, since, until):
        before_kwh, ends = self.net_kwh, [*(start for start, _ in self.limits[1:]), math.inf]
        for (start, limit_kw), end in zip(self.limits, ends, strict=True):
            hours = max(min(end, until, self.plug_out) - max(start, since, self.plug_in), 0) / 3600
            kwh = min(min(limit_kw, self.top_kw) * hours, self.lacking_kwh)
            self.lacking_kwh -= kwh if kwh > 0 else kwh / self.round_trip
            self.net_kwh += kwh
        return self.net_kwh - before_kwh


def live_and_replayed(
    database, vehicles, days, *, site_kw=math.inf, v2g_share=0.0, until=None, **settings
):
    """Steer commuters at two sites from noon on the first day, and then settle those days.

    Gives the kWh by vehicle and quarter-hour that the cars drew, and those of `export loads`.
    """
    here = installation_on(
        database, **QUICK, method="pooled", chargers={"outbox": "limits"}, **settings
    )
    first, since = days[0] - timedelta(weeks=5), market_moment(days[0]).timestamp() + 12 * 3600
    until = (until or market_moment(days[-1] + ONE_DAY)).timestamp()
    log = generate_fleet(
        vehicles, first, days[-1], here.calendar, habit="regular", v2g_share=v2g_share
    )
    log = with_sites(log, np.arange(vehicles) % 2, [site_kw] * 2)
    fleet, own = log.fleet, log.sessions
    with database.writing() as session:
        store_log(session, replace(log, sessions=own.take(own.plug_out <= since)))
        prices = generate_prices(first, days[-1] + 2 * ONE_DAY, here.calendar)
        store_prices(session, prices, from_seconds(since))
    stays = own.take(own.plug_in > since)
    cars = {
        (v, came): IdealCar(
            fleet.ids[v], came, left, kwh, fleet.charge_kw[v], fleet.efficiency[v] ** 2
        )
        for v, came, left, kwh in zip(
            stays.vehicle, stays.plug_in, stays.plug_out, stays.energy_kwh, strict=True
        )
    }
    needs_kwh = {key: car.lacking_kwh for key, car in cars.items()}
    moments = sorted(
        {*range(int(since), int(until) + 1, 900), *stays.plug_in[stays.plug_in < until]}
    )
    live_kwh, unbid = np.zeros((vehicles, int(until - since) // 900)), list(days)
    for moment, then in pairwise(moments):
        while unbid and moment >= (due := bid_due_at(here.settings, unbid[0])).timestamp():
            bid(here, due, unbid.pop(0))
        present = {
            key: car for key, car in cars.items() if car.plug_in <= moment < car.plug_out + 900
        }
        for (vehicle, came), car in present.items():
            _report(database, car, moment, car.net_kwh)
            if came == moment and fleet.discharge_kw[vehicle]:
                stored_kwh = fleet.max_kwh[vehicle] - car.lacking_kwh * fleet.efficiency[vehicle]
                report_battery(here, from_seconds(moment - 1), car.name, stored_kwh)
        dispatch(here, from_seconds(moment), everyone=moment % 900 == 0)
        plugged = {car.name: car for car in present.values() if moment < car.plug_out}
        for message in (each for batch in take_outbox(here) for each in batch):
            plugged[message["vehicle_id"]].take(message["limits"])
        for (vehicle, _), car in present.items():
            live_kwh[vehicle, int(moment - since) // 900] += car.draw(moment, then)
    for key, car in cars.items():  # The replay is of the same needs, with no word on who left full.
        _report(database, car, math.inf, needs_kwh[key], was_full=None)
    api.settle(here, from_seconds(until) + 3 * ONE_DAY, days[0], last=days[-1])
    replayed_kwh = np.zeros_like(live_kwh)
    for row in api.table(here, "loads").itertuples():
        if since <= row.start_utc.timestamp() < until:
            quarter = int(row.start_utc.timestamp() - since) // 900
            replayed_kwh[list(fleet.ids).index(row.vehicle_id), quarter] = row.power_kw / 4
    return live_kwh, replayed_kwh


def _report(database, car, moment, kwh, **more):
    key = {"vehicle_id": car.name, "plug_in": from_seconds(car.plug_in)}
    end = from_seconds(car.plug_out) if moment >= car.plug_out else None
    with database.writing() as session:
        change = (
            update(ChargingSession).filter_by(**key).values(plug_out=end, energy_kwh=kwh, **more)
        )
        if not session.exec(change).rowcount:
            session.add(ChargingSession(**key, plug_out=end, energy_kwh=kwh))
