"""Live days for which no order is known to have left: a missed gate, or a failed hand-over."""

from datetime import date, datetime

import numpy as np
from sqlmodel import Session

from aggregator.calendar import market_day
from aggregator.errors import InputError
from db.access.records import DayRecord
from db.books.settlements import booked_bids, is_missed
from db.market.bids import current_bids, store_bid
from db.market.positions import live_position, live_revisions, vouch_for
from db.operations.runs import recorded_misses
from db.tables.bids import Kind
from db.tables.settlements import MISSED_METHOD, MISSED_REVISION, Source
from jobs import timetable
from jobs.bidding.bid_inputs import provenance
from jobs.bidding.forecast import forecast_for
from jobs.installation import Installation
from jobs.settings import Settings


def book_missed_gates(installation: Installation, now: datetime) -> None:
    """Give each delivered day whose gate was missed a stand-in of zero to be settled on."""
    settings = installation.settings
    with installation.database.reading() as session:
        days = _unbooked_days(session, settings, now)
        stand_ins = [_stand_in(session, settings, day, now) for day in days]
    if stand_ins:
        with installation.database.writing() as session:
            for record in stand_ins:
                store_bid(session, record)


def vouch_for_revision(installation: Installation, now: datetime, day: date, revision: int) -> None:
    """Take the operator's word that this revision was traded, whatever the hand-over recorded."""
    delivery = installation.calendar.delivery(day)
    with installation.database.writing() as session:
        revisions = {bid.revision: bid for bid in live_revisions(session, delivery)}
        if revision not in revisions:
            known = ", ".join(map(str, sorted(revisions))) or "none"
            raise InputError(f"{day} has no live bid of revision {revision}. It has: {known}.")
        if now < installation.calendar.gate(day):
            raise InputError(f"The gate for {day} is still open, so nothing was traded yet.")
        if live_position(session, delivery).source == Source.TRADES:
            raise InputError(f"{day} is settled on its trades. Correct those with `import trades`.")
        vouch_for(session, revisions[revision], now)


def _unbooked_days(session: Session, settings: Settings, now: datetime) -> list[date]:
    """After the last live bid the fleet may have left the market, unless a sign says otherwise."""
    days = [day for day in timetable.missed_days(session, settings, now) if day < market_day(now)]
    if not days:
        return []
    booked = {bid.day for bid in booked_bids(session, days[0]) if is_missed(bid)}
    last_bid = max(
        (bid.day for bid in current_bids(session, days[0], kind=Kind.LIVE)), default=None
    )
    recorded = recorded_misses(session, days[0])

    def was_in_the_market(day: date) -> bool:
        if day in recorded or (last_bid and day < last_bid):
            return True
        return live_position(session, settings.calendar.delivery(day)).source == Source.TRADES

    return [day for day in days if day not in booked and was_in_the_market(day)]


def _stand_in(session: Session, settings: Settings, day: date, now: datetime) -> DayRecord:
    delivery, forecast = settings.calendar.delivery(day), forecast_for(session, settings, day)
    fields = provenance(settings, day, MISSED_METHOD, Kind.LIVE, now) | {
        "revision": MISSED_REVISION,
        "is_current": False,
        "status": "missed",
        "fingerprint": "",
        "forecast_model": forecast.model,
        **dict.fromkeys(("seconds", "vehicles", "need_kwh", "unmet_kwh", "wear_eur"), 0),
    }
    zeros = ("power_kw", "sure_vehicles", "expected_vehicles", "possible_vehicles")
    periods = {
        "start_utc": delivery.starts,
        "forecast_eur_per_mwh": forecast.eur_per_mwh,
        **dict.fromkeys(zeros, np.zeros(delivery.periods, dtype=np.int64)),
    }
    return DayRecord(fields, periods, {})
