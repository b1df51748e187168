from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from aggregator.arrays import totals
from aggregator.fleet.changes import away
from aggregator.fleet.log import Sites, Visits
from aggregator.fleet.scaling import resized
from aggregator.fleet.screening import overlapping
from aggregator.synthetic.fleets import generate_fleet
from tests.support.fleets import calendar_of


@pytest.fixture
def log():
    """Ten vehicles at the first site and forty at the second. Vehicle 0 never charges at home."""
    log = generate_fleet(50, date(2026, 3, 1), date(2026, 3, 28), calendar_of(), habit="regular")
    own = log.sessions.take(log.sessions.vehicle == 0)
    visits = Visits(own.vehicle, own.plug_in, np.full(len(own), 2))
    home = (np.arange(50) >= 10).astype(np.int64)
    sites = Sites(np.array(["a", "b", "c"], dtype=object), np.full(3, np.inf), home, visits)
    return replace(log, sites=sites, declarations=away(np.arange(50)[::-1], 1e9, 2e9))


def by_site(log):
    return totals(log.sites.of(log.sessions), log.sessions.energy_kwh, 3)


def energy_at(log, site):
    own = log.sessions.take(log.sites.of(log.sessions) == site)
    return totals(own.vehicle, own.energy_kwh, len(log.fleet))


@pytest.mark.parametrize("vehicles", [20, 33, 56, 130])
def test_a_site_needs_energy_in_proportion_and_the_others_stay(log, vehicles):
    scaled = resized(log, energy_at(log, 1), vehicles)
    assert len(scaled.fleet) == len(scaled.declarations) == 10 + vehicles
    assert by_site(scaled)[1] == pytest.approx(by_site(log)[1] * vehicles / 40, rel=0.04)
    assert by_site(scaled)[[0, 2]] == pytest.approx(by_site(log)[[0, 2]])
    assert list(scaled.fleet.ids) == sorted(set(scaled.fleet.ids))
    assert not overlapping(scaled.sessions).any()


def test_an_added_vehicle_keeps_its_own_time_with_its_visits_and_declarations(log):
    scaled = resized(log, energy_at(log, 2), 2)
    real, added = (scaled.sessions.take(scaled.sessions.vehicle == row) for row in (0, 1))
    (shift,) = {*(added.plug_in - real.plug_in).round(), *(added.plug_out - real.plug_out).round()}
    assert 300 <= abs(shift) <= 2400
    assert scaled.declarations.start[:2].tolist() == [1e9, 1e9 + shift]
    assert by_site(scaled)[2] == pytest.approx(2 * by_site(log)[2])
