"""The hard limits on what a live bid buys and sells."""

import numpy as np

from aggregator.arrays import Floats
from aggregator.market.lots import tradable_kw
from db.access.records import DayRecord
from jobs.settings import Settings


def within_limits(record: DayRecord, settings: Settings) -> tuple[DayRecord, str | None]:
    """The bid, cut down to the `[guards]` limits, and a sentence on those that it broke."""
    position_kw = np.asarray(record.periods["power_kw"], dtype=np.float64)
    hours, lot_kw, broken = record.fields["minutes"] / 60, settings.orders.lot_kw, []
    sides = {"buy": position_kw.clip(0), "sell": (-position_kw).clip(0)}
    for side, power_kw in sides.items():
        most_kw, most_kwh = (getattr(settings.guards, f"max_{side}_{u}") for u in ("kw", "kwh"))
        if most_kw is not None and power_kw.max() > most_kw + 1e-6:
            broken.append(f"{power_kw.max():,.0f} kW to guards.max_{side}_kw = {most_kw:g}")
            power_kw[:] = power_kw.clip(max=tradable_kw(most_kw, lot_kw))
        if most_kwh is not None and (kwh := power_kw.sum() * hours) > most_kwh + 1e-6:
            broken.append(f"{kwh:,.0f} kWh to guards.max_{side}_kwh = {most_kwh:g}")
            power_kw[:] = _rounded_down(power_kw * most_kwh / kwh, lot_kw)
    if not broken:
        return record, None
    periods = {**record.periods, "power_kw": sides["buy"] - sides["sell"]}
    remedy = "`aggregator bid --ignore-limits` sends all of it."
    cut = DayRecord(record.fields, periods, record.vehicles)
    return cut, f"It was cut from {', and from '.join(broken)}; {remedy}"


def _rounded_down(power_kw: Floats, lot_kw: float | None) -> Floats:
    """In whole lots that add up to no more. Each period's remainder is carried to the next."""
    if lot_kw is None:
        return power_kw
    lots: Floats = np.diff(np.floor(power_kw.cumsum() / lot_kw + 1e-9), prepend=0)
    return lots * lot_kw
