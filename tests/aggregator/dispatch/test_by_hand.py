"""The dispatcher on cases solved by hand. Cars take 10 kW, and energy costs 100 EUR/MWh."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from aggregator.model.terms import Policy
from tests.support.fleets import DAY, fleet_of, log_of, nightly, seconds
from tests.support.replays import STATED, at, priced, replayed, with_sites

HISTORY = nightly(range(3), DAY - timedelta(30), DAY - timedelta(2))
TONIGHT = [(vehicle, at(0, 18), at(1, 7), 10) for vehicle in range(3)]


def drawn(days, vehicle=slice(None)):
    """kWh by day and hour, where there are any."""
    kwh = [np.atleast_2d(day.hourly_kw[vehicle]).sum(axis=0).round(3) for day in days]
    return {(d, h): x for d, hours in enumerate(kwh) for h, x in enumerate(hours.tolist()) if x}


def left_behind(days):
    return sum(day.outcome.left_behind_kwh.sum() for day in days)


def test_a_morning_stay_cannot_use_a_cheap_evening():
    log, bought = log_of([(0, at(0, 6), at(0, 9), 10)]), priced(1, {(0, 20): 10}, usual=0.0)
    days = replayed(log, priced(1, {(0, 7): 90, (0, 20): 5}), bought, STATED)
    assert drawn(days) == {(0, 7): 10}
    assert days[0].outcome.cost_eur == pytest.approx(0.05 + 0.25 + 1.2)


def test_an_overnight_stay_can_use_the_evening_before():
    days = replayed(log_of(TONIGHT[:1]), priced(2, {(0, 22): 10}), policy=STATED)
    assert drawn(days) == {(0, 22): 10}


@pytest.mark.parametrize(("spread", "wear"), [(30, 0.01), (5, 0.01), (30, 0.07), (5, 0.07)])
@pytest.mark.parametrize("policy", [STATED, Policy()])
def test_a_sale_that_is_worth_more_than_its_wear_is_delivered(spread, wear, policy):
    fleet = fleet_of(3, discharge_kw=10, wear_eur_per_kwh=wear)
    log = log_of([*HISTORY, (0, at(0, 18), at(1, 7), 0)], fleet=fleet)
    prices, positions = (
        priced(2, {(0, 19): 200, (0, 23): 95}),
        priced(2, {(0, 19): -10, (0, 23): 10}, 0.0),
    )
    days = replayed(log, prices, positions, policy, spread_eur_per_mwh=spread)
    assert drawn(days) == {(0, 19): -10, (0, 23): 10}
    assert days[0].outcome.cost_eur == pytest.approx(-2 + 0.95 + 10 * wear)


def test_a_sale_that_is_not_worth_its_wear_is_bought_back():
    log = log_of(
        [(0, at(0, 18), at(1, 7), 0)], fleet=fleet_of(discharge_kw=10, wear_eur_per_kwh=0.2)
    )
    assert not drawn(
        replayed(log, priced(2, {(0, 19): 200}), priced(2, {(0, 19): -10}, 0.0), STATED)
    )


@pytest.mark.parametrize("policy", [STATED, Policy(assume="departure"), Policy()])
def test_a_bought_hour_at_3000_is_not_consumed_by_cars_that_can_wait(policy):
    log = log_of([*HISTORY, *TONIGHT, (3, at(0, 18), at(0, 19), 4)])
    days = replayed(log, priced(2, {(0, 18): 3000}), priced(2, {(0, 18): 34}, 0.0), policy)
    assert drawn(days)[0, 18] == drawn(days, 3)[0, 18] == 4
    assert left_behind(days) == 0


def test_inside_the_spread_the_fleet_follows_its_position():
    prices, positions = priced(2, {(0, 21): 80}), priced(2, {(0, 20): 12, (0, 23): 18}, 0.0)
    prices[1] = 150
    assert drawn(replayed(log_of(TONIGHT), prices, positions, STATED)) == {(0, 20): 12, (0, 23): 18}


def test_known_drivers_wait_for_the_night_and_an_unknown_one_charges_at_once():
    log = log_of([*HISTORY, *TONIGHT, (3, at(0, 18), at(1, 7), 10)])
    days = replayed(log, priced(2, {(1, 2): 10, (1, 3): 12}))
    assert drawn(days) == {(0, 18): 10, (1, 2): 30}


@pytest.mark.parametrize(("minutes", "first_kwh"), [(3, 0.5), (15, 1.5)])
def test_a_car_charges_at_once_until_its_first_limit(minutes, first_kwh):
    log = log_of([(0, at(0, 18.1), at(1, 7), 10)])
    days = replayed(
        log, priced(2, {(1, 2): 10}), policy=replace(STATED, first_limit_minutes=minutes)
    )
    assert drawn(days) == {(0, 18): first_kwh, (1, 2): 10 - first_kwh}


def test_a_newcomer_with_no_time_to_spare_goes_on_charging():
    days = replayed(log_of([(0, at(0, 18.1), at(0, 19), 9)]), priced(1), policy=STATED)
    assert drawn(days) == {(0, 18): 9}


def test_a_driver_who_leaves_early_leaves_energy_behind_and_that_is_no_saving():
    log = log_of([*HISTORY, (0, at(0, 18), at(0, 21), 10)])
    days = replayed(log, priced(2, {(1, 2): 10}))
    assert (left_behind(days), days[0].outcome.cost_eur) == pytest.approx((10, 1.3))
    careful = replayed(log, priced(2, {(1, 2): 10}), policy=Policy(steering=False))
    assert drawn(careful) == {(0, 18): 10}


def test_a_declared_need_is_met_and_counts_only_once_it_is_declared():
    need = [(0, "needs", at(0, 18), at(0, 22), 10)]
    log = log_of([*HISTORY, (0, at(0, 18), at(0, 22), 10)], need)
    prices = priced(2, {(0, 19): 90, (0, 21): 95, (1, 2): 10})
    assert drawn(replayed(log, prices)) == {(0, 19): 10}
    late = replace(log.declarations, declared_at=np.array([seconds(at(0, 20))]))
    assert drawn(replayed(replace(log, declarations=late), prices)) == {(0, 21): 10}


def test_an_unknown_driver_waits_as_long_as_the_car_is_declared_to_stay():
    log = log_of(TONIGHT[:1], [(0, "plugged", at(0, 18), at(1, 7), None)], fleet_of(max_kwh=20))
    assert drawn(replayed(log, priced(2, {(1, 2): 10, (1, 3): 11}))) == {(1, 2): 10}


def test_a_car_is_full_by_its_ready_by_even_if_it_takes_far_more_than_ever():
    log = log_of([*HISTORY, (0, at(0, 18), at(1, 7), 40)], fleet=fleet_of(3, max_kwh=40))
    prices = priced(2, {(1, 0): 50, (1, 2): 10, (1, 3): 10})
    days = replayed(replace(log, ready_by=np.full(3, 3600.0)), prices)
    kwh = drawn(days)
    assert (sum(kwh.values()), max(kwh), kwh[1, 0]) == (40, (1, 0), 10)


@pytest.mark.parametrize("is_feeder", [True, False])
def test_cars_that_share_a_limit_do_not_all_wait_for_the_last_cheap_hour(is_feeder):
    log, terms = log_of(TONIGHT), {"feeder_kw": 10} if is_feeder else {}
    log = log if is_feeder else with_sites(log, [0, 0, 0], [10])
    prices = priced(2, {(1, 4): 30, (1, 5): 20, (1, 6): 10})
    days = replayed(log, prices, policy=STATED, **terms)
    assert drawn(days) == {(1, 4): 10, (1, 5): 10, (1, 6): 10}


def test_a_scarce_site_goes_to_the_car_that_has_to_leave_first():
    log = log_of([(0, at(0, 8), at(0, 12), 20), (1, at(0, 8), at(0, 10), 20)])
    days = replayed(with_sites(log, [0, 0], [10]), priced(1), policy=STATED)
    assert drawn(days, 1) == {(0, 8): 10, (0, 9): 10}
    assert left_behind(days) == 0


def test_behind_a_sites_limit_a_declared_need_is_met_an_hour_early():
    log = log_of([(0, at(0, 8), at(0, 12), 10)], [(0, "needs", at(0, 8), at(0, 12), 10)])
    prices = priced(1, {(0, 10): 20, (0, 11): 10})
    assert drawn(replayed(log, prices)) == {(0, 11): 10}
    assert drawn(replayed(with_sites(log, [0], [50]), prices)) == {(0, 10): 10}
