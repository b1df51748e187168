"""The nights with every kind of fault, over real sockets."""

from contextlib import closing

import pytest

from db.upkeep.schema import open_database
from tests.support.nights import Night
from tests.support.ocpp_nights import OcppNight
from tests.support.troubled_nights import troubled_depots, verdict


@pytest.mark.long
def test_no_site_is_overloaded_and_no_more_vans_are_wronged_than_by_wire(database, tmp_path):
    with closing(open_database(f"sqlite:///{tmp_path / 'wire.db'}", create=True)) as other:
        by_wire = verdict(Night(other, **troubled_depots(1, depots=2)).run())
    night = OcppNight(database, **troubled_depots(1, depots=2))
    night.world.first_seconds = 0  # With default profiles, not even a newcomer is excused.
    counts = verdict(night.run())
    assert counts["overloaded"] == counts["unannounced"] == 0
    assert counts["wronged"] <= by_wire["wronged"]
    logged_kwh = {row.vehicle_id: row.energy_kwh for row in night.wire.yard.sessions()}
    for van in (van for van in night.world.vans if van.need_kwh):
        assert logged_kwh[van.name] == pytest.approx(van.kwh, abs=0.001)
