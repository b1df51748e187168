"""The arithmetic of limits: steps, shares, and the order in which they may be sent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobs.dispatch.fitting import QUARTERS, Chargers, Connections, Steps, fall_back, fit
from jobs.dispatch.pacing import safe_to_send
from jobs.settings.chargers import ChargerSettings


def steps_of(charge_kw, **settings):
    return Steps.of(np.array(charge_kw, float), ChargerSettings(**settings))


def one_site(cars, limit_kw):
    return Connections(np.zeros(cars, int), np.array([limit_kw], float), np.inf)


def cars_of(number, **given):
    no = np.zeros(number, bool)
    usual = {"charges_now": no, "is_full": no, "is_waking": no, "is_paused": no}
    usual |= {"order": np.arange(number), "pauses_left": np.full(number, 9)}
    usual |= {"fixed_kw": np.full((number, QUARTERS), np.nan)}
    return Chargers(**usual | {name: np.array(value) for name, value in given.items()})


def fitted(wanted_kw, limit_kw=np.inf, **given):
    wanted_kw = np.array(wanted_kw, float).reshape(len(wanted_kw), -1)
    number = len(wanted_kw)
    cars, steps = cars_of(number, **given), steps_of([7.4] * number)
    return fit(wanted_kw, cars, steps, one_site(number, limit_kw)).round(3).squeeze().tolist()


def test_six_amperes_is_the_least_on_one_phase_and_on_three():
    steps = steps_of([3.7, 7.4, 11, 22], unit="A")
    assert steps.least_kw == pytest.approx([1.38, 1.38, 4.14, 4.14])
    assert steps.top_kw / steps.step_kw == pytest.approx([16, 32, 16, 32])
    assert steps_of([7.4, 11, 1.2]).least_kw == pytest.approx([1.4, 4.2, 1.2])


def test_a_small_wish_is_rounded_up_at_the_expense_of_the_least_urgent():
    assert fitted([0.5, 7.4, 2.1], 10) == [1.4, 7.4, 0]
    assert fitted([0.5, 7.4, 3.1], 11) == [1.4, 7.4, 2.2]


def test_charge_now_beats_urgency_but_not_the_site():
    assert fitted([7.4, 0, 0], 10, charges_now=[False, True, True]) == [0, 7.4, 2.6]


def test_a_car_that_has_just_come_or_has_had_its_pauses_is_slowed_and_not_paused():
    assert fitted([[0, 0]], is_waking=[True]) == [1.4, 0]
    assert fitted([[0, 7.4, 0, 0]], pauses_left=[1]) == [0, 7.4, 1.4, 1.4]


def test_a_full_car_is_free_or_gets_what_nobody_wants():
    assert fitted([0, 7.4], is_full=[True, False]) == [7.4, 7.4]
    assert fitted([0, 7.4], 10, is_full=[True, False]) == [1.4, 7.4]
    assert fitted([0, 7.4], 8, is_full=[True, False]) == [0, 7.4]


def test_discharge_makes_no_room_and_keeps_the_limit_itself():
    assert fitted([-7.4, -7.4, 7.4, 7.4], 10) == [-7.4, -2.6, 7.4, 2.6]


def test_what_follows_the_plan_is_freedom_a_share_or_turns():
    def after(cars, limit_kw):
        return fall_back(cars_of(cars).fixed_kw, steps_of([7.4] * cars), one_site(cars, limit_kw))

    assert np.isinf(after(2, 15)).all()
    assert after(3, 15) == pytest.approx(5)
    assert after(4, 3)[:, [0, 8, 16]].round(1).T.tolist() == [
        [1.5, 1.5, 0, 0],
        [0, 0, 1.5, 1.5],
        [1.5, 1.5, 0, 0],
    ]


@given(st.integers(0, 2**32), st.sampled_from("WA"))
def test_whatever_is_wished_every_limit_is_a_step_and_no_connection_is_exceeded(seed, unit):
    random = np.random.default_rng(seed)
    steps = steps_of(random.choice([3.7, 7.4, 11, 22], 12), unit=unit)
    feeder_kw = random.choice([np.inf, 25])
    connections = Connections(random.integers(3, size=12), random.uniform(2, 40, 3), feeder_kw)
    flags = {name: random.random(12) < 0.3 for name in ("charges_now", "is_full", "is_waking")}
    cars = cars_of(
        12, order=random.permutation(12), pauses_left=random.integers(2, size=12), **flags
    )
    planned_kw = fit(random.uniform(-5, 25, (12, 4)), cars, steps, connections)
    after_kw = np.minimum(fall_back(cars.fixed_kw, steps, connections), steps.top_kw[:, None])
    for column in np.hstack([planned_kw, after_kw]).T:
        assert (column <= steps.top_kw + 1e-9).all()
        assert ((column == 0) | (np.abs(column) >= steps.least_kw - 1e-9)).all()
        for load_kw in (column.clip(0), (-column).clip(0)):
            assert load_kw.sum() <= feeder_kw + 1e-6
            assert (np.bincount(connections.site, load_kw, 3) <= connections.limit_kw + 1e-6).all()
        if unit == "A":
            assert column / steps.step_kw == pytest.approx(np.round(column / steps.step_kw))


@given(st.integers(0, 2**32))
def test_any_plan_replaces_any_other_in_two_rounds_and_neither_exceeds_the_site(seed):
    random = np.random.default_rng(seed)
    ceiling_kw, wanted_kw = (10 * random.dirichlet(np.ones(5), 4).T for _ in range(2))
    for _ in range(2):
        due = (ceiling_kw != wanted_kw).any(axis=1)
        whole, cut = safe_to_send(
            wanted_kw, ceiling_kw, due, np.zeros(5, bool), np.arange(5), one_site(5, 10)
        )
        sent_kw = np.where(cut[:, None], np.minimum(wanted_kw, ceiling_kw), ceiling_kw)
        sent_kw[whole] = wanted_kw[whole]
        assert (np.maximum(sent_kw, ceiling_kw).sum(axis=0) <= 10.005).all()
        ceiling_kw = sent_kw
    assert ceiling_kw == pytest.approx(wanted_kw)
