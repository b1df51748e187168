"""The live path draws what the settlement replays. `tests.benchmarks.live_week` runs a week."""

import numpy as np

from tests.support.live_and_replayed import IDEAL, live_and_replayed
from tests.support.operations import TODAY, TOMORROW, at, spare_children


def test_from_the_afternoon_to_the_morning_cars_draw_as_replayed(database, monkeypatch):
    spare_children(monkeypatch)
    span = [TODAY, TOMORROW], at("15:00"), at("07:00", TOMORROW)
    live_kwh, replayed_kwh = live_and_replayed(database, 3, *span, **IDEAL)
    assert replayed_kwh[:, 36:].sum() > 0.3 * replayed_kwh.sum() > 0, "nothing waited for the night"
    assert np.abs(live_kwh - replayed_kwh).sum() / 2 < 0.02 * replayed_kwh.sum()
