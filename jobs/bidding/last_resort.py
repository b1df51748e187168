"""A bid with no plan behind it: the last comparable day's position."""

from datetime import date

import numpy as np
from sqlmodel import Session

from aggregator.calendar import ONE_DAY, DeliveryDay
from aggregator.fleet.changes import stated_size
from aggregator.market.prices import PriceSeries
from db.access.records import DayRecord
from db.fleet.changes import read_changes
from db.market.bids import bid_periods, sound_bids
from db.tables.bids import Bid, Fallback, Kind
from jobs.bidding.planning import tradable
from jobs.settings import Settings
from jobs.settings.model_values import terms_of

_REPEATED = (
    *("power_kw", "forecast_eur_per_mwh"),
    *("sure_vehicles", "expected_vehicles", "possible_vehicles"),
)


def repeated_bid(session: Session, settings: Settings, day: date) -> DayRecord:
    """With no earlier bid to repeat, the position is zero."""
    delivery, earlier = settings.calendar.delivery(day), _comparable(session, settings, day)
    periods = {name: np.zeros(delivery.periods) for name in _REPEATED}
    if earlier:
        rows = bid_periods(session, earlier)
        starts = DeliveryDay(earlier.day, earlier.minutes).edges[:-1]
        edges = DeliveryDay(earlier.day, delivery.minutes).edges
        source = settings.calendar.same_wall_time(delivery, earlier.day)
        for name in _REPEATED:
            values = np.array([getattr(row, name) for row in rows], dtype=np.float64)
            series = PriceSeries(starts, np.full(len(rows), earlier.minutes), values)
            periods[name] = series.mean_between(edges)[source]
        changes = read_changes(session)
        periods["power_kw"] *= stated_size(changes, day) / stated_size(changes, earlier.day)
    feeder_kw = terms_of(settings).feeder_kw
    position_kw = periods["power_kw"].clip(-feeder_kw, feeder_kw)
    periods["power_kw"], note = tradable(position_kw, settings.orders.lot_kw, feeder_kw)
    counts = {name: periods[name].astype(int) for name in ("sure_vehicles", "possible_vehicles")}
    fields = {
        "fallback": (Fallback.PREVIOUS_DAY if earlier else Fallback.NOTHING).value,
        "note": note or (earlier and f"It repeats the position of {earlier.day}."),
        "forecast_model": "repeated" if earlier else "none",
        "status": "unsolved",
        "fingerprint": "",
        "seconds": 0.0,
        "vehicles": 0,
        "need_kwh": earlier.need_kwh if earlier else 0.0,
        "unmet_kwh": 0.0,
        "wear_eur": 0.0,
    }
    return DayRecord(fields, {"start_utc": delivery.starts, **periods, **counts}, {})


def _comparable(session: Session, settings: Settings, day: date) -> Bid | None:
    """The latest sound one of the same kind of day, by preference live and of the same weekday."""
    is_day_off, changes = settings.calendar.is_day_off, read_changes(session)
    usable = [bid for bid in sound_bids(session, day - ONE_DAY) if stated_size(changes, bid.day)]
    return max(
        usable,
        key=lambda bid: (
            bid.kind == Kind.LIVE,
            is_day_off(bid.day) == is_day_off(day),
            bid.day.weekday() == day.weekday(),
        ),
        default=None,
    )
