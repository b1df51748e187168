import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.fleet.log import Sessions
from aggregator.fleet.merging import merge_sessions, repeated_prices
from aggregator.fleet.screening import EARLIEST, overlapping

logs = st.dictionaries(
    st.tuples(st.integers(0, 1), st.integers(0, 12)), st.none() | st.integers(1, 6), max_size=10
)


def as_sessions(log):
    """From the length of each (vehicle, start), which is None for an open session."""
    rows = np.array([(*key, log[key]) for key in sorted(log)], dtype=float).reshape(-1, 3)
    start = EARLIEST + rows[:, 1]
    return Sessions(rows[:, 0].astype(np.int64), start, start + rows[:, 2], rows[:, 2])


def merged(stored, arriving, replace=False):
    merge = merge_sessions(as_sessions(stored), as_sessions(arriving), replace=replace)
    kept = {k: stored[k] for k, gone in zip(sorted(stored), merge.removed, strict=True) if not gone}
    new = {k: arriving[k] for k, yes in zip(sorted(arriving), merge.written, strict=True) if yes}
    assert not kept.keys() & new.keys()
    return kept | new


@settings(max_examples=200)
@given(logs)
def test_overlaps_are_dropped_as_a_walk_through_the_log_would_drop_them(log):
    busy_until, expected = {}, []
    for vehicle, start in sorted(log):
        expected.append(start < busy_until.get(vehicle, 0))
        if not expected[-1]:
            busy_until[vehicle] = start + (log[vehicle, start] or 0)
    assert overlapping(as_sessions(log)).tolist() == expected


@settings(max_examples=500)
@given(logs, logs, st.booleans())
def test_a_merge_leaves_no_overlap_and_repeating_it_changes_nothing(first, second, replace):
    stored = merged({}, first)
    after = merged(stored, second, replace)
    assert not overlapping(as_sessions(after)).any()
    assert merged(after, second, replace) == after
    if not replace:
        assert all(after.get(key) for key, length in stored.items() if length)


def test_an_hour_repeats_its_quarters_only_if_it_is_their_mean():
    start = np.array([0, 0, 900, 1800, 2700])
    minutes = np.array([60, 15, 15, 15, 15])
    repeats, disputed = repeated_prices(start, minutes, np.array([[2.5, 1, 2, 3, 4]]).T)
    assert (repeats.tolist(), disputed.any()) == ([True, False, False, False, False], False)
    repeats, disputed = repeated_prices(start, minutes, np.array([[2.6, 1, 2, 3, 4]]).T)
    assert (repeats.any(), disputed.all()) == (False, True)
