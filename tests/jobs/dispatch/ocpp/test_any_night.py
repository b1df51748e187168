"""The nights with every kind of fault, over real sockets."""

import pytest

from tests.support.ocpp_nights import OcppNight
from tests.support.troubled_nights import troubled_depots, verdict


@pytest.mark.long
def test_no_room_is_wasted_no_site_overloaded_and_no_shortage_unannounced(database):
    night = OcppNight(database, **troubled_depots(1, depots=2))
    night.world.first_seconds = 0  # With default profiles, not even a newcomer is excused.
    counts = verdict(night.run())
    assert counts["overloaded"] == counts["unannounced"] == counts["wasteful"] == 0
    logged_kwh = {row.vehicle_id: row.energy_kwh for row in night.wire.yard.sessions()}
    for van in (van for van in night.world.vans if van.need_kwh):
        assert logged_kwh[van.name] == pytest.approx(van.kwh, abs=0.001)
