"""Verifies a plan against the paper's constraints, sharing no code with the solver."""

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.errors import SolverError
from aggregator.estimation.robust import RobustParameters
from aggregator.fleet.usage import Usage
from aggregator.fleet.vehicles import Fleet
from aggregator.model.battery import BatterySchedule

_TOLERANCE = 1e-4


def check_position(position_kw: Floats, feeder_kw: float, load_kw: Floats | None = None) -> None:
    """Verify the feeder limit (1c) and, where a load is given, the power balance (1b)."""
    if not (np.isfinite(position_kw) & (np.abs(position_kw) <= feeder_kw + _TOLERANCE)).all():
        raise SolverError("The plan failed its check: the position exceeds the feeder limit.")
    if load_kw is not None and not np.allclose(position_kw, load_kw, rtol=1e-6, atol=_TOLERANCE):
        raise SolverError("The plan failed its check: the position is not the vehicles' sum.")


def check_day(
    fleet: Fleet, usage: Usage, dispatch: BatterySchedule, hours: float, *, averaged: bool = False
) -> None:
    """Verify that a dispatch lies in the set Φ(α, τ), which is (1d)–(1j).

    In DF's `averaged` day, α scales what reaches the battery and not the limit on c.
    """
    share = usage.plugged
    may_charge = (share > 0) if averaged else share
    served_kwh = usage.driving_kwh - dispatch.unmet_kwh
    _require(fleet, np.abs(dispatch.driving_kwh - served_kwh), "has driving unaccounted for")
    _require(fleet, np.abs(dispatch.hedge_kw), "hedges outside HF")
    _check_power(fleet, dispatch, may_charge, share)
    _check_battery(fleet, dispatch, hours, share if averaged else np.ones(1))


def check_robust(
    fleet: Fleet, bounds: RobustParameters, dispatch: BatterySchedule, hours: float
) -> None:
    """Verify HF's constraints on each vehicle, (6c)–(6i), solving both lower levels afresh.

    The solver has no rows for (6g) and (6h), because its other rows imply them.
    """
    efficiency = fleet.efficiency[:, None]
    optional = bounds.possible & ~bounds.sure
    # The vehicle is there in all its possible periods if K leaves no choice.
    no_choice = bounds.available_periods >= bounds.possible.sum(axis=1)
    present = bounds.sure | (optional & ((dispatch.counted > 0.5) | no_choice[:, None]))
    _require(fleet, np.abs(present.sum(axis=1) - bounds.available_periods), "is not there K times")
    _check_power(fleet, dispatch, present, present)
    hedge_limit_kw = fleet.charge_kw[:, None] * (optional & ~present)
    _require(fleet, dispatch.hedge_kw - hedge_limit_kw, "buys for a period it cannot be there")
    _check_battery(fleet, dispatch, hours, np.ones(1))

    may_leave = ~present
    may_leave[present.all(axis=1), -1] = True
    _require(fleet, dispatch.driving_kwh * ~may_leave, "drives while plugged in")
    served_kwh = bounds.driving_kwh - dispatch.unmet_kwh.sum(axis=1)
    _require(fleet, np.abs(dispatch.driving_kwh.sum(axis=1) - served_kwh), "does not drive ξ")

    bought_kwh = (dispatch.charge_kw + dispatch.hedge_kw) * efficiency * hours
    sold_kwh = dispatch.discharge_kw / efficiency * hours
    drained_kwh = _worst_case(bought_kwh - sold_kwh, bounds)
    _require(fleet, served_kwh - drained_kwh, "runs short in its worst case")
    exchange_kwh = bought_kwh + sold_kwh
    least_kwh = _worst_case(exchange_kwh, bounds)
    _require(fleet, (exchange_kwh * present).sum(axis=1) - least_kwh, "counts on a lucky day")


def _worst_case(energy_kwh: Floats, bounds: RobustParameters) -> Floats:
    """The optimum of a lower level, (7a)–(7d) or (8a)–(8d), found by sorting.

    It is the least Σ α · energy with α̲ ≤ α ≤ ᾱ and Σ α ≥ K.
    """
    optional = np.sort(np.where(bounds.possible & ~bounds.sure, energy_kwh, np.inf), axis=1)
    forced = bounds.available_periods - bounds.sure.sum(axis=1)
    taken = (np.arange(optional.shape[1]) < forced[:, None]) | (optional < 0)
    worst: Floats = energy_kwh.sum(axis=1, where=bounds.sure) + optional.sum(axis=1, where=taken)
    return worst


def _check_power(
    fleet: Fleet,
    dispatch: BatterySchedule,
    may_charge: Floats | Bools,
    may_discharge: Floats | Bools,
) -> None:
    for values in dispatch.arrays:
        _require(fleet, -values, "has a negative or undefined quantity")
    charge_kw, discharge_kw = dispatch.charge_kw, dispatch.discharge_kw
    _require(fleet, charge_kw - fleet.charge_kw[:, None] * may_charge, "charges beyond its limit")
    excess_kw = discharge_kw - fleet.discharge_kw[:, None] * may_discharge
    _require(fleet, excess_kw, "discharges beyond its limit")
    _require(fleet, np.minimum(charge_kw, discharge_kw), "charges and discharges at once")


def _check_battery(fleet: Fleet, dispatch: BatterySchedule, hours: float, reaching: Floats) -> None:
    efficiency = fleet.efficiency[:, None]
    inflow_kw = efficiency * reaching * dispatch.charge_kw - dispatch.discharge_kw / efficiency
    gained_kwh = np.cumsum(inflow_kw * hours - dispatch.driving_kwh, axis=1)
    _require(fleet, np.abs(gained_kwh[:, -1]), "does not end the day as it began")
    lowest_start = fleet.min_kwh - gained_kwh.min(axis=1)
    initial_kwh = np.where(np.isnan(fleet.initial_kwh), lowest_start, fleet.initial_kwh)
    _require(fleet, lowest_start - initial_kwh, "runs its battery too low")
    _require(fleet, initial_kwh + gained_kwh.max(axis=1) - fleet.max_kwh, "overfills its battery")


def _require(fleet: Fleet, excess: Floats, fault: str) -> None:
    broken = np.argwhere(~(excess <= _TOLERANCE))
    if len(broken):
        raise SolverError(
            f"The plan failed its check: vehicle {fleet.ids[broken[0, 0]]!r} {fault}."
        )
