from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.calendar import days_between
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.fleet.usage import known_at
from aggregator.model.battery import Flexibility
from aggregator.model.terms import Terms
from aggregator.settlement.baselines import uncontrolled_load_kw
from aggregator.settlement.feasibility_problem import feasibility
from aggregator.solver import Market, Problem, Solver
from tests.support.fleets import RULES, calendar_of, fleet_of, log_of, seconds

MONDAY, TUESDAY = date(2025, 3, 3), date(2025, 3, 4)
SPRING = days_between(date(2025, 3, 27), date(2025, 4, 9))


def record_of(log, days=(MONDAY, TUESDAY), minutes=60):
    return LogSnapshot.of(log, calendar_of(minutes=minutes), days, np.inf, RULES)


def usage(log, day):
    record = record_of(log)
    return record.usage(record.calendar.delivery(day))


def random_log(seed):
    """Vehicles with nothing stated, and sessions from minutes to days long round a clock change."""
    random, sessions = np.random.default_rng(seed), []
    for vehicle in range(3):
        hours = np.cumsum(random.choice([0.2, 3, 11, 30], 8) * random.uniform(0.5, 1, 8))
        times = [
            np.datetime64("2025-03-28T03:00") + np.timedelta64(int(h * 60), "m") for h in hours
        ]
        for start, end in zip(times[::2], times[1::2], strict=True):
            length = (seconds(str(end)) - seconds(str(start))) / 3600
            if length > 0:
                sessions.append(
                    (vehicle, str(start), str(end), min(90, length * random.uniform(0, 12)))
                )
    unstated = dict.fromkeys(("charge_kw", "min_kwh", "max_kwh", "efficiency"), np.nan)
    return log_of(
        sessions, fleet=fleet_of(3, **unstated, discharge_kw=[0, 0, 5], wear_eur_per_kwh=0.01)
    )


def test_energy_falls_due_on_the_day_of_plug_out_as_far_as_the_charger_allows():
    log = log_of([(0, "2025-03-03 20:30", "2025-03-04 02:15", 30)], fleet=fleet_of(efficiency=0.9))
    monday, tuesday = usage(log, MONDAY), usage(log, TUESDAY)
    assert monday.plugged[0, 19:].tolist() == [0, 0.5, 1, 1, 1]
    assert tuesday.plugged[0, :4].tolist() == [1, 1, 0.25, 0]
    assert tuesday.driving_kwh[0, 2] == tuesday.driving_kwh.sum() == pytest.approx(22.5 * 0.9)
    assert monday.driving_kwh[0, 23] == monday.driving_kwh.sum() == pytest.approx(7.5 * 0.9)


@given(st.integers(0, 10**6), st.sampled_from([15, 60]))
def test_energy_is_conserved_across_days(seed, minutes):
    record = record_of(random_log(seed), (SPRING[0], SPRING[-1]), minutes)
    days = [record.calendar.delivery(day) for day in SPRING]
    logged_kwh = record.sessions.energy_kwh.sum()
    assert sum(record.usage(day).driving_kwh.sum() for day in days) == pytest.approx(
        0.95 * logged_kwh
    )
    uncontrolled_kwh = sum(uncontrolled_load_kw(record, day).sum() for day in days) * minutes / 60
    assert uncontrolled_kwh == pytest.approx(logged_kwh)


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_a_bid_with_perfect_foresight_settles_with_no_deviation(seed, offset):
    record = record_of(random_log(seed), (SPRING[0], SPRING[-1]))
    delivery = record.calendar.delivery(SPRING[0] + timedelta(offset))
    day = Flexibility.of(record.fleet, record.usage(delivery), 1.0)
    prices = np.random.default_rng(seed).uniform(-20, 200, delivery.periods)
    position_kw = (
        Solver().solve(Problem.certain(day, Market.exact(prices / 1000, np.inf), 2000)).position_kw
    )
    assert feasibility(day, position_kw, Terms(), Solver()).penalty_eur == pytest.approx(
        0, abs=1e-3
    )


def test_defaults_are_raised_to_what_the_log_proves_and_stated_values_stand():
    fleet = fleet_of(3, charge_kw=[np.nan, np.nan, 3], min_kwh=np.nan, max_kwh=[np.nan, np.nan, 8])
    sessions = [
        (v, "2025-03-03 10:00", "2025-03-03 13:00", kwh) for v, kwh in enumerate((66, 6, 6))
    ]
    completed = record_of(log_of(sessions, fleet=fleet)).fleet
    assert completed.charge_kw.tolist() == [22, 7.4, 3]
    assert completed.usable_kwh == pytest.approx([66, 41.1, 8])


def test_a_session_that_ends_later_is_open_and_one_that_never_ends_is_dropped():
    log = log_of(
        [
            (0, "2025-03-03 08:00", "2025-03-03 15:00", 9),
            (1, "2025-02-20 08:00", None, np.nan),
            (2, "2025-03-02 08:00", None, np.nan),
            (2, "2025-03-03 07:00", "2025-03-03 08:00", 4),
            (2, "2025-03-03 13:00", "2025-03-03 14:00", 5),
        ]
    )
    known = known_at(log.sessions, seconds("2025-03-03 12:00"), 72 * 3600)
    assert known.vehicle.tolist() == [0, 2]
    np.testing.assert_array_equal(known.energy_kwh, [np.nan, 4])
    assert known.is_open.tolist() == [True, False]
