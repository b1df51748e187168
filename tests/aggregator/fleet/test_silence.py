"""Which silences are unusual, and what a bid learns in their place."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.calendar import days_between
from aggregator.estimation.robust import estimate
from aggregator.fleet.changes import FleetChange
from aggregator.fleet.log import Sites
from aggregator.fleet.screening import overlapping
from aggregator.methods.registry import METHODS, best_plan
from aggregator.synthetic import generate_fleet
from tests.support.fleets import DAY, brief_from, calendar_of, evidence_of, log_of, nightly, seconds

LONG_AGO, EVE = DAY - timedelta(weeks=8), DAY - timedelta(1)
PRICES = 50 + np.arange(24.0)


def ago(first, last=1):
    return set(days_between(DAY - timedelta(first), DAY - timedelta(last)))


def with_sites(log, home):
    names = np.array(["A", "B"], dtype=object)
    sites = replace(Sites.none(0), names=names, limit_kw=np.full(2, np.inf), home=np.array(home))
    return replace(log, sites=sites)


def stated(evidence, *changes):
    return replace(evidence, record=replace(evidence.record, changes=changes))


def ten_cars(skip):
    """Each takes 10 kWh a night. The last two, at site B, are not heard of on some days."""
    sessions = nightly(range(8), LONG_AGO, EVE) + nightly([8, 9], LONG_AGO, EVE, skip=skip)
    return evidence_of(with_sites(log_of(sessions), [0] * 8 + [1] * 2))


def bought_kwh(method, evidence):
    return best_plan(method, brief_from(evidence.adjusted(), PRICES)).position_kw.sum()


@cache
def usual_kwh(method):
    return bought_kwh(method, ten_cars(()))


def need_kwh(evidence):
    return estimate(evidence.adjusted().history(4)).driving_kwh.sum()


@pytest.mark.parametrize("method", METHODS)
def test_a_silent_site_is_unknown_and_not_absent(method):
    evidence = ten_cars(ago(16))
    (silence,) = evidence.attendance.silences
    assert (silence.site, silence.first, silence.ongoing) == ("B", DAY - timedelta(16), True)
    assert silence.share == pytest.approx(0.2)
    assert bought_kwh(method, evidence) == pytest.approx(usual_kwh(method), rel=0.02)


def test_a_gap_that_has_ended_is_filled_too():
    evidence = ten_cars(ago(9, 6))
    assert [(s.site, s.ongoing) for s in evidence.attendance.silences] == [("B", False)]
    assert estimate(evidence.history(4)).driving_kwh.sum() == 95 and need_kwh(evidence) == 100


def test_without_sites_a_third_of_the_vehicles_is_missed_but_new_ids_are_not():
    stay, go = nightly(range(12), LONG_AGO, EVE), nightly(range(12, 18), LONG_AGO, EVE, skip=ago(9))
    evidence = evidence_of(log_of(stay + go))
    (silence,) = evidence.attendance.silences
    assert list(np.flatnonzero(silence.vehicles)) == [*range(12, 18)] and silence.ongoing
    assert need_kwh(evidence) == 180
    renamed = nightly(range(18, 24), DAY - timedelta(9), EVE)
    assert evidence_of(log_of(stay + go + renamed)).attendance.silences == []


def test_vehicles_that_are_declared_away_or_retired_are_not_silent():
    sessions = nightly(range(12), LONG_AGO, EVE) + nightly(
        range(12, 18), LONG_AGO, EVE, skip=ago(9)
    )
    since = f"{DAY - timedelta(9)} 07:00"
    away = [(vehicle, "away", since, f"{DAY} 00:00", np.nan) for vehicle in range(12, 18)]
    retired = replace(log_of(sessions), retired_at=np.r_[[np.inf] * 12, [seconds(since)] * 6])
    for log in (log_of(sessions, away), retired):
        assert evidence_of(log).attendance.silences == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("scale", "site", "share"), [(1.5, None, 1.5), (0, None, 0), (0, "B", 0.8), (2, "B", 1.2)]
)
def test_a_stated_change_shapes_the_bid_of_every_method(method, scale, site, share):
    evidence = stated(ten_cars(()), FleetChange(DAY, DAY, scale, site))
    assert bought_kwh(method, evidence) == pytest.approx(
        share * usual_kwh(method), rel=0.02, abs=0.01
    )


@pytest.mark.parametrize("days_in", [0, 3, 7, 8, 9, 20])
def test_growth_is_not_counted_twice_once_the_new_cars_are_in_the_log(days_in):
    first = DAY - timedelta(days_in)
    sessions = nightly(range(4), LONG_AGO, EVE) + nightly([4, 5], first, EVE)
    evidence = stated(evidence_of(log_of(sessions)), FleetChange(first, None, 1.5))
    assert need_kwh(evidence) == pytest.approx(60, rel=0.02)


def test_a_closure_is_no_silence_and_is_not_learned_from():
    closed = ago(15, 5)
    whole = evidence_of(log_of(nightly(range(10), LONG_AGO, EVE, skip=closed)))
    for evidence, site in ((whole, None), (ten_cars(closed), "B")):
        evidence = stated(evidence, FleetChange(min(closed), max(closed), 0, site))
        assert evidence.attendance.silences == [] and need_kwh(evidence) == 100


def test_a_drivers_own_word_outranks_a_closure():
    said = [(0, "needs", f"{DAY} 01:00", f"{DAY} 07:00", 30)]
    evidence = evidence_of(log_of(nightly(range(4), LONG_AGO, EVE), said))
    assert bought_kwh("hf", stated(evidence, FleetChange(DAY, DAY, 0))) == pytest.approx(
        30, abs=0.1
    )


@given(st.integers(0, 99), st.integers(3, 30), st.integers(1, 20), st.booleans())
def test_filling_a_gap_keeps_the_log_sound_and_the_other_site_as_it_was(seed, since, days, spring):
    day, calendar = date(2026, 4, 8) if spring else DAY, calendar_of()
    log = generate_fleet(10, day - timedelta(weeks=8), day, calendar, habit="sparse", seed=seed)
    start, sessions = seconds(f"{day - timedelta(since)} 00:00"), log.sessions
    lost = (
        (sessions.vehicle >= 5)
        & (sessions.plug_in > start)
        & (sessions.plug_in < start + days * 86400)
    )
    logged = evidence_of(
        with_sites(replace(log, sessions=sessions.take(~lost)), [0] * 5 + [1] * 5), day
    )
    before, record = logged.record.sessions, logged.adjusted().record
    after = record.sessions
    assert (
        not overlapping(after).any()
        and np.fmax(after.plug_in, after.plug_out).max() <= record.moment
    )
    assert (record.sites.of(after) == (after.vehicle >= 5)).all()
    if all(silence.site != "A" for silence in logged.attendance.silences):
        assert np.array_equal(after.plug_in[after.vehicle < 5], before.plug_in[before.vehicle < 5])
