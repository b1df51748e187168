"""A bid with no plan behind it: the last comparable day's position."""

from datetime import date

import numpy as np
from sqlmodel import Session

from aggregator.calendar import DeliveryDay
from aggregator.market.prices import PriceSeries
from db.bids import bid_periods, latest_bids
from db.records import DayRecord
from db.tables.bids import Bid, Fallback, Kind
from jobs.bidding.planning import tradable
from jobs.settings import Settings
from jobs.settings.model_values import terms_of

_BIDS_TO_CHOOSE_FROM = 28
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
    """The latest of the same kind of day, by preference of the same weekday."""
    is_day_off = settings.calendar.is_day_off
    for kind in (Kind.LIVE, None):
        bids = latest_bids(session, day, _BIDS_TO_CHOOSE_FROM, kind)
        if usable := [bid for bid in bids if bid.fallback != Fallback.NOTHING]:
            return max(
                usable,
                key=lambda bid: (
                    is_day_off(bid.day) == is_day_off(day),
                    bid.day.weekday() == day.weekday(),
                ),
            )
    return None
