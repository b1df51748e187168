"""Whole nights of a simulated world under the daemon's own dispatch lane and checks."""

import math
import threading
from bisect import bisect_right
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
import pytest
from sqlalchemy import bindparam, insert, update

from aggregator.calendar import from_seconds
from aggregator.market.prices import PriceSeries
from db.fleet.sites import store_sites
from db.market.prices import store_prices
from db.tables.deliveries import Trade
from db.tables.fleet import ChargingSession, Declaration, Vehicle
from db.tables.operations import RunOutcome
from db.tables.steering import SentProfile
from jobs.daemon.steering import DispatchDuty
from jobs.dispatch.channels import registry
from jobs.dispatch.channels.journal import announce, record
from jobs.dispatch.channels.protocol import Charger
from jobs.monitoring.checks.risk import vehicles_at_risk
from tests.support.installations import installation_on
from tests.support.operations import QUICK, at
from tests.support.world import HOUR, MINUTE, Van, World

DAY = 24 * HOUR
MIDNIGHT = at("00:00").timestamp() + DAY
# EUR/MWh by hour on the clock: dear in the evening, and cheapest from two to five.
PRICES = [80, 70, 55, 50, 52, 65, 100, 130, *[110] * 8, 130, 160, 170, 150, 130, 115, 100, 90]


def hour(clock):
    """Tonight at that hour, such as 18.5 or 6."""
    return MIDNIGHT + HOUR * (clock - 24 * (clock >= 12))


def vans(number=8, site="yard", **given):
    """They come ten minutes apart from 17:01, need 30 kWh, and leave at 06:30."""
    usual = {"plug_out": hour(6.5), "need_kwh": 30.0}
    return [
        Van(
            **{"name": f"{site}-{n}", "site": site, "plug_in": hour(17) + 60 + 600 * n}
            | usual
            | given
        )
        for n in range(number)
    ]


def store_habits(session, habits, random, nights=21):
    """For each vehicle's usual need, that many earlier nights."""
    past = [
        {
            "vehicle_id": name,
            "plug_in": from_seconds(round(hour(random.uniform(16.5, 19)) - night * DAY)),
            "plug_out": from_seconds(round(hour(random.uniform(6, 7.5)) - night * DAY)),
            "energy_kwh": need_kwh * random.uniform(0.75, 1.25),
        }
        for name, need_kwh in habits.items()
        for night in range(1, nights + 1)
    ]
    if past:
        session.connection().execute(insert(ChargingSession), past)


def store_market(session, bought_kwh):
    """A fortnight of prices, and with `bought_kwh` a position in tonight's cheap hours."""
    starts = np.arange(MIDNIGHT - 12 * DAY, MIDNIGHT + 2 * DAY, HOUR).astype(np.int64)
    prices = PriceSeries(starts, 0 * starts + 60, np.resize(PRICES, len(starts)).astype(float))
    store_prices(session, prices, from_seconds(MIDNIGHT - DAY))
    if bought_kwh is not None:
        for start, kw in ((hour(12), 0.1), *((hour(h), bought_kwh / 4) for h in (1, 2, 3, 4))):
            session.add(
                Trade(start_utc=from_seconds(start), minutes=60, power_kw=kw, eur_per_mwh=60)
            )


def need(van, kwh, by=None, since=None, statement="needs"):
    return Declaration(
        vehicle_id=van.name,
        statement=statement,
        start_utc=from_seconds(since or van.plug_in),
        end_utc=from_seconds(by or van.plug_out),
        energy_kwh=kwh,
        declared_at=from_seconds(hour(12)),
    )


