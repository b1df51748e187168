"""Needs learned from sessions that were cut short, held against the needs that were rationed."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from aggregator.estimation.robust import estimate
from aggregator.estimation.stays import Habits
from aggregator.fleet.needs import needed_kwh
from aggregator.methods.registry import best_plan
from tests.support.fleets import DAY, brief_from, evidence_of, fleet_of, log_of, nightly, seconds

VANS = 12


def depot(weeks, seed=0):
    """Vans that need 20 to 45 kWh a night, give or take a fifth."""
    log, random = log_of(nightly(range(VANS), DAY - timedelta(weeks=weeks), DAY)), rng(seed)
    usual_kwh = np.linspace(20, 45, VANS)[log.sessions.vehicle]
    energy_kwh = usual_kwh * random.lognormal(0, 0.2, len(usual_kwh))
    return replace(log, sessions=replace(log.sessions, energy_kwh=energy_kwh))


def rng(seed):
    return np.random.default_rng(seed)


def rationed(log, weeks, most_kwh):
    true = log.sessions
    is_tight = true.plug_in > seconds(f"{DAY - timedelta(weeks=weeks)} 00:00")
    got_kwh = np.where(is_tight, np.minimum(true.energy_kwh, most_kwh), true.energy_kwh)
    was_full = 1.0 * (got_kwh == true.energy_kwh)
    return replace(log, sessions=replace(true, energy_kwh=got_kwh, was_full=was_full))


def learned_kwh(log):
    """By each of those who learn needs."""
    past = evidence_of(log)
    record = past.record
    return [
        Habits.learned(record.fleet, record.sessions, record.calendar).mean_kwh(range(VANS)).sum(),
        estimate(past.history(4)).driving_kwh.sum(),
        best_plan("pooled", brief_from(past, 50 + np.arange(24))).position_kw.sum(),
        np.mean([record.need_kwh(day) for day in past.days[:14]]),
    ]


@pytest.mark.parametrize(
    ("tight_weeks", "least_kwh", "most_kwh"), [(4, 24, 24), (4, 3, 40), (12, 5, 15)]
)
def test_weeks_behind_a_tight_limit_change_no_learned_need(tight_weeks, least_kwh, most_kwh):
    log = depot(tight_weeks + 8)
    tight = rationed(log, tight_weeks, rng(1).uniform(least_kwh, most_kwh, len(log.sessions)))
    assert learned_kwh(tight) == pytest.approx(learned_kwh(log), rel=0.05)
    untold = replace(tight, sessions=replace(tight.sessions, was_full=np.empty(0)))
    assert np.all(np.divide(learned_kwh(untold), learned_kwh(log)) < 0.85)


def test_needs_that_rise_behind_a_limit_are_followed():
    log = depot(8)
    is_late = log.sessions.plug_in > seconds(f"{DAY - timedelta(weeks=6)} 00:00")
    energy_kwh = log.sessions.energy_kwh * np.where(is_late, 1.3, 1)
    log = replace(log, sessions=replace(log.sessions, energy_kwh=energy_kwh))
    assert learned_kwh(rationed(log, 6, 42)) == pytest.approx(learned_kwh(log), rel=0.07)


def test_cars_that_left_full_change_nothing():
    log = depot(5)
    assert learned_kwh(rationed(log, 5, np.inf)) == learned_kwh(log)


def test_what_a_session_needed_is_not_learned_from_later_ones():
    log = rationed(depot(5), 4, 24)
    is_later = log.sessions.plug_out > evidence_of(log).record.moment
    wild = replace(log.sessions, energy_kwh=np.where(is_later, 90, log.sessions.energy_kwh))
    assert learned_kwh(replace(log, sessions=wild)) == learned_kwh(log)


@pytest.mark.parametrize(("left", "battery_kwh", "kwh"), [(7, 100, 30), (7, 25, 25), (19, 100, 10)])
def test_a_need_is_no_more_than_the_charger_and_the_battery_could_take(left, battery_kwh, kwh):
    eve = DAY - timedelta(2)
    last = (0, f"{eve} 18:00", f"{eve + timedelta(left < 18)} {left:02}:00", 4)
    usual = nightly([0], DAY - timedelta(30), eve - timedelta(1), 30)
    log = log_of([*usual, last], fleet=fleet_of(max_kwh=battery_kwh))
    sessions = replace(log.sessions, was_full=1.0 * (log.sessions.energy_kwh == 30))
    record = evidence_of(replace(log, sessions=sessions)).record
    assert record.left_without_kwh(record.sessions)[-2:] == pytest.approx([0, kwh - 4], abs=0.2)


@pytest.mark.parametrize("seed", range(40))
def test_any_log_gives_needs_between_what_was_logged_and_what_was_possible(seed):
    random = rng(seed)
    sessions = depot(1).sessions
    sessions = sessions.take(random.random(len(sessions)) < random.choice([0.03, 1]))
    size = random.choice([0, 1e-3, 1, 1], len(sessions)) * random.choice([-5, 30, 30, 900])
    was_full = 1.0 * (random.random(len(sessions)) < random.choice([0, 0.1, 0.9]))
    sessions = replace(sessions, energy_kwh=size, was_full=was_full)
    most_kwh = random.uniform(0, 1000, len(sessions))
    kwh = needed_kwh(sessions, most_kwh)
    assert np.all((kwh >= size) & (kwh <= np.where(was_full, size, np.maximum(size, most_kwh))))
