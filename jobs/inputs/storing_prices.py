"""Storing priced intervals, whether a file or ENTSO-E gave them."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Ints
from aggregator.calendar import HOUR_SECONDS, DeliveryDay, from_seconds, market_day
from db.market.prices import store_columns, store_early_prices
from jobs.common.phrases import count
from jobs.inputs.readers.intervals import PriceIntervals

# Beside prices as low as this, a zero is no surprise.
_NEAR_ZERO_EUR_PER_MWH = 5


def store_intervals(session: Session, rows: PriceIntervals, now: datetime) -> Ints:
    """Store the good rows in their market's table. Gives their fates, in no particular order."""
    if rows.early:
        return store_early_prices(session, rows.series()[0], now)
    fates = [
        store_columns(session, rows.series(rows.is_provisional != final), now, final=final)
        for final in (True, False)
    ]
    return np.concatenate(fates)


def doubtful_zeros(rows: PriceIntervals) -> Iterator[str]:
    """A warning for each autumn in which the repeated hour seems to be filled in with zeros."""
    series = rows.series()[0]
    zeros = series.take(series.eur_per_mwh == 0)
    for day in sorted({market_day(from_seconds(start)) for start in zeros.start}):
        if (delivery := DeliveryDay(day, 60)).periods < 25:
            continue
        # From 01:00 to 04:00 on the market's clock, which shows 02:00 twice.
        edges = delivery.edges[1:6]
        hours = series.mean_between(edges)
        is_empty = hours[1:3] == 0
        if is_empty.any() and (np.abs(hours[[0, 3]]) > _NEAR_ZERO_EUR_PER_MWH).all():
            first = edges[1 + is_empty.argmax()]
            found = zeros.between(first, first + HOUR_SECONDS * is_empty.sum())
            yield (
                f"The repeated hour of {day} has {count(len(found), 'zero')} from "
                f"{from_seconds(first):%H:%M} UTC, between {hours[0]:.0f} and {hours[3]:.0f} "
                "EUR/MWh. They are stored, but may stand for missing prices. If another source "
                "differs, import it with --replace."
            )
