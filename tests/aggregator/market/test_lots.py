import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from aggregator.market.lots import in_lots


@given(st.integers(0, 10**6), st.sampled_from([np.inf, 400.0]), st.sampled_from([0, -400]))
def test_lots_keep_the_days_energy_and_the_feeder_limit(seed, feeder_kw, lowest_kw):
    random = np.random.default_rng(seed)
    position_kw = random.uniform(lowest_kw, 400, 24) * (random.random(24) < 0.6)
    rounded_kw = in_lots(position_kw, 100, feeder_kw)
    assert not (rounded_kw % 100).any()
    assert abs(rounded_kw.sum() - position_kw.sum()) <= 50
    assert np.abs(rounded_kw).max() <= feeder_kw
    assert (rounded_kw * position_kw >= 0).all()
    assert not rounded_kw[position_kw == 0].any()


def test_lots_carry_their_remainder_and_make_up_for_the_feeder():
    assert in_lots(np.full(5, 40.0), 100, np.inf).tolist() == [0, 100, 0, 100, 0]
    assert in_lots(np.array([250.0, 250, 10]), 100, 250).tolist() == [200, 200, 100]
