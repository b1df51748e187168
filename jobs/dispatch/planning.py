"""From the open sessions to the profiles that should be sent now."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Bools, Floats
from aggregator.calendar import QUARTER_SECONDS, market_day, to_seconds
from aggregator.dispatch.profiles import FREE, Profile
from aggregator.moved import keep_old_names
from db.fleet.log import last_event
from db.fleet.sites import read_site_limits
from db.market.positions import live_position
from db.tables.settlements import Source
from jobs.dispatch.channels.protocol import Channel, Charger, Order
from jobs.dispatch.channels.registry import channels_of, open_channels
from jobs.dispatch.deciding import OpenSessions, decide
from jobs.dispatch.fitting import (
    PLANNED_QUARTERS,
    QUARTERS,
    Chargers,
    Connections,
    Steps,
    fall_back,
    fit,
)
from jobs.dispatch.pacing import hold_switches, outdated, safe_to_send
from jobs.dispatch.plugged import OpenSession, SessionUpdates
from jobs.dispatch.watching import is_full
from jobs.settings import Settings


@dataclass(frozen=True)
class DispatchPlan:
    """`limits_kw` has a row for each open session, and a column for each quarter-hour."""

    start: int
    limits_kw: Floats
    top_kw: Floats
    orders: list[tuple[Channel | None, Order]]
    is_waiting: Bools
    # Why every car charges at once, if so.
    released: str | None


def plan(
    session: Session, settings: Settings, now: datetime, found: SessionUpdates, *, everyone: bool
) -> DispatchPlan:
    """Unless `everyone` is asked about, only sessions with news change, and those in their way."""
    cars, chargers = found.plugged, settings.chargers
    start = to_seconds(now) // QUARTER_SECONDS * QUARTER_SECONDS
    moments = start + QUARTER_SECONDS * np.arange(QUARTERS, dtype=float)
    released = _reason_to_release(session, settings, now, cars)
    asks_now = np.array([car.charge_now_at is not None for car in cars])
    full = np.array([is_full(car.state, now, chargers) for car in cars])
    is_fixed = np.array([_is_fixed(car, settings, now) for car in cars])
    overdraws = np.array([car.state.overdraws for car in cars])
    ceiling_kw = np.array([car.standing.ceiling_kw(moments) for car in cars]).clip(0)
    ceiling_kw[overdraws] = FREE
    # One that no limit holds would otherwise take its site's room for as long as it stays.
    ceiling_kw[is_fixed & full & (ceiling_kw == FREE).all(axis=1)] = 0
    known_kw = [car.state.top_kw or settings.vehicle.charge_kw for car in cars]
    stored_kwh = [car.state.stored_kwh if _can_discharge(settings) else None for car in cars]
    plugged = OpenSessions(
        vehicle_ids=np.array([car.state.vehicle_id for car in cars], dtype=object),
        site=np.array([car.site for car in cars], dtype=object),
        plug_in=np.array([car.state.plug_in.timestamp() for car in cars]),
        taken_kwh=np.array([car.state.taken_kwh for car in cars]),
        is_full=full,
        charges_now=asks_now | bool(released),
        fixed_kw=np.where(is_fixed, np.minimum(ceiling_kw[:, 0], known_kw) * ~full, np.nan),
        stored_kwh=np.array(stored_kwh, dtype=float),
    )
    decided = decide(session, settings, now, plugged, found.drawn_kwh, PLANNED_QUARTERS)

    steps = Steps.of(decided.charge_kw, chargers)
    top_kw, connections = steps.top_kw[:, None], _connections(session, settings, cars)
    ceiling_kw = np.minimum(ceiling_kw, top_kw)
    # As in the replay, a newcomer charges at once until its first limit, in the room that is left.
    is_waking = np.array([now < car.awake_at for car in cars])
    has_just_come, wanted_kw = plugged.plug_in > start, decided.power_kw.copy()
    wanted_kw[:, 0] = np.where(is_waking & has_just_come, steps.top_kw, wanted_kw[:, 0])
    rules = Chargers(
        order=np.lexsort((-decided.urgency, has_just_come)),
        fixed_kw=np.where(is_fixed[:, None], ceiling_kw, np.nan),
        charges_now=asks_now,
        is_full=full,
        is_waking=is_waking,
        is_paused=np.array([car.state.is_paused for car in cars]),
        pauses_left=np.array([chargers.max_pauses - car.state.pauses for car in cars]),
    )
    held_kw = fit(hold_switches(wanted_kw), rules, steps, connections)
    profile_kw = np.hstack([held_kw, fall_back(rules.fixed_kw, steps, connections)])

    new_kw = np.where(is_fixed[:, None], ceiling_kw, np.minimum(profile_kw, top_kw))
    expected_kw = np.minimum([car.standing.expected.at(moments) for car in cars], top_kw)
    expected_kw[is_fixed] = ceiling_kw[is_fixed]
    asked = np.array([everyone or car.has_news for car in cars])
    is_uncertain = np.array([car.standing.is_uncertain for car in cars])
    due = outdated(new_kw, expected_kw, asked, is_uncertain, connections) & ~is_fixed
    is_awaited = np.array([bool(car.standing.awaited) for car in cars])
    whole, cut = safe_to_send(new_kw, ceiling_kw, due, is_awaited, rules.order, connections)
    profile_kw[cut] = np.minimum(new_kw, ceiling_kw)[cut]
    orders = [
        (
            cars[row].channel,
            Order(
                cars[row].state.vehicle_id,
                cars[row].state.plug_in,
                cars[row].site or None,
                cars[row].remote or Charger(),
                Profile.of_quarters(start, profile_kw[row]),
                int(steps.phases[row]),
            ),
        )
        for row in rules.order[(whole | cut)[rules.order]]
    ]
    limits_kw = fit(wanted_kw, rules, steps, connections)
    return DispatchPlan(start, limits_kw, steps.top_kw, orders, due & ~whole, released)


def has_position(session: Session, settings: Settings, now: datetime) -> bool:
    delivery = settings.calendar.delivery(market_day(now))
    return live_position(session, delivery).source != Source.NONE


def _reason_to_release(
    session: Session, settings: Settings, now: datetime, cars: list[OpenSession]
) -> str | None:
    if not has_position(session, settings, now):
        return f"No live bid for {market_day(now)} was handed over"
    if settings.ocpi.versions_url:
        return next(
            filter(None, (c.why_stale(session, now) for c in open_channels(settings))), None
        )
    heard = filter(None, [last_event(session, now), *(car.state.drew_at for car in cars)])
    silent_since = now - timedelta(hours=settings.alerts.log_silent_hours)
    return None if any(moment > silent_since for moment in heard) else "The log is silent"


def _is_fixed(car: OpenSession, settings: Settings, now: datetime) -> bool:
    is_out_of_reach = car.channel is None and bool(channels_of(settings))
    return car.state.overdraws or is_out_of_reach or car.left_alone_until(now) is not None


def _can_discharge(settings: Settings) -> bool:
    return settings.chargers.format in ("limits", "ocpp2.1") and not settings.ocpi.steers


def _connections(session: Session, settings: Settings, cars: list[OpenSession]) -> Connections:
    names, site = np.unique([car.site for car in cars], return_inverse=True)
    limits = read_site_limits(session)
    limit_kw = np.array([limits.get(name, FREE) for name in names.tolist()])
    return Connections(site, limit_kw, settings.feeder_kw or FREE)


keep_old_names(__name__)
