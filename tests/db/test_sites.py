"""Sites, ready-by times and the energy so far, stored and read back."""

from datetime import timedelta

import numpy as np

from aggregator.fleet.log import NO_SITE, Sessions
from aggregator.fleet.merging import Fate
from db.books.touched_days import changes_by_day
from db.fleet.log import store_log
from db.fleet.session_rows import read_session_rows
from db.fleet.sessions import store_sessions
from tests.db.test_log import SINCE, UNTIL, read, write

SITED = "sessions (vehicle_id, plug_in, plug_out, energy_kwh, site)"


def write_sited_fleet(database):
    vehicles = "'a', 'depot', '7:30', 11", "'b', '', 'dawn', 22"
    write(database, *vehicles, table="vehicles (vehicle_id, site, ready_by, charge_kw)")
    write(database, "'depot', 50", "'yard', -1", table="sites")
    write(
        database,
        "'a', '2024-03-10T08:00:00Z', '2024-03-10T09:00:00Z', 1, 'yard'",
        "'a', '2024-03-10T01:00:00Z', '2024-03-10T02:00:00Z', 1, NULL",
        "'b', '2024-03-10T01:00:00Z', '2024-03-10T02:00:00Z', 1, ''",
        "'c', '2024-03-10T01:00:00Z', NULL, 4, 'depot'",
        table=SITED,
    )


def assert_sited(log):
    assert list(log.sites.names) == ["depot", "yard"]
    assert log.sites.limit_kw.tolist() == [50, np.inf]
    assert log.sites.of(log.sessions).tolist() == [0, 1, NO_SITE, 0]
    np.testing.assert_equal(log.ready_by, [27_000, np.nan, np.nan])
    np.testing.assert_equal(log.fleet.charge_kw, [11, 22, np.nan])
    np.testing.assert_equal(log.sessions.energy_kwh, [1, 1, 1, np.nan])


def test_a_session_s_site_overrides_its_vehicle_s(any_database, caplog):
    write_sited_fleet(any_database)
    assert_sited(log := read(any_database))
    assert "ready_by is not a time of day" in caplog.text
    assert "'yard' in the sites table" in caplog.text
    with any_database.engine.begin() as connection:
        for table in ("sessions", "vehicles", "sites"):
            connection.exec_driver_sql(f"DELETE FROM {table}")
    with any_database.writing() as session:
        store_log(session, log)
    assert_sited(read(any_database))


def test_an_open_session_follows_its_energy_and_keeps_its_site(any_database):
    def store(hours, energy_kwh, site=""):
        start = SINCE.timestamp()
        numbers = np.array([[start], [start + 3600 * hours], [energy_kwh]])
        names = np.array([["a"], [site]], dtype=object)
        with any_database.writing() as session:
            one = Sessions(np.zeros(1, np.int64), *numbers)
            (fate,) = store_sessions(session, names[0], one, sites=names[1]).fates
            rows = read_session_rows(session, SINCE - timedelta(1), UNTIL)
            changes = changes_by_day(session).total()
        return fate, rows.taken_kwh.item(), rows.site_names[rows.site].item(), changes

    assert store(np.nan, 2, "depot") == (Fate.ADDED, 2, "depot", 1)
    assert store(np.nan, 5) == (Fate.UPDATED, 5, "depot", 1)
    for no_news in (5, np.nan, 7800, -3):
        assert store(np.nan, no_news) == (Fate.UNCHANGED, 5, "depot", 1)
    assert store(4, 9) == (Fate.UPDATED, 9, "depot", 3)
    assert store(np.nan, 5) == (Fate.UNCHANGED, 9, "depot", 3)
    assert store(4, 9, "yard") == (Fate.UPDATED, 9, "yard", 4)


def test_only_a_vehicle_that_can_discharge_may_feed_back(any_database):
    write(any_database, "'a', 11", table="vehicles (vehicle_id, discharge_kw)")
    for day in ("2023-03-10", "2024-03-10"):
        write(any_database, *(f"'{v}', '{day}T01:00:00Z', '{day}T03:00:00Z', -8" for v in "ab"))
    log = read(any_database)
    assert (list(log.fleet.ids), log.sessions.energy_kwh.tolist()) == (["a"], [-8])
    assert log.first_seen[0] < SINCE.timestamp()
