"""The checker accepts a right plan and names each way of spoiling it."""

from dataclasses import replace

import numpy as np
import pytest

from aggregator.errors import SolverError
from aggregator.estimation.robust import RobustParameters
from aggregator.fleet.usage import Usage
from aggregator.methods.checker import check_day, check_position, check_robust
from aggregator.model.battery import BatterySchedule
from tests.support.fleets import fleet_of

FLEET = fleet_of(discharge_kw=5, max_kwh=20)
# One sure period, two of three uncertain ones, then away.
BOUNDS = RobustParameters(
    np.array([[1, 0, 0, 0, 0]], bool),
    np.array([[1, 1, 1, 1, 0]], bool),
    np.array([3]),
    np.array([12.0]),
)
RIGHT = {
    "charge_kw": [4, 4, 4, 0, 0],
    "hedge_kw": [0, 0, 0, 4, 0],
    "driving_kwh": [0, 0, 0, 0, 12],
    "counted": [0, 1, 1, 0, 0],
}


def dispatch(**rows):
    return replace(
        BatterySchedule.zeros(1, 5), **{k: np.array([v], float) for k, v in rows.items()}
    )


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"hedge_kw": [0, 0, 0, 3, 0]}, "runs short in its worst case"),
        ({"hedge_kw": [0, 0, 0, 4, 1]}, "cannot be there"),
        ({"counted": [0, 1, 1, 1, 0]}, "K times"),
        ({"charge_kw": [12, 0, 0, 0, 0]}, "beyond its limit"),
        ({"charge_kw": [5, 4, 4, 0, 0], "discharge_kw": [1, 0, 0, 0, 0]}, "at once"),
        ({"charge_kw": [5, 4, 4, 0, 0]}, "as it began"),
        ({"driving_kwh": [0, 0, 12, 0, 0]}, "while plugged in"),
        ({"charge_kw": [3, 4, 4, 0, 0], "driving_kwh": [0, 0, 0, 0, 11]}, "does not drive"),
        ({"hedge_kw": [0, 0, 0, np.nan, 0]}, "undefined"),
        (
            {
                "charge_kw": [10, 0, 4, 0, 0],
                "discharge_kw": [0, 2, 0, 0, 0],
                "hedge_kw": [0, 0, 0, 1, 0],
            },
            "worst case",
        ),
    ],
)
def test_a_spoilt_robust_plan_is_refused(changes, fault):
    check_robust(FLEET, BOUNDS, dispatch(**RIGHT), 1.0)
    with pytest.raises(SolverError, match=f"car00.*{fault}"):
        check_robust(FLEET, BOUNDS, dispatch(**{**RIGHT, **changes}), 1.0)


def test_a_sale_that_the_second_worst_case_would_cancel_is_refused():
    bounds = replace(BOUNDS, driving_kwh=np.array([5.0]))
    plan = dispatch(
        charge_kw=[10, 0, 0, 0, 0],
        discharge_kw=[0, 5, 0, 0, 0],
        driving_kwh=[0, 0, 0, 0, 5],
        counted=[0, 1, 1, 0, 0],
    )
    with pytest.raises(SolverError, match="lucky day"):
        check_robust(FLEET, bounds, plan, 1.0)


def test_the_batterys_bounds_and_start_are_checked():
    usage = Usage(np.array([[0, 1, 1, 0, 0.0]]), np.array([[16, 0, 0, 0, 0.0]]))
    plan = dispatch(charge_kw=[0, 8, 8, 0, 0], driving_kwh=usage.driving_kwh[0])
    check_day(FLEET, usage, plan, 1.0)
    with pytest.raises(SolverError, match="overfills"):
        check_day(fleet_of(max_kwh=15), usage, plan, 1.0)
    with pytest.raises(SolverError, match="too low"):
        check_day(fleet_of(initial_kwh=10), usage, plan, 1.0)


def test_the_position_is_checked_against_the_feeder_and_the_vehicles():
    with pytest.raises(SolverError, match="feeder"):
        check_position(np.array([3.0, -6.0]), 5)
    with pytest.raises(SolverError, match="sum"):
        check_position(np.array([3.0]), 5, np.array([2.0]))
