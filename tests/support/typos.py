"""Slips that an operator or a back end makes, each with words that its likely cause must have."""

from datetime import timedelta

from sqlalchemy import delete, func, insert, select, update

from aggregator.calendar import market_moment
from db.tables.fleet import ChargingSession, Vehicle
from jobs.installation import Installation
from tests.support.trading import execute


def reconfigured(here, **settings):
    return Installation(here.settings.model_copy(update=settings), here.database)


def feeder_in_megawatts(here, today):
    return reconfigured(here, feeder_kw=0.5)


def giant_vehicle(here, today):
    since = market_moment(today - timedelta(14))
    recent = select(ChargingSession.vehicle_id).where(
        ChargingSession.plug_in.between(since, market_moment(today))
    )
    busiest = recent.group_by(ChargingSession.vehicle_id).order_by(func.count().desc()).limit(1)
    sizes = {"charge_kw": 1100, "discharge_kw": 1100, "max_kwh": 7500}
    execute(here, update(Vehicle).where(Vehicle.vehicle_id.in_(busiest)).values(sizes))
    return here


def history_under_new_ids(here, today):
    names = ["vehicle_id", "plug_in", "plug_out", "energy_kwh"]
    name, *others = (getattr(ChargingSession, each) for each in names)
    execute(here, insert(ChargingSession).from_select(names, select(func.lower(name), *others)))
    return here


def huge_hour_on_a_new_id(here, today):
    start = market_moment(today) - timedelta(hours=30)
    row = {"plug_in": start, "plug_out": start + timedelta(hours=1), "energy_kwh": 290}
    execute(here, insert(ChargingSession).values(vehicle_id="new", **row))
    return here


def chargers_tenfold(here, today):
    execute(here, update(Vehicle).values(charge_kw=10 * Vehicle.charge_kw))
    return here


def chargers_at_a_tenth(here, today):
    execute(here, update(Vehicle).values(charge_kw=Vehicle.charge_kw / 10))
    return here


TYPOS = {
    feeder_in_megawatts: "feeder_kw = 0.5",
    giant_vehicle: "has charge_kw = 1100",
    history_under_new_ids: "imported again under new ids",
    huge_hour_on_a_new_id: "'new' has a session of 290 kWh",
    chargers_tenfold: "charge_kw is typically",
    chargers_at_a_tenth: "charge_kw is typically",
}


def cut_feed(here, vehicles, since):
    """As if nothing had been exported of these vehicles since that moment."""
    theirs = ChargingSession.vehicle_id.in_(vehicles)
    execute(here, delete(ChargingSession).where(theirs, ChargingSession.plug_out > since))
