"""A depot whose books can be kept by hand.

One van draws 10 kW from 10:00 to 12:00 every day, which is all that its stay allows. Power costs
100 EUR/MWh, so a kWh that was not bought costs 0.13 EUR, and one that was not used returns 0.07.
"""

from datetime import date, time, timedelta

import numpy as np

from aggregator.calendar import ONE_DAY, days_between, market_moment
from aggregator.market.prices import PriceSeries
from db.books.meter import Readings, store_meter
from db.books.touched_days import reopen_days
from db.market.prices import store_prices
from db.market.trades import Trades, store_trades
from db.tables.fleet import ChargingSession, Vehicle
from jobs.daemon.bookkeeping import Settle
from jobs.inputs.in_force import note_in_force
from jobs.settings.model_values import settings_json
from tests.support.installations import installation_on
from tests.support.reported import add_bid, exported, rows_of

DAY = date(2026, 3, 30)
SETTINGS = {
    "period_minutes": 60,
    "shadow_methods": [],
    "forecast": {"model": "four_day_mean"},
    "solver": {"workers": 1},
    "dispatch": {"steering": False},
    "vehicle": {"wear_eur_per_kwh": 0},
}


def at(hour, days=0):
    """That hour of the market's clock, some days after DAY."""
    return market_moment(DAY + timedelta(days), time(hour))


def configured(database, **settings):
    return installation_on(database, **SETTINGS | settings)


def depot(here, site=None):
    hours = np.arange(at(0, -7).timestamp(), at(0, 8).timestamp(), 3600, dtype=np.int64)
    prices = PriceSeries(hours, np.full(len(hours), 60), np.full(len(hours), 100.0))
    with here.database.writing() as session:
        store_prices(session, prices, at(0, -7))
        session.add(Vehicle(vehicle_id="van", charge_kw=10, site=site))
    for day in days_between(DAY - timedelta(7), DAY + timedelta(7)):
        charge(here, "van", 10, 12, 20, (day - DAY).days)
    return here


def charge(here, vehicle_id, plug_in, plug_out, energy_kwh, days=0):
    stay = {"plug_in": at(plug_in, days), "plug_out": at(plug_out, days)}
    with here.database.writing() as session:
        session.add(ChargingSession(vehicle_id=vehicle_id, energy_kwh=energy_kwh, **stay))
        reopen_days(session, [DAY + timedelta(days)])


def buy(here, power_kw, days=0, **fields):
    """A bid for that power during the van's stay, made on the morning before."""
    day, made_at = DAY + days * ONE_DAY, at(10, days - 1)
    note_in_force(here, made_at)
    fields |= {"made_at": made_at, "settings_json": settings_json(here.settings)}
    return add_bid(here, day, {"van": [0] * 10 + [power_kw] * 2 + [0] * 12}, **fields)


def trade(here, *rows):
    """Each row is a start, minutes, kW and EUR/MWh."""
    columns = np.array([(start.timestamp(), *rest) for start, *rest in rows]).T
    with here.database.writing() as session:
        store_trades(session, Trades(*columns, np.full(len(rows), "", dtype=object)))


def meter(here, kwh_by_hour, site="", hours=range(24)):
    columns = np.array([(at(hour).timestamp(), 60, kwh_by_hour.get(hour, 0)) for hour in hours]).T
    with here.database.writing() as session:
        store_meter(session, Readings(*columns, np.full(len(hours), site, dtype=object)))


def keep_books(here, now):
    """Run the daemon's settlement, and give the live rows of `export settlements`."""
    Settle(here).run(now)
    return table(here, "settlements", kind="live")


def table(here, name, *days, **chosen):
    return rows_of(exported(here, name, *days, **chosen))


def cells(row, names):
    return tuple(row[name] for name in names.split())
