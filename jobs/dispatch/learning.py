"""The step for the sessions that are open now, from a day that is learned once and kept."""

import math
import threading
from dataclasses import replace
from datetime import datetime

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats, Ints, Names
from aggregator.calendar import ONE_DAY, DeliveryDay, from_seconds, market_day
from aggregator.dispatch.abilities import Abilities
from aggregator.dispatch.day import DispatchDay
from aggregator.dispatch.drivers import Stays
from aggregator.dispatch.step import Step
from aggregator.fleet.declarations import less_earlier_stays
from aggregator.fleet.log import NO_SITE, Statement
from aggregator.fleet.vehicles import Fleet
from db.fleet.declarations import read_declarations
from db.fleet.session_rows import read_session_rows
from db.fleet.sites import read_site_limits
from db.fleet.vehicles import read_vehicles
from db.steering.dispatches import sessions_ended
from db.steering.meters import has_meters
from jobs.bidding.bid_inputs import LogReader
from jobs.common.fingerprint import fingerprint
from jobs.dispatch.knowledge import LOOKBACK, day_prices, dispatch_day
from jobs.dispatch.plugged import OpenSessions
from jobs.inputs.rooms import readings_stamp
from jobs.settings import Settings
from jobs.settings.model_values import log_rules_of, policy_of, settings_json, tariffs_of

# No vehicle has this id. It stands for all that were first seen after the day was learned.
_STRANGER = ""
# The day is learned again if the log behind it has grown or shrunk by about this factor.
_MUCH_MORE = 1.05
_STRONGEST_AC_KW = 22.0

_learned: dict[str, DispatchDay] = {}
_learning = threading.Lock()


def todays_knowledge(
    session: Session, settings: Settings, now: datetime, found: OpenSessions
) -> DispatchDay:
    """Weeks of log are read once a day, and again when it, vehicles, sites or their load change."""
    delivery = settings.calendar.delivery(market_day(now))
    since = from_seconds(found.plug_in.min(initial=delivery.start.timestamp()))
    names, said = read_declarations(session, since, delivery.end + 2 * ONE_DAY)
    day = _learned_day(session, settings, now, delivery, set(names).intersection(found.ids))
    if len(begun := said.start[(said.statement == Statement.NEEDS) & (said.start < found.now)]):
        rows = read_session_rows(session, from_seconds(begun.min()), now).numbered_as(names)
        said = less_earlier_stays(said, rows.sessions)
    vehicle = _positions(names, day.drivers.fleet.ids, -1)[said.vehicle]
    said = replace(said, vehicle=vehicle).take(vehicle >= 0)
    return day.revised(declarations=said, prices=day_prices(session, settings, delivery))


def step_for(day: DispatchDay, found: OpenSessions, settings: Settings, *, at_once: bool) -> Step:
    """A car that reports its charge and can discharge is to leave full, so its need is known."""
    vehicle = _positions(found.ids, day.drivers.fleet.ids, 0)
    fleet, states = day.drivers.fleet.take(vehicle), found.states
    lacking_kwh = (fleet.max_kwh - states["stored_kwh"]).clip(0) / fleet.efficiency
    stated_kwh = np.where(fleet.discharge_kw > 0, states["taken_kwh"] + lacking_kwh, np.nan)
    site = _positions(found.site, day.past.record.sites.names, NO_SITE)
    # A car whose charger's clock is ahead is here all the same.
    plug_in, unknown = np.minimum(found.plug_in, found.now), np.full(len(site), np.nan)
    stays = Stays(vehicle, site, plug_in, fleet.charge_kw, unknown, stated_kwh)
    able = abilities_of(found, fleet, settings)
    is_limited = day.drivers.connection.is_limited(site)
    return day.step(
        stays,
        able._replace(most_kw=np.where(is_limited, able.most_kw, able.top_kw)),
        at_once=at_once,
    )


def abilities_of(found: OpenSessions, fleet: Fleet, settings: Settings) -> Abilities:
    """From what is stated of those sessions' vehicles, and what their chargers tell."""
    phases: Floats = np.fmin(
        fleet.phases, np.array([c.phases for c in found.chargers], dtype=float)
    )
    in_amps = np.array(
        [(c.unit or settings.chargers.unit) == "A" for c in found.chargers], dtype=bool
    )
    able = Abilities.of(replace(fleet, phases=phases), policy_of(settings).chargers, in_amps)
    # In amperes, the number of phases would be a guess too, and with it the power.
    is_assumed = np.isnan(found.vehicles.fleet.charge_kw) & ~in_amps
    return able._replace(most_kw=np.maximum(able.top_kw, _STRONGEST_AC_KW * is_assumed))


def _learned_day(
    session: Session, settings: Settings, now: datetime, delivery: DeliveryDay, named: set[str]
) -> DispatchDay:
    ended = sessions_ended(session, delivery.start - LOOKBACK, delivery.start)
    stated = (
        read_vehicles(session),
        read_site_limits(session),
        round(math.log(ended + 1, _MUCH_MORE)),
        tariffs_of(settings),
        readings_stamp(session, settings, now),
        has_meters(session),
    )
    key = fingerprint(
        str(session.connection().engine.url),
        settings_json(settings),
        policy_of(settings),
        log_rules_of(settings),
        delivery,
        *stated,
    )
    with _learning:
        day = _learned.get(key)
        if day is None or (named and not named.issubset(day.drivers.fleet.ids)):
            logs, ids = LogReader(settings), np.array([_STRANGER, *named], dtype=object)
            log = logs.log(session, delivery.day - LOOKBACK, delivery.day).including(ids)
            _learned.clear()
            day = _learned[key] = dispatch_day(session, settings, logs, log, delivery).revised()
    return day


def _positions(names: Names, known: Names, missing: int) -> Ints:
    position = {name: row for row, name in enumerate(known)} if len(names) else {}
    return np.array([position.get(name, missing) for name in names], dtype=np.int64)
