"""Importing a site's load, naming the site, and holding readings against its size."""

import numpy as np
import pytest

from aggregator.errors import InputError
from aggregator.network.quarters import Quarters
from db.books.site_load import site_readings
from jobs import api
from jobs.inputs.inbox import import_inbox
from tests.support.commands_in_process import command
from tests.support.inputs import HEADER, NOW, Desk

READINGS = "start_utc,minutes,energy_kwh\n"
LOAD = READINGS + "2024-03-04T18:00:00Z,60,8\n2024-03-04T19:00:00Z,15,-1\n"


def load(desk):
    with desk.database.reading() as session:
        quarters = Quarters(desk.installation.calendar, 1_709_575_200, 6)
        return np.ravel(site_readings(session, np.array(["north"], dtype=object), quarters))


def test_a_load_is_stored_apart_from_the_meter_and_comes_back_from_its_export(any_desk):
    desk, file = any_desk, any_desk.file(LOAD)
    assert "2 added" in command(desk, "import", "site-load", file, "--site", "north")
    assert api.table(desk.installation, "meter").empty
    np.testing.assert_equal(load(desk), [8, 8, 8, 8, -4, np.nan, 0, 0, 0, 0, 0, 0])
    whole = "import", "site-load", file, "--site", "north", "--includes-chargers"
    assert "2 updated" in command(desk, *whole)
    np.testing.assert_equal(load(desk), [8, 8, 8, 8, -4, np.nan, 1, 1, 1, 1, 1, 0])
    exported = desk.file(command(desk, "export", "site-load"))
    assert api.import_site_load(desk.installation, NOW, [exported])[0].unchanged == 2
    with pytest.raises(InputError, match="It holds site-load, not meter"):
        api.import_meter(desk.installation, NOW, [exported])


def test_the_inbox_tells_a_load_from_a_meter_by_its_name(database, tmp_path):
    desk = Desk(database, tmp_path, inbox={"quiet_seconds": 0})
    (folder := tmp_path / "inbox/site-load").mkdir(parents=True)
    (folder / "march.csv").write_text(LOAD)
    (folder / "mapping.toml").write_text('site = "north"')
    (taken,) = import_inbox(desk.installation, NOW)
    assert (taken.results[0].kind, load(desk)[0]) == ("site-load", 8)


def test_a_site_is_given_to_the_rows_that_name_none(desk):
    rows = "a,2024-03-04T18:00Z,2024-03-04T20:00Z,5,\nb,2024-03-04T18:00Z,2024-03-04T20:00Z,5,yard"
    result = desk.load("sessions", HEADER.replace("\n", ",site\n") + rows, site="north")
    assert api.table(desk.installation, "sessions")["site"].tolist() == ["north", "yard"]
    assert "--column site=none" in result.notes[0]
    with pytest.raises(InputError, match="--includes-chargers is for site-load"):
        desk.load("meter", LOAD, includes_chargers=True)


@pytest.mark.parametrize(
    ("kind", "site", "most_kw", "bound"),
    [
        ("site-load", "north", 200, "100 kW of the connection of site 'north'"),
        ("site-load", None, 260, "130 kW of the connection of the fleet"),
        ("meter", "north", 99, "33 kW of the chargers of site 'north'"),
        ("meter", "south", 60, "30 kW of the connection of site 'south'"),
        ("meter", None, 249, "83 kW of the chargers of the fleet"),
    ],
)
def test_energy_far_beyond_the_site_stops_the_import(desk, kind, site, most_kw, bound):
    desk.load("sites", "site,limit_kw\nnorth,100\nsouth,30\n")
    desk.load("vehicles", "vehicle_id,site,charge_kw\na,north,11\nb,north,\nc,south,50\n")
    row = READINGS + "2024-03-04T18:00:00Z,15,{}\n"
    with pytest.raises(InputError, match=f"{bound}: line 2 .* --trust-size"):
        desk.load(kind, row.format(most_kw / 4 + 1), site=site)
    assert desk.load(kind, row.format(most_kw / 4), site=site).added == 1
    assert desk.load(kind, row.format(9000), site=site, trust_size=True).updated == 1
