"""Rounding a position to the exchange's lots."""

import numpy as np

from aggregator.arrays import Floats


def tradable_kw(feeder_kw: float, lot_kw: float | None) -> float:
    """As much of the feeder as whole lots can use."""
    return float(np.floor(feeder_kw / lot_kw + 1e-9) * lot_kw) if lot_kw else feeder_kw


def in_lots(position_kw: Floats, lot_kw: float, feeder_kw: float) -> Floats:
    """Whole lots within the feeder limit, with the day's energy kept to half a lot if it fits.

    Each period's remainder is carried to the next that trades the same way, so rounding never
    buys where nothing was planned. Purchases and sales are rounded apart.
    """
    most = np.round(tradable_kw(feeder_kw, lot_kw) / lot_kw)
    wanted = position_kw / lot_kw
    sold = _carried((-wanted).clip(0), most, round((-wanted).clip(0).sum()))
    bought = _carried(wanted.clip(0), most, round(wanted.sum() + sold.sum()))
    return (bought - sold) * lot_kw


def _carried(wanted: Floats, most: float, total: int) -> Floats:
    """`wanted` as whole lots of at most `most` a period, which sum to `total` if they can."""
    lots: Floats = np.diff(np.floor(np.cumsum(wanted) + 0.5), prepend=0).clip(0, most)
    # What the feeder cut off goes to the periods that were rounded down furthest.
    while (missing := max(total, 0) - lots.sum()) != 0:
        open_to_change = (lots < most) & (wanted > 1e-9) if missing > 0 else lots > 0
        if not open_to_change.any():
            break
        step = np.sign(missing)
        lots[np.where(open_to_change, (wanted - lots) * step, -np.inf).argmax()] += step
    return lots
