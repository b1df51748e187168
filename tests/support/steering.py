"""Steering by hand: a clock to set, cars to plug in, and a dispatcher that does as it is told."""

import json
from contextlib import closing, contextmanager
from datetime import timedelta

import numpy as np
from sqlalchemy import update

from aggregator.dispatch.dispatcher import Decision, Dispatcher
from db.fleet.sites import store_sites
from db.tables.fleet import ChargingSession, Vehicle
from jobs.dispatch.channels.ocpi.feed import pull_sessions
from jobs.dispatch.channels.ocpi.link import register
from jobs.dispatch.deciding import LiveStep
from jobs.dispatch.steer import dispatch
from jobs.research.simulated_cars import Car
from jobs.web.receiver import listen
from tests.support.installations import installation_on
from tests.support.ocpi import check_exchanges, free_port, link_to, serving
from tests.support.operations import QUICK, Clock, at

EVENING = at("18:00")


def later(minutes):
    return EVENING + timedelta(minutes=minutes)


def script(monkeypatch, wishes):
    """The market wants each vehicle's power in `wishes`, perhaps by quarter-hour, and else nothing.

    For tests of channels: all that follows from wishes is real. Gives the steps that were read.
    """
    read, steps = LiveStep.read, []

    def read_with_position(*given):
        steps.append(live := read(*given))
        live.released = None if "bid" in (live.released or "") else live.released
        return live

    def wished_kw(dispatcher, market, cars, state, now, *_):
        live = steps[-1]
        ahead = int(now) - int(live.found.now - live.day.start) // 900
        names = [name.rpartition("*")[2] for name in live.found.ids[cars.rows]]
        power_kw = np.array([np.resize(wishes.get(name, 0.0), 4)[ahead] for name in names], float)
        power_kw *= np.where(
            power_kw > 0, ~state.is_resting, dispatcher.beliefs.can_give[cars.rows]
        )
        return np.where(cars.charges_now | bool(live.released), state.able_kw, power_kw)

    def decide(dispatcher, market, cars, *given):
        urgency, no = -dispatcher.beliefs.stays.plug_in[cars.rows], np.zeros(len(cars.rows), bool)
        power_kw = wished_kw(dispatcher, market, cars, *given)
        room = market.sites.connection if market.sites else dispatcher.beliefs.drivers.connection
        return Decision(power_kw, urgency, cars.charges_now, no, no, no, room)

    def decide_for_newcomers(*given):
        return wished_kw(*given), False

    monkeypatch.setattr(LiveStep, "read", read_with_position)
    monkeypatch.setattr(Dispatcher, "decide", decide)
    monkeypatch.setattr(Dispatcher, "decide_for_newcomers", decide_for_newcomers)
    return steps


def with_outbox(database, sites=None, **chargers):
    installation = installation_on(database, **QUICK, chargers={"outbox": "limits", **chargers})
    with database.writing() as session:
        store_sites(session, sites or {})
    return installation


def plug(installation, name, minutes=-60, site=None, kwh=None, **vehicle):
    with installation.database.writing() as session:
        session.add(
            ChargingSession(vehicle_id=name, plug_in=later(minutes), site=site, energy_kwh=kwh)
        )
        if vehicle:
            session.add(Vehicle(vehicle_id=name, **vehicle))


def meter(installation, name, kwh):
    with installation.database.writing() as session:
        named = ChargingSession.vehicle_id == name
        session.exec(update(ChargingSession).where(named).values(energy_kwh=kwh))


def limits_of(done):
    found = {}
    for limit in done.limits:
        found.setdefault(limit.vehicle_id.rpartition("*")[2], []).append(limit.limit_kw)
    return found


def take_outbox(installation):
    """The messages of each file in order, which are then gone."""
    batches = []
    for path in sorted(installation.settings.chargers.outbox.glob("*")):
        batches.append(json.loads(path.read_text())["messages"])
        path.unlink()
    return batches


def car(name, minutes=-60, site="YARD", need_kwh=500.0, hours=14, **more):
    plug_in = later(minutes).timestamp()
    return Car(name, name, site, plug_in, plug_in + 3600 * hours, need_kwh, **more)


def peak_kw(cars, since, until):
    """The most that these cars drew together at any instant, by their own records."""
    drawn = [span for each in cars for span in each.drawn]
    moments = {max(start, since.timestamp()) for start, _, _ in drawn if start < until.timestamp()}
    return max(sum(kw for start, end, kw in drawn if start <= at < end) for at in moments)


class Link:
    """An installation that is registered with a back end, and hears its results."""

    def __init__(self, installation, back_end, clock):
        self.installation, self.back_end, self.clock = installation, back_end, clock

    def go(self, minutes):
        self.clock.now = later(minutes)
        self.back_end.advance()

    def steer(self, minutes, *, results=True, everyone=True):
        """Pull and dispatch, and go on as the daemon would while limits wait for one another."""
        self.go(minutes)
        pull_sessions(self.installation, self.clock())
        for _ in range(6):
            done = dispatch(self.installation, self.clock(), everyone=everyone)
            if not (results and self.back_end.results):
                return done
            self.back_end.post_results()
        raise AssertionError("the limits never came to rest")


@contextmanager
def linked(database, cars, sites=None, chargers=(), *, validated=True, **settings):
    clock = Clock(EVENING)
    with serving(cars, clock) as back_end:
        ocpi, chargers = link_to(back_end), {"port": free_port(), **dict(chargers)}
        installation = installation_on(database, **QUICK | settings, ocpi=ocpi, chargers=chargers)
        with database.writing() as session:
            store_sites(session, sites or {})
        with closing(listen(installation, clock)):
            register(installation)
            yield Link(installation, back_end, clock)
    if validated:
        check_exchanges(back_end.exchanges)
