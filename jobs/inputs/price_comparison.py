"""Holding a file's prices against the stored ones, before they take their place."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import pandas as pd
from sqlmodel import Session

from aggregator.arrays import Bools, Floats
from aggregator.calendar import from_seconds, market_day
from aggregator.errors import InputError
from aggregator.market.prices import PriceSeries
from db.market.prices import read_early_prices, read_imbalance, read_prices, span_of
from jobs.common.phrases import count, name_days
from jobs.inputs.readers.intervals import PriceIntervals, market_days

_CENT = 0.01
# A day is far from the stored one if its mean distance exceeds both of these.
_FAR_EUR_PER_MWH = 10
_FAR_SHARE = 0.4
# Or if one is this many times the other, as between cents per kWh and euros per MWh.
_OTHER_UNIT_RATIO = 7
_NEAR_ZERO_EUR_PER_MWH = 2
_AROUND = timedelta(days=14)
_ENOUGH_TO_JUDGE = 20


def compare_with_stored(session: Session, rows: PriceIntervals, replace: bool) -> Iterator[str]:
    """Notes on how the two differ. Without `replace`, a day far from the stored one is an error."""
    # A provisional price never replaces a final one, and may itself be far from it.
    arriving = rows.series(rows.is_provisional == np.False_)
    if not len(arriving[0]):
        return
    since, until = span_of(arriving[0])
    around = since - _AROUND, until + _AROUND
    if rows.market == "imbalance":
        final = read_imbalance(session, *around, final=True)
        stored = [final.long, final.short]
    else:
        stored = [(read_early_prices if rows.early else read_prices)(session, *around)]
    both = pd.concat(map(_side_by_side, arriving, stored))
    if both.empty:
        yield from _another_level(arriving[0], stored[0])
    elif (changed := both[both.distance > _CENT]).size:
        if not replace:
            _refuse_far_days(both, rows.market)
        days, distance = count(changed.day.nunique(), "day"), changed.distance.mean()
        yield f"It changes stored prices of {days}, by {distance:.2f} EUR/MWh on average."
    if rows.early:
        coupled = _side_by_side(arriving[0], read_prices(session, since, until))
        if len(coupled) >= _ENOUGH_TO_JUDGE and coupled.distance.max() <= _CENT:
            yield "These equal the stored day-ahead prices, so a backfill would know the future."


def _side_by_side(new: PriceSeries, old: PriceSeries) -> pd.DataFrame:
    """A row for each new interval that the old ones cover, with both prices' sizes."""
    edges = np.union1d(new.start, new.end)
    old_prices: Floats = old.mean_between(edges)[np.searchsorted(edges, new.start)]
    columns = {
        "day": market_days(new.start.astype(float)),
        "start": new.start,
        "new": np.abs(new.eur_per_mwh),
        "old": np.abs(old_prices),
        "distance": np.abs(new.eur_per_mwh - old_prices),
    }
    return pd.DataFrame(columns).dropna()


def _refuse_far_days(both: pd.DataFrame, market: str) -> None:
    days = both.groupby("day").mean()
    is_far = days.distance > np.maximum(_FAR_EUR_PER_MWH, _FAR_SHARE * days.old)
    far = days[is_far | _is_other_unit(days.new.to_numpy(), days.old.to_numpy())]
    if far.empty:
        return
    new, old = far.new.mean(), far.old.mean()
    cause = (
        "They look like another unit or currency: check the header, or give --price-unit"
        if _is_other_unit(new, old)
        else "They may be of another zone, market or clock"
    )
    raise InputError(
        f"Its {market} prices for {name_days([market_day(from_seconds(s)) for s in far.start])} "
        f"are far from the stored ones: {far.distance.mean():.2f} EUR/MWh apart on average, with "
        f"a mean size of {new:.4g} against {old:.4g}. {cause}. If they are right, give --replace."
    )


def _another_level(new: PriceSeries, old: PriceSeries) -> Iterator[str]:
    if min(len(new), len(old)) >= _ENOUGH_TO_JUDGE:
        ours, theirs = (np.abs(series.eur_per_mwh).mean() for series in (new, old))
        if _is_other_unit(ours, theirs):
            yield (
                f"Its prices average {ours:.4g} EUR/MWh, and those around them {theirs:.4g}. "
                "If it is in another unit, import it again with --price-unit and --replace."
            )


def _is_other_unit(new: Floats | float, old: Floats | float) -> Bools:
    larger, smaller = np.maximum(new, old), np.minimum(new, old)
    return np.asarray(larger > np.maximum(_OTHER_UNIT_RATIO * smaller, _NEAR_ZERO_EUR_PER_MWH))
