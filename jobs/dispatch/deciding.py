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
from aggregator.fleet.log import NO_SITE
from db.fleet.declarations import read_declarations
from db.fleet.sites import read_site_limits
from db.fleet.vehicles import read_vehicles
from db.market.positions import live_position
from jobs.bidding.bid_inputs import LogReader
from jobs.common.fingerprint import fingerprint
from jobs.dispatch.knowledge import LOOKBACK, day_prices, dispatch_day
from jobs.settings import Settings
from jobs.settings.model_values import settings_json

_LEARNED: dict[str, DispatchDay] = {}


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
    day = _today(session, settings, delivery, plugged)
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


def _today(
    session: Session, settings: Settings, delivery: DeliveryDay, plugged: OpenSessions
) -> DispatchDay:
    """Weeks of log are read once a day, and again when a vehicle or site is new or changed."""
    stated = read_vehicles(session), read_site_limits(session)
    key = fingerprint(
        str(session.connection().engine.url), settings_json(settings), delivery, *stated
    )
    day = _LEARNED.get(key)
    if day is None or not set(plugged.vehicle_ids) <= set(day.drivers.fleet.ids):
        logs = LogReader(settings)
        log = logs.log(session, delivery.day - LOOKBACK, delivery.day).including(
            plugged.vehicle_ids
        )
        _LEARNED.clear()
        day = _LEARNED[key] = dispatch_day(session, settings, logs, log, delivery)
    ids, (names, said) = (
        day.drivers.fleet.ids,
        read_declarations(session, delivery.start, delivery.end + 2 * ONE_DAY),
    )
    number = {name: row for row, name in enumerate(ids)} if len(said) else {}
    vehicle = np.array([number.get(name, -1) for name in names], dtype=np.int64)[said.vehicle]
    said = replace(said, vehicle=vehicle).take(vehicle >= 0)
    return day.revised(declarations=said, prices=day_prices(session, settings, delivery))
