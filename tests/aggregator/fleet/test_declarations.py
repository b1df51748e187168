"""Random declarations, held against an hour-by-hour reading of them and against silence."""

from datetime import timedelta

import numpy as np
import pytest

from aggregator.estimation.alike_days import AlikeDays
from aggregator.fleet.declarations import standing
from tests.support.fleets import DAY, evidence_of, log_of, nightly, seconds

NIGHTS = nightly(range(2), DAY - timedelta(15), DAY - timedelta(2), 30)


def random_log(seed, statements):
    random, said = np.random.default_rng(seed), []
    for statement in random.choice(statements, random.integers(1, 8)):
        start, end = (f"{DAY} {hour:02}:00" for hour in sorted(random.choice(24, 2, replace=False)))
        kwh = random.uniform(0, 60) if statement == "needs" else np.nan
        said.append((random.integers(2), str(statement), start, end, kwh))
    return log_of(NIGHTS, said)


@pytest.mark.parametrize("seed", range(30))
def test_in_each_hour_the_last_word_on_presence_stands_alone(seed):
    said = random_log(seed, ["away", "plugged"]).declarations
    stand = standing(said)
    for vehicle in range(2):
        for moment in seconds(f"{DAY} 00:30") + 3600 * np.arange(24):
            made, left = (
                each.statement[
                    (each.vehicle == vehicle) & (each.start < moment) & (moment < each.end)
                ]
                for each in (said, stand)
            )
            assert set(left) == set(made[-1:])


@pytest.mark.parametrize("seed", range(30))
def test_no_need_or_presence_makes_a_bid_expect_less_than_silence(seed):
    past = evidence_of(random_log(seed, ["needs", "plugged"]))
    record = past.record
    silent = AlikeDays.of(past, record.sessions, 3)
    told = silent.as_declared(record.declarations, record.fleet.charge_kw)
    before, after = (
        np.bincount(days.sessions.vehicle, days.mean_weight * days.sessions.energy_kwh)
        for days in (silent, told)
    )
    assert np.all(after > before - 1e-6)
    assert np.all(past.history(2).driving_kwh.sum(axis=2) > 30 - 1e-6)
