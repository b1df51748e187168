"""Reading tables that a back end wrote."""

from datetime import UTC, datetime

import numpy as np
from sqlalchemy import text

from db.fleet.log import last_event, read_log
from tests.support.inputs import utc

SINCE, UNTIL = datetime(2024, 3, 10, tzinfo=UTC), datetime(2024, 3, 11, tzinfo=UTC)


def write(database, *rows, table="sessions (vehicle_id, plug_in, plug_out, energy_kwh)"):
    with database.engine.begin() as connection:
        for row in rows:
            connection.execute(text(f"INSERT INTO {table} VALUES ({row})".replace(":", r"\:")))


def read(database):
    with database.reading() as session:
        return read_log(session, SINCE, UNTIL)


def test_the_window_is_exact_however_times_are_written(any_database):
    write(
        any_database,
        "'ends at since', '2024-03-09T20:00:00Z', '2024-03-10T09:00:00+09:00', 1",
        "'ends inside', '2024-02-01 20:00:00+00', '2024-03-09T19:00:01-05:00', 1",
        "'starts inside', '2024-03-11T13:59:00+1400', '2024-03-11T20:00:00.5+14:00', 1",
        "'starts at until', '2024-03-10T16:00:00-08:00', NULL, NULL",
        "'open', '2024-02-01T00:00:00Z', NULL, 3",
        "'open too long', '2024-01-01T00:00:00Z', NULL, NULL",
    )
    log = read(any_database)
    assert list(log.fleet.ids) == ["ends inside", "open", "starts inside"]
    assert [utc(start) for start in log.sessions.plug_in] == [
        "2024-02-01 20:00",
        "2024-02-01 00:00",
        "2024-03-10 23:59",
    ]
    assert np.isnan(log.sessions.energy_kwh[1])
    with any_database.reading() as session:
        assert last_event(session, UNTIL) == UNTIL
        assert last_event(session, UNTIL.replace(day=10, hour=9)) == SINCE.replace(second=1)
        assert last_event(session, UNTIL.replace(year=2023)) is None


def test_a_start_that_no_range_of_days_would_find_is_warned_of(database, caplog):
    write(database, "'a', '21-03-2024 10:00', NULL, NULL", "'b', 1710000000, 1710003600, 5")
    assert not len(read(database).sessions)
    assert "2 row(s) of the sessions table are left out, such as one of 'a'" in caplog.text


def test_faulty_rows_are_left_out_with_a_warning(any_database, caplog):
    write(
        any_database,
        "'a', '1970-01-01T00:00:00Z', '1970-01-01T01:00:00Z', 1",
        "'a', '2023-01-01T00:00:00Z', '2023-01-01T01:00:00Z', -1",
        "'a', '2023-02-01T00:00:00Z', '2023-02-01T01:00:00Z', 1",
        "'a', '2024-03-10T01:00:00Z', '2024-03-10T05:00:00Z', 10",
        "'a', '2024-03-10T02:00:00Z', '2024-03-10T09:00:00Z', 20",
        "'a', '2024-03-10T06:00:00Z', '2024-03-10T07:00:00Z', 30",
        "'b', '2024-03-10T06:00:00Z', '2024-03-09T07:00:00Z', 1",
        "'c', '2024-03-10T06:00:00Z', '2024-03-10T07:00:00Z', 7800",
        "' ', '2024-03-10T06:00:00Z', '2024-03-10T07:00:00Z', 1",
    )
    write(
        any_database,
        "'a', -7, 60",
        "'d', 11, 60",
        table="vehicles (vehicle_id, charge_kw, max_kwh)",
    )
    columns = "declarations (vehicle_id, statement, start_utc, end_utc, declared_at)"
    span = "'2024-03-10T06:00:00Z', '2024-03-10T07:00:00Z', '2024-03-01T07:00:00Z'"
    write(any_database, f"'e', 'asleep', {span}", f"'f', 'away', {span}", table=columns)
    log = read(any_database)
    assert list(log.fleet.ids) == ["a", "d", "f"]
    assert log.sessions.energy_kwh.tolist() == [10, 30]
    assert log.declarations.vehicle.tolist() == [2]
    np.testing.assert_equal(log.fleet.max_kwh, [np.nan, 60, np.nan])
    assert (utc(log.first_seen[0]), log.first_seen[1]) == ("2023-02-01 00:00", np.inf)
    for cause in ("overlaps", "ends at or before", "more energy", "charge_kw", "statement"):
        assert cause in caplog.text


def test_sqlite_lets_text_into_any_column(database, caplog):
    write(
        database,
        "'a', '2024-03-10 01:00', '', ''",
        "'b', '2024-03-10 01:00', 'soon', 1",
        "'c', '2024-03-10 01:00', '2024-03-10 02:00', '1,5'",
        "'d', '2024-03-10 at noon', NULL, NULL",
        "7, '2024-03-10 01:00', '2024-03-10 02:00', '1.5'",
    )
    write(database, "'a', 'fast', 'never'", table="vehicles (vehicle_id, charge_kw, retired_at)")
    log = read(database)
    assert list(log.fleet.ids) == ["7", "a"]
    assert log.sessions.is_open.tolist() == [False, True]
    assert log.retired_at.tolist() == [np.inf, np.inf]
    assert "left out" in caplog.text
