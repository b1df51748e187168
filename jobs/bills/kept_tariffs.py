"""A closed month keeps the tariffs that it was closed with, whatever the settings say later."""

from datetime import date

from pydantic import TypeAdapter
from sqlmodel import Session

from aggregator.network.tariffs import Tariffs
from db.books.months import closed_months
from jobs.settings import Settings
from jobs.settings.tariffs import TariffList

_STORED = TypeAdapter[TariffList](TariffList)


def tariffs_json(settings: Settings, month: date) -> str:
    """The tariffs that have begun by that month's end, to be stored."""
    begun = (each for each in settings.tariffs if each.tariff.valid_from.replace(day=1) <= month)
    return _STORED.dump_json(tuple(begun)).decode()


def kept_tariffs(session: Session, settings: Settings) -> dict[date, Tariffs]:
    """For each closed month whose tariffs the settings now state otherwise."""
    return {
        month: Tariffs(tuple(each.tariff for each in _STORED.validate_json(closed.tariffs_json)))
        for month, closed in closed_months(session).items()
        if closed.tariffs_json != tariffs_json(settings, month)
    }
