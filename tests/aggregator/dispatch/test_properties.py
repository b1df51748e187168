"""What holds in any replay, across midnight and both clock changes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.fleet.usage import covered_share
from tests.support.replays import CALENDAR, STATED, random_range, replayed

SEEDS = st.integers(0, 10**6)


@settings(max_examples=25)
@given(SEEDS)
def test_every_load_keeps_to_its_stay_charger_need_battery_site_and_feeder(seed):
    given = random_range(seed)
    fleet, charge_kwh = given["log"].fleet, {}
    for day in replayed(**given):
        true, load_kw = day.delivered.true, day.outcome.replayed.load_kw
        sessions, own = true.sessions, fleet.take(true.sessions.vehicle)
        edges = day.delivered.day.start + 900 * np.arange(load_kw.shape[1] + 1)
        there = covered_share(sessions.plug_in, sessions.plug_out, edges)
        assert (load_kw <= there * own.charge_kw[:, None] + 1e-9).all()
        assert (load_kw >= -there * own.discharge_kw[:, None] - 1e-9).all()
        for kw in (load_kw.clip(0), (-load_kw).clip(0)):
            assert kw[true.site == 0].sum(axis=0).max(initial=0) <= 8 + 1e-9
            assert kw.sum(axis=0).max() <= given["feeder_kw"] + 1e-9
        # Each battery is followed from its loads alone. It would have been full with its need.
        for row, key in enumerate(zip(sessions.vehicle, sessions.plug_in, strict=True)):
            efficiency, kw = own.efficiency[row], load_kw[row]
            lacking_kwh = sessions.energy_kwh[row] - true.at_once_kwh(edges[0])[row]
            first_kwh = charge_kwh.get(key, 35 - efficiency * lacking_kwh)
            stored_kwh = first_kwh + np.where(kw > 0, kw * efficiency, kw / efficiency).cumsum() / 4
            assert 5 - 1e-6 <= stored_kwh.min() <= stored_kwh.max() <= 35 + 1e-6
            charge_kwh[key] = stored_kwh[-1]
            if sessions.plug_out[row] <= edges[-1]:
                left_kwh = (35 - stored_kwh[-1]) / efficiency
                assert day.outcome.left_behind_kwh[row] == pytest.approx(left_kwh, abs=1e-5)


@settings(max_examples=12)
@given(SEEDS)
def test_a_stated_need_is_met_where_no_limit_is_shared(seed):
    given = random_range(seed) | {"policy": STATED, "feeder_kw": np.inf}
    sites = replace(given["log"].sites, limit_kw=np.full(2, np.inf))
    days = replayed(**given | {"log": replace(given["log"], sites=sites)})
    assert sum(day.outcome.left_behind_kwh.sum() for day in days) == 0


@settings(max_examples=12)
@given(SEEDS, st.integers(1, 95))
def test_loads_before_a_moment_stay_the_same_when_all_that_follows_it_is_changed(seed, quarter):
    given, other = random_range(seed), np.random.default_rng(seed)
    given["policy"] = replace(given["policy"], assume="nothing")
    log, moment = given["log"], CALENDAR.delivery(given["first"]).edges[0] + 900 * quarter
    own = log.sessions
    # What a car has drawn by then, or reports of its battery, is not the future.
    is_open = (own.plug_out > moment) & (log.fleet.discharge_kw[own.vehicle] == 0)
    first = replayed(**given)[0]
    still_hungry = np.zeros(len(own), dtype=bool)
    touching = (own.plug_in < first.delivered.day.end) & (own.plug_out > first.delivered.day.start)
    had_kwh = (
        first.outcome.replayed.before_kwh
        + first.outcome.replayed.load_kw[:, :quarter].sum(axis=1) / 4
    )
    still_hungry[touching] = had_kwh < own.energy_kwh[touching] - 1e-6
    changed = replace(
        own,
        plug_out=np.where(
            own.plug_out > moment, moment + other.uniform(1, 9e4, len(own)), own.plug_out
        ),
        energy_kwh=own.energy_kwh + 7 * (is_open & still_hungry),
    ).take(own.plug_in < moment)
    is_published = moment > CALENDAR.gate(given["first"]).timestamp() + 25 * 3600
    prices = [
        row if index <= is_published else row[::-1] for index, row in enumerate(given["prices"])
    ]
    second = replayed(**given | {"log": replace(log, sessions=changed), "prices": prices[:2]})[0]
    assert second.load_kw[:, :quarter] == pytest.approx(first.load_kw[:, :quarter], abs=1e-9)
