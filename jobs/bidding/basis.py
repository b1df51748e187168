"""A digest of what a bid stands on, cheap enough to take on every tick until the gate."""

from datetime import date, timedelta

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_moment
from db.fleet.changes import read_changes
from db.fleet.sites import read_site_rows
from db.fleet.totals import declaration_totals, session_totals
from db.fleet.vehicles import read_vehicle_rows
from db.market.prices import read_early_prices, read_prices
from jobs.common.fingerprint import fingerprint
from jobs.settings import Settings
from jobs.settings.model_values import settings_json

_LOG_LOOKBACK, _PRICE_LOOKBACK = timedelta(weeks=8), timedelta(weeks=1)


def basis_of(session: Session, settings: Settings, day: date) -> str:
    """It changes with a declaration, a correction or new prices, but not as today's cars come."""
    delivery, eve = settings.calendar.delivery(day), market_moment(day - ONE_DAY)
    return fingerprint(
        settings_json(settings),
        settings.guards.model_dump_json(),
        read_vehicle_rows(session),
        *read_site_rows(session),
        [change for change in read_changes(session) if change.first <= day],
        declaration_totals(session, delivery.start, delivery.end),
        session_totals(session, eve - _LOG_LOOKBACK, eve),
        read_prices(session, eve - _PRICE_LOOKBACK, delivery.start),
        read_early_prices(session, delivery.start, delivery.end),
    )
