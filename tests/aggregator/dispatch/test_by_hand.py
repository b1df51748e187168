"""The dispatcher on cases solved by hand. Cars take 10 kW, and energy costs 100 EUR/MWh."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from aggregator.model.terms import Policy
from tests.support.fleets import DAY, fleet_of, log_of, nightly, seconds
from tests.support.replays import STATED, at, priced, replayed, with_sites

HISTORY = nightly(range(3), DAY - timedelta(30), DAY - timedelta(2))
FALLING = 300 - 4 * np.arange(48.0).reshape(2, 24)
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


@pytest.mark.parametrize(("minutes", "first_kwh"), [(3, 0.5), (15, 2.5)])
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
    # It is met a quarter-hour early, by a car that might draw 8% less than is stated.
    assert drawn(replayed(replace(log, declarations=late), prices)) == {(0, 20): 5, (0, 21): 5}


def test_an_unknown_driver_waits_as_long_as_the_car_is_declared_to_stay():
    log = log_of(TONIGHT[:1], [(0, "plugged", at(0, 18), at(1, 7), None)], fleet_of(max_kwh=20))
    assert drawn(replayed(log, priced(2, {(1, 2): 10, (1, 3): 11}))) == {(1, 2): 10}


@pytest.mark.parametrize("need_kwh", [10, 25])
def test_ready_by_makes_sure_of_the_most_that_the_driver_has_needed(need_kwh):
    once = (0, at(-40, 18), at(-39, 7), 25)
    log = log_of(
        [once, *HISTORY, (0, at(0, 18), at(1, 7), need_kwh)], fleet=fleet_of(3, max_kwh=80)
    )
    kwh = drawn(replayed(replace(log, ready_by=np.full(3, 3600.0)), FALLING))
    # A whole battery would have had to begin at once.
    assert (
        min(kwh) >= (0, 21) and max(kwh) <= (1, 0) and sum(kwh.values()) == pytest.approx(need_kwh)
    )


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


@pytest.mark.parametrize(("limit_kw", "done_by"), [(np.inf, 23.75), (50, 23)])
def test_a_declared_need_is_met_early_and_behind_a_limit_an_hour_early(limit_kw, done_by):
    log = log_of([*HISTORY, (0, at(0, 18), at(1, 0), 30)], [(0, "needs", at(0, 18), at(1, 0), 30)])
    load_kw = replayed(with_sites(log, [0] * 3, [limit_kw]), FALLING)[0].load_kw[0]
    assert load_kw.sum() / 4 == pytest.approx(30)
    assert done_by - 0.5 <= (np.flatnonzero(load_kw)[-1] + 1) / 4 <= done_by


def tonight(*said, leaves=None, need_kwh=10):
    """A driver who usually takes 10 kWh, with every later hour cheaper."""
    log = log_of(
        [*HISTORY, (0, at(0, 18), leaves or at(1, 7), need_kwh)], [(0, *each) for each in said]
    )
    days = replayed(log, FALLING)
    return np.concatenate([day.load_kw[0] for day in days]).cumsum() / 4, left_behind(days)


def test_away_tomorrow_does_not_hide_away_tonight():
    away = [("away", at(0, 22), at(1, 3), None), ("away", at(1, 9), at(1, 17), None)]
    assert tonight(*away, leaves=at(0, 22))[1] == 0
    assert tonight(away[1], leaves=at(0, 22))[1] == 10


def test_a_declared_need_is_a_floor_under_the_habit():
    assert tonight(("needs", at(0, 18), at(1, 7), 3))[1] == 0


@pytest.mark.parametrize("order", [1, -1])
def test_each_of_several_deadlines_is_met(order):
    needs = [("needs", at(0, 18), at(0, 21), 15), ("needs", at(0, 18), at(1, 7), 35)]
    taken_kwh, left_kwh = tonight(*needs[::order], need_kwh=35)
    assert 15 <= taken_kwh[4 * 21 - 1] < 20 and left_kwh == 0


def test_a_need_whose_span_is_too_short_is_begun_before_it():
    taken_kwh, _ = tonight(("needs", at(0, 22), at(0, 23), 30), need_kwh=30)
    assert taken_kwh[4 * 23 - 1] == pytest.approx(30)


def test_an_overdue_need_stays_owed():
    taken_kwh, _ = tonight(("needs", at(0, 18), at(0, 19), 30), need_kwh=30)
    assert taken_kwh[4 * 21 - 1] == pytest.approx(30)


def test_tomorrow_nights_need_is_not_owed_tonight():
    later = ("needs", at(1, 18), at(1, 19), 200)
    assert (tonight(later)[0] == tonight()[0]).all()


def test_a_short_site_fills_promises_first_and_shares_the_rest_evenly():
    """Ten hours of 10 kW, for a declared 40 kWh and for two habits of 60."""
    past = [(v, came, left, 60) for v, came, left, _ in HISTORY]
    stays = [(vehicle, at(0, 21), at(1, 7), 60 if vehicle else 40) for vehicle in range(3)]
    log = log_of([*past, *stays], [(0, "needs", at(0, 21), at(1, 7), 40)], fleet_of(3, max_kwh=90))
    days = replayed(with_sites(log, [0] * 3, [10]), FALLING)
    promised, *others = sum(day.load_kw.sum(axis=1) for day in days) / 4
    assert promised == pytest.approx(40) and min(others) > 24 and sum(others) > 55
