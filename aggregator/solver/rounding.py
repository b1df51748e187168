"""From a relaxation to a dispatch that vehicles can carry out."""

from dataclasses import replace

import numpy as np

from aggregator.arrays import Bools
from aggregator.model.battery import BatterySchedule, Flexibility
from aggregator.solver.problem import NOISE_KW


def two_way(dispatch: BatterySchedule) -> Bools:
    return np.minimum(dispatch.charge_kw, dispatch.discharge_kw) > NOISE_KW


def rounded(day: Flexibility, dispatch: BatterySchedule) -> BatterySchedule | None:
    """The same battery flows in one direction each, or None if HF's choice of periods is split."""
    counted = _counted(day, dispatch)
    hedged = day.hedging.uncertain & ~counted
    as_if_present = dispatch.charge_kw + dispatch.discharge_kw > NOISE_KW
    as_if_away = dispatch.hedge_kw + dispatch.driving_kwh > NOISE_KW
    if (hedged & as_if_present).any() or (counted & as_if_away).any():
        return None
    round_trip = day.charge_yield * day.fleet.efficiency[:, None]
    wasted_kw = np.minimum(dispatch.charge_kw, dispatch.discharge_kw / round_trip)
    return replace(
        dispatch,
        charge_kw=dispatch.charge_kw - wasted_kw,
        discharge_kw=(dispatch.discharge_kw - wasted_kw * round_trip).clip(0),
        counted=counted.astype(np.float64),
    )


def restricted(day: Flexibility, dispatch: BatterySchedule, *, everywhere: bool) -> Flexibility:
    """The day, with HF's counted periods and the directions fixed as `dispatch` leans.

    Directions are fixed where it goes both ways, or `everywhere`, after which any blend is real.
    """
    fixed = two_way(dispatch) | everywhere
    discharges = dispatch.discharge_kw > dispatch.charge_kw
    return replace(
        day,
        max_charge_kw=np.where(fixed & discharges, 0.0, day.max_charge_kw),
        max_discharge_kw=np.where(fixed & ~discharges, 0.0, day.max_discharge_kw),
        hedging=day.hedging.counting_on(_counted(day, dispatch)),
    )


def _counted(day: Flexibility, dispatch: BatterySchedule) -> Bools:
    """Each vehicle's k periods that are most like counted ones."""
    hedging = day.hedging
    if not hedging.countable.any():
        return hedging.countable
    moved_kw = dispatch.charge_kw + dispatch.discharge_kw
    presence = 1e-6 * dispatch.counted + moved_kw - dispatch.hedge_kw - 1e-3 * dispatch.driving_kwh
    order = np.argsort(np.where(hedging.countable, -presence, np.inf), axis=1, kind="stable")
    counted = np.zeros_like(hedging.countable)
    np.put_along_axis(counted, order, np.arange(day.periods) < hedging.counted_periods[:, None], 1)
    return counted
