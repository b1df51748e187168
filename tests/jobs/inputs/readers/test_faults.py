"""Logs in the layouts of real exports, held against the readings that came with them."""

import pytest

from aggregator.errors import InputError
from tests.support.inputs import Desk
from tests.support.shared import SHARED, needs_shared

pytestmark = needs_shared
# The zone, the number of sessions, their energy, the first plug-in in UTC, and a part of a note.
READINGS = {
    "utc-glued-header": ("NL", 3, 35, "2025-01-14 17:00", ""),
    "start-wh-taken-for-time": ("GB", 4, 25.002, "2025-01-14 18:00", ""),
    "evcc-restart-repeats-energy": ("DE_LU", 4, 35, "2026-02-14 16:00", "meter readings"),
    "local-time-with-z": ("DE_LU", 3, 30, "2026-06-14 18:00", "--ignore-offsets"),
    "unnamed-trailing-column": ("GB", 3, 30, "2025-07-14 17:00", ""),
    "shared-account-as-vehicle": ("GB", 4, 50, "2025-07-14 16:00", "no vehicle"),
    "start-plus-duration": ("NL", 3, 30, "2025-03-14 18:00", "understates the stay"),
    "iso-dates-swapped-at-source": ("GB", 5, 35, "2025-03-13 09:00", "look swapped"),
    "filler-rows-na": ("GB", 2, 20, "2025-01-14 18:00", ""),
}
FLAGS = [
    ("shared-account-as-vehicle", {"columns": {"vehicle_id": "Device"}}),
    ("start-plus-duration", {"columns": {"vehicle_id": "station_name"}}),
    ("local-time-with-z", {"timezone": "Europe/Berlin"}),
    *((name, {}) for name in READINGS if name != "local-time-with-z"),
]


def fault(name):
    return (SHARED / "faults" / f"{name}.csv").read_bytes()


@pytest.mark.parametrize(("name", "options"), FLAGS, ids=[name for name, _ in FLAGS])
def test_each_log_reads_as_it_should(database, tmp_path, name, options):
    zone, count, energy_kwh, first, note = READINGS[name]
    desk = Desk(database, tmp_path, zone=zone)
    result = desk.load("sessions", fault(name), **options)
    vehicles, starts, _, energies = zip(*desk.sessions(), strict=True)
    assert (result.rejected, len(starts), min(starts)) == (0, count, first)
    assert sum(energies) == pytest.approx(energy_kwh)
    assert note in " ".join(result.notes) or "Device" in str(options)
    assert name != "utc-glued-header" or set(vehicles) == {"card-1", "card-2"}


def test_a_log_with_no_id_is_refused_with_the_reason(desk):
    with pytest.raises(InputError, match="no vehicle or charger cannot be learned from"):
        desk.load("sessions", fault("no-id-column"))
