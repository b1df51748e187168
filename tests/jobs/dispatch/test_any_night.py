"""Every kind of fault mixed at random. `tests.benchmarks.nights` runs a thousand such nights."""

import pytest

from tests.support.nights import Night
from tests.support.troubled_nights import troubled_depots, verdict


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.long)])
def test_no_room_is_wasted_no_site_overloaded_and_no_shortage_unannounced(database, seed):
    counts = verdict(Night(database, **troubled_depots(seed, depots=12)).run())
    assert counts["short"] and counts["short"] < counts["nights"], "the nights are all alike"
    assert counts["overloaded"] == counts["unannounced"] == counts["wasteful"] == 0
