"""The replay's dispatcher, asked about the sessions that are open now."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Bools, Floats, Names
from aggregator.calendar import ONE_DAY, QUARTER_SECONDS, DeliveryDay, from_seconds, market_day
from aggregator.dispatch.day import DispatchDay
from aggregator.dispatch.drivers import Stays
from aggregator.dispatch.offers import Plugged
from aggregator.dispatch.replay import look_ahead
from aggregator.fleet.log import NO_SITE, FleetLog
from db.positions import live_position
from jobs.bidding.bid_inputs import LogReader
from jobs.common.fingerprint import fingerprint
from jobs.dispatch.knowledge import LOOKBACK, day_prices, dispatch_day
from jobs.settings import Settings
from jobs.settings.model_values import settings_json

_LEARNED: dict[str, tuple[FleetLog, DispatchDay]] = {}


@dataclass(frozen=True)
class OpenSessions:
    """One entry for each vehicle that is plugged in. `site` is empty where there is none."""

    vehicle_ids: Names
    site: Names
    plug_in: Floats
    taken_kwh: Floats
    # It has stopped drawing although it may, so it is full.
    is_full: Bools
    # Its driver has asked to charge now, which only a site's or the feeder's limit overrides.
    charges_now: Bools
    # The power of a charger that ignores its limits, and NaN for all others.
    fixed_kw: Floats
    # What a vehicle that can discharge reports to be in its battery, or NaN.
    stored_kwh: Floats


@dataclass(frozen=True)
class Limits:
    """Power by open session and quarter-hour, from the one that holds `now`. Negative discharges.

    The first column is the power from `now` to that quarter-hour's end.
    """

    start: datetime
    power_kw: Floats
    # The order in which a scarce limit is shared, highest first.
    urgency: Floats
    charge_kw: Floats


def decide(
    session: Session,
    settings: Settings,
    now: datetime,
    plugged: OpenSessions,
    drawn_kwh: float = 0.0,
    quarters: int = 4,
) -> Limits:
    """`drawn_kwh` is what the whole fleet has drawn since the market's current period began."""
    order = np.argsort(plugged.vehicle_ids, kind="stable")
    plugged = OpenSessions(*(column[order] for column in vars(plugged).values()))
    delivery = settings.calendar.delivery(market_day(now))
    day = _today(session, settings, delivery, plugged.vehicle_ids)
    position_kw = live_position(session, delivery).power_kw
    stays, taken_kwh = _stays(day, plugged)
    can_act = ~plugged.is_full | np.isfinite(stays.stated_kwh) | np.isfinite(plugged.fixed_kw)
    state = Plugged(np.arange(len(stays)), taken_kwh, plugged.charges_now, plugged.fixed_kw)
    ahead = look_ahead(
        day, stays, state.take(can_act), position_kw, now.timestamp(), drawn_kwh, quarters
    )
    power_kw, urgency = np.zeros((len(stays), quarters)), np.full(len(stays), -1.0)
    power_kw[can_act], urgency[can_act] = ahead
    start, back = (
        from_seconds(now.timestamp() // QUARTER_SECONDS * QUARTER_SECONDS),
        np.argsort(order),
    )
    return Limits(start, power_kw[back], urgency[back], stays.charge_kw[back])


def _stays(day: DispatchDay, plugged: OpenSessions) -> tuple[Stays, Floats]:
    """A car that reports its charge is to leave full, which makes its need known."""
    vehicle = np.searchsorted(day.drivers.fleet.ids, plugged.vehicle_ids)
    fleet = day.drivers.fleet.take(vehicle)
    number = {name: row for row, name in enumerate(day.past.record.sites.names)}
    site = np.array([number.get(name, NO_SITE) for name in plugged.site], dtype=np.int64)
    lacking_kwh = (fleet.max_kwh - plugged.stored_kwh).clip(0) / fleet.efficiency
    stated_kwh = np.where(fleet.discharge_kw > 0, plugged.taken_kwh + lacking_kwh, np.nan)
    unknown = np.full(len(vehicle), np.nan)
    return Stays(
        vehicle, site, plugged.plug_in, fleet.charge_kw, unknown, stated_kwh
    ), plugged.taken_kwh


def _today(session: Session, settings: Settings, delivery: DeliveryDay, ids: Names) -> DispatchDay:
    """Weeks of log are read once a day, and again when a vehicle or site is new or changed."""
    logs, database = LogReader(settings), session.connection().engine.url
    recent = logs.log(session, delivery.day, delivery.day + ONE_DAY).including(ids)
    key = fingerprint(str(database), settings_json(settings), delivery)
    held = _LEARNED.get(key)
    if held is None or not _agrees(held[0], recent):
        log = logs.log(session, delivery.day - LOOKBACK, delivery.day + ONE_DAY).including(ids)
        _LEARNED.clear()
        held = _LEARNED[key] = log, dispatch_day(session, settings, logs, log, delivery)
    log, day = held
    said = recent.declarations
    said = replace(said, vehicle=np.searchsorted(log.fleet.ids, recent.fleet.ids[said.vehicle]))
    return day.but(declarations=said, prices=day_prices(session, settings, delivery))


def _agrees(held: FleetLog, recent: FleetLog) -> bool:
    rows = np.searchsorted(held.fleet.ids, recent.fleet.ids).clip(max=len(held.fleet) - 1)
    limits = [dict(zip(log.sites.names, log.sites.limit_kw, strict=True)) for log in (held, recent)]
    return (
        len(held.fleet) > 0
        and fingerprint(held.fleet.take(rows), held.ready_by[rows])
        == fingerprint(recent.fleet, recent.ready_by)
        and all(
            limits[0].get(site, np.inf) == limits[1].get(site, np.inf)
            for site in {*limits[0], *limits[1]}
        )
    )
