"""An installation with a small generated fleet and generated prices, and what it has stored."""

from datetime import date, time, timedelta

from sqlmodel import select

from aggregator.calendar import market_moment
from aggregator.synthetic import generate_fleet, generate_prices
from db.fleet.log import store_log
from db.market.bids import bid_periods
from db.market.prices import store_prices
from tests.support.installations import installation_on

DAY = date(2024, 10, 27)
EVE = DAY - timedelta(1)
BID_TIME = market_moment(EVE, time(10, 30))
LATER = market_moment(DAY + timedelta(30))


def stocked(database, *, vehicles=8, habit="regular", v2g_share=0.25, **settings):
    """Six weeks of log and prices before DAY, a 25-hour day, and some days after."""
    here = installation_on(database, **{"solver": {"workers": 1}, **settings})
    days = DAY - timedelta(weeks=6), DAY + timedelta(14)
    log = generate_fleet(vehicles, *days, here.calendar, habit=habit, v2g_share=v2g_share)
    with database.writing() as session:
        store_log(session, log)
        store_prices(session, generate_prices(*days, here.calendar), BID_TIME)
    return here


def position_of(here, bid):
    with here.database.reading() as session:
        return [period.power_kw for period in bid_periods(session, bid)]


def stored(here, table, *conditions):
    with here.database.reading() as session:
        return list(session.exec(select(table).where(*conditions)))


def execute(here, statement):
    with here.database.writing() as session:
        session.exec(statement)
