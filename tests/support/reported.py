"""Bids and settlements, real or with chosen figures, for tests of what is shown of them."""

import csv
import io
from dataclasses import replace
from datetime import timedelta

import numpy as np

from aggregator.calendar import DeliveryDay, market_moment
from aggregator.synthetic import generate_fleet, generate_prices
from db.access.packing import pack
from db.access.records import DayRecord
from db.books.settlements import store_settlement
from db.fleet.log import store_log
from db.market.bids import store_bid
from db.market.prices import store_prices
from db.reporting.exports import Selection
from db.tables.bids import Bid, BidPeriod, BidVehicle
from db.tables.settlements import Settlement, SettlementPeriod, SettlementSite, SettlementVehicle
from jobs.exports.job import export
from jobs.settlement.backfill import backfill
from tests.support.installations import installation_on

# Settings under which `status` finds nothing wrong with the machine or the steering.
WELL_SET_UP = {"alerts": {"min_free_mb": 0}, "chargers": {"outbox": "limits"}}
AWKWARD_NAMES = ["plain", "=1+1", "<b>[red]", "../../$\\up$", 'a,"b";', "電気自動車"]


def add_bid(installation, day, schedules, minutes=60, **fields):
    """`schedules` gives each vehicle's power: one figure, or one for each period."""
    delivery = DeliveryDay(day, minutes)
    power_kw = np.array([np.broadcast_to(kw, delivery.periods) for kw in schedules.values()])
    power_kw = power_kw.reshape(len(schedules), delivery.periods)
    about = {"day": day, "kind": "live", "method": "hf", "minutes": minutes, "status": "optimal"}
    about |= {"made_at": market_moment(day), "forecast_model": "learned", "settings_json": "{}"}
    record = DayRecord(
        _zeros(Bid) | about | {"vehicles": len(schedules)} | fields,
        _columns(BidPeriod, start_utc=delivery.starts, power_kw=power_kw.sum(axis=0)),
        _columns(
            BidVehicle,
            vehicle_id=list(schedules),
            sure=pack(power_kw > 0),
            possible=pack(power_kw != 0),
            schedule_kw=pack(power_kw),
        ),
    )
    with installation.database.writing() as session:
        return store_bid(session, record)


def add_settlement(installation, bid, vehicle_ids=(), vehicles=None, sites=None, **fields):
    """`vehicles` and `sites` hold columns of their rows. Every other figure is zero."""
    delivery = DeliveryDay(bid.day, bid.minutes)
    nothing = pack(np.zeros((1, delivery.periods))) * len(vehicle_ids)
    packed = dict.fromkeys(["plugged_share", "load_kw", "unmet_by_period_kwh"], nothing)
    record = DayRecord(
        _zeros(Settlement) | {"state": "final", "settled_at": delivery.end} | fields,
        _columns(SettlementPeriod, start_utc=delivery.starts),
        _columns(SettlementVehicle, vehicle_id=list(vehicle_ids), **packed, **(vehicles or {})),
        _columns(SettlementSite, **sites) if sites else {},
    )
    with installation.database.writing() as session:
        return store_settlement(session, bid, record)


def backfilled(database, first, last, names, weeks_before=4):
    """An installation that really bid and settled those days, for commuters with these names."""
    installation = installation_on(database, solver={"workers": 1})
    calendar, now = installation.calendar, market_moment(last + timedelta(7))
    since, until = first - timedelta(weeks=weeks_before), last + timedelta(2)
    log = generate_fleet(len(names), since, until, calendar, habit="sparse")
    named = replace(log.fleet, ids=np.array(sorted(names), dtype=object))
    sessions = log.sessions.take(log.sessions.plug_in >= market_moment(since).timestamp())
    with database.writing() as session:
        store_log(session, replace(log, fleet=named, sessions=sessions))
        store_prices(session, generate_prices(since, until, calendar), now)
    backfill(installation, now, first, last, ["hf", "pooled"])
    return installation


def keep_inputs_fresh(installation, today):
    """A log and prices that reach today, so that nothing is found wrong with them."""
    first, calendar = today - timedelta(3), installation.calendar
    with installation.database.writing() as session:
        store_log(session, generate_fleet(3, first, today, calendar, habit="regular"))
        store_prices(session, generate_prices(first, today, calendar), market_moment(today))


def exported(installation, name, *days, unit=None, json=False, **chosen):
    return b"".join(export(installation, name, Selection(*days, **chosen), unit=unit, json=json))


def rows_of(content):
    return list(csv.DictReader(io.StringIO(content.decode(), newline="")))


def _zeros(table):
    required = (name for name, field in table.model_fields.items() if field.is_required())
    return {name: 0 for name in required if name not in ("bid_id", "settlement_id")}


def _columns(table, **columns):
    rows = len(next(iter(columns.values())))
    return {name: [0] * rows for name in _zeros(table)} | columns