@dataclass(eq=False)
class Wire:
    """A channel straight to the vans, which also keeps their sessions in the log."""

    world: World
    name = "wire"
    sends_limits, reaches_all = True, False
    rows: dict = field(default_factory=dict)
    profiles: list = field(default_factory=list)

    def report(self, database):
        now, changes = self.world.now, []
        with database.writing() as session:
            for van in self.world.vans:
                if van.plug_in <= now < van.plug_out + HOUR:
                    if id(van) not in self.rows:
                        new = {"vehicle_id": van.name, "plug_in": from_seconds(van.plug_in)}
                        added = session.connection().execute(
                            insert(ChargingSession), new | {"site": van.site}
                        )
                        self.rows[id(van)] = added.inserted_primary_key[0]
                    end = from_seconds(van.plug_out) if now >= van.plug_out else None
                    changes.append({"row": self.rows[id(van)], "end": end, "kwh": van.reading(now)})
            if changes:
                one = update(ChargingSession).where(ChargingSession.id == bindparam("row"))
                one = one.values(plug_out=bindparam("end"), energy_kwh=bindparam("kwh"))
                session.connection().execute(one, changes)

    def chargers(self, session, now):
        return {
            self.rows[id(van)]: Charger(van)
            for van in self.world.vans
            if van.is_there(self.world.now)
        }

    def why_stale(self, session, now):
        return None

    def send(self, installation, now, orders):
        rows = announce(installation, now, self.name, orders)
        for row, order in zip(rows, orders, strict=True):
            van, profile = order.charger.address, order.profile
            answer = van.answer_at(now.timestamp())
            if answer in ("accepted", "slow", "silent"):
                van.is_told = True
                van.limit = lambda at, p=profile: p.limits_kw[bisect_right(p.starts, at) - 1]
                self.profiles.append((van, profile))
            row.answer = {"slow": "failed", "unknown": "unknown_session"}.get(answer, "accepted")
            if row.answer == "accepted":
                row.result_due = now + timedelta(seconds=30)
                if answer in ("accepted", "rejected"):
                    row.result = answer
        record(installation, rows)
        with installation.database.writing() as session:
            for result in ("accepted", "rejected"):
                own = SentProfile.id.in_([row.id for row in rows if row.result == result])
                session.connection().execute(
                    update(SentProfile).where(own).values(result=result, result_at=now)
                )
        return rows


class Night:
    """An installation whose vehicles have `habits`, and that has bought about their need."""

    def __init__(
        self,
        database,
        cars,
        limits_kw,
        *,
        habits=None,
        said=(),
        stated=None,
        bought=True,
        seed=0,
        **settings,
    ):
        self.world = World(cars, limits_kw, hour(16))
        chargers = {"outbox": "unused", **settings.pop("chargers", {})}
        self.here = installation_on(database, **QUICK | settings, chargers=chargers)
        self.wire = Wire(self.world)
        self.duty, self.alerts = DispatchDuty(self.here), {}
        habits = (
            {van.name: van.need_kwh for van in cars if van.need_kwh} if habits is None else habits
        )
        stated = {van.name: {"charge_kw": van.top_kw, "max_kwh": 75} for van in cars} | (
            stated or {}
        )
        homes = {van.name: van.site for van in cars}
        with database.writing() as session:
            store_sites(session, limits_kw)
            store_habits(session, habits, np.random.default_rng(seed))
            if bought is not None:
                store_market(session, sum(van.need_kwh for van in cars) if bought else None)
            session.add_all(
                [
                    *said,
                    *(Vehicle(vehicle_id=n, site=homes[n], **each) for n, each in stated.items()),
                ]
            )

    @property
    def now(self):
        return from_seconds(self.world.now)

    def run(self, until=None, *, minutes=5, steered=True, watched=True):
        """Every few minutes the feed reports and the lane has its turn. Checks run half-hourly."""
        until = until or max(van.plug_out for van in self.world.vans if van.need_kwh) + 20 * MINUTE
        with self.wired():
            while self.world.now < until:
                self.wire.report(self.here.database)
                self.before_dispatch()
                if steered:
                    self.duty.attempt(lambda: self.now, threading.Event())
                    assert self.duty.outcome != RunOutcome.FAILED
                if watched and self.world.now % (30 * MINUTE) == 0:
                    self.watch()
                self.world.advance(self.world.now + minutes * MINUTE)
            self.wire.report(self.here.database)
        return self

    def before_dispatch(self):
        """For whatever else reports."""

    @contextmanager
    def wired(self):
        """The wire takes the place of the outbox."""
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(registry, "FileChannel", lambda settings: self.wire)
            yield

    def watch(self):
        """Keeps each finding that would be mailed, with its time."""
        with self.here.database.reading() as session:
            for finding in vehicles_at_risk(session, self.here.settings, self.now):
                if finding.occasion:
                    self.alerts.setdefault(finding.occasion, (self.world.now, finding))

    def announced_at(self, site):
        """When someone was first told of trouble at that site."""
        told = [at for at, finding in self.alerts.values() if f"site {site} " in str(finding)]
        return min(told, default=math.inf)

    @property
    def short_kwh(self):
        return sum(van.short_kwh for van in self.world.vans)
