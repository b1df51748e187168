import json
import random
from contextlib import closing
from datetime import UTC, date, datetime, timedelta

import pytest
from sqlalchemy import select, text
from sqlmodel import SQLModel

from aggregator.errors import InputError
from db.reporting.exports import Selection
from db.tables.fleet import ChargingSession
from db.tables.operations import Run
from db.upkeep.copying import copy_database
from db.upkeep.schema import open_database
from jobs.exports.job import export
from jobs.exports.tables import TABLES
from jobs.settlement.settle import settle
from tests.support.installations import installation_on, run_command
from tests.support.operations import TODAY, at, install, place_bid, rows, stock

WRITE_SESSION = "INSERT INTO sessions (vehicle_id, plug_in, plug_out, energy_kwh) VALUES "


def exports(database):
    installation = installation_on(database)
    return {name: b"".join(export(installation, name, Selection())) for name in TABLES}


def contents(database):
    with database.engine.connect() as connection:
        tables = SQLModel.metadata.tables.items()
        return {name: set(connection.execute(select(table))) for name, table in tables}


def fill_every_table(database):
    """Three rows each, made from the columns' types, so that a new table is covered by itself."""
    chance = random.Random(1)
    values = {
        int: lambda n: n,
        bool: lambda n: n % 2 == 0,
        float: lambda n: chance.uniform(-1e6, 1e6),
        str: lambda n: f'Zoë\'s "{n}",\n\\ %s :x',
        object: lambda n: f'JSON "{n}"',
        bytes: lambda n: b"\0" + chance.randbytes(20),
        date: lambda n: TODAY + timedelta(n),
        datetime: lambda n: datetime(2025, 10, 26, n, 30, 0, 123456, UTC),
    }
    with database.engine.begin() as connection:
        for table in SQLModel.metadata.sorted_tables:
            kinds = {c: getattr(c.type, "impl", c.type).python_type for c in table.c}
            made = [
                {c.name: None if n == 2 and c.nullable else values[kinds[c]](n) for c in kinds}
                for n in (1, 2, 3)
            ]
            connection.execute(table.insert(), made)


def test_every_value_of_every_table_goes_there_and_back(database, postgres, tmp_path):
    fill_every_table(database)
    there, back = postgres.new_url(migrated=False), f"sqlite:///{tmp_path}/back.db"
    assert copy_database(database, there) == dict.fromkeys(SQLModel.metadata.tables, 3)
    with closing(open_database(there)) as copy:
        assert contents(copy) == contents(database)
        copy_database(copy, back)
        with copy.writing() as session:
            session.add(run := Run(job="next", started_at=at("09:00"), seconds=0, outcome="done"))
        assert run.id == 4
    with closing(open_database(back)) as copy:
        assert contents(copy) == contents(database)


def test_every_export_is_identical_after_the_command_in_each_direction(
    postgres, tmp_path, monkeypatch
):
    there = postgres.new_url(migrated=False)
    with install(tmp_path) as installation:
        place_bid(stock(installation), TODAY - timedelta(2))
        with installation.database.engine.begin() as connection:
            connection.exec_driver_sql(
                WRITE_SESSION + "('b', '2026-03-08T10:00:00+02:00', '2026-03-08 11:00', 4), "
                "('C', '2026-03-08 10:00Z', '2026-03-08 11:00', 2), ('_a', '2026-03-10', '', '')"
            )
        settle(installation, at("06:00"))
        before = exports(installation.database)
    assert before["vehicle-months"].count(b"\n") > 4
    copied = json.loads(run_command(tmp_path, "db", "copy", there, "--json").stdout)
    assert copied["rows"]["bid_periods"] == 24
    monkeypatch.setenv("AGGREGATOR_DATABASE_URL", there)
    run_command(tmp_path, "db", "copy", "sqlite:///back.db")
    for url in (there, f"sqlite:///{tmp_path}/back.db"):
        with closing(open_database(url)) as copy:
            assert exports(copy) == before


def test_a_target_with_data_is_kept_unless_it_is_to_be_replaced(database, tmp_path):
    url = f"sqlite:///{tmp_path}/other.db"
    with closing(open_database(url, create=True)) as other:
        fill_every_table(other)
        before = contents(other)
        with pytest.raises(InputError, match=r"already holds data.*--replace"):
            copy_database(database, url)
        assert contents(other) == before
        copy_database(database, url, replace=True)
        assert contents(other) == contents(database)


def test_a_database_is_not_copied_over_itself(database, tmp_path):
    (tmp_path / "link.db").symlink_to(database.file)
    with pytest.raises(InputError, match="the database in use"):
        copy_database(database, f"sqlite:///{tmp_path}/link.db", replace=True)


def test_a_file_that_is_no_database_is_left_as_it_is(database, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("Not a database. " * 20)
    with pytest.raises(InputError, match="target cannot be opened: file is not a database"):
        copy_database(database, f"sqlite:///{notes}", replace=True)
    assert notes.read_text() == "Not a database. " * 20


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        ("('b', 'yesterday', NULL, NULL)", "id = 2 has an unreadable plug_in"),
        ("('b', '', NULL, NULL)", "id = 2 has an unreadable plug_in"),
        ("('b', '2026-03-08 10:00', NULL, 'n/a')", "id = 2 has an unreadable energy_kwh"),
        ("('a', '2026-03-08T11:00+01:00', NULL, NULL)", "repeat another's key: 1"),
    ],
)
def test_a_faulty_row_stops_the_copy_unless_it_is_skipped(database, tmp_path, faulty, message):
    with database.engine.begin() as connection:
        connection.execute(text(WRITE_SESSION + "('a', '2026-03-08 10:00', NULL, NULL)"))
        connection.exec_driver_sql(WRITE_SESSION + faulty)
    url = f"sqlite:///{tmp_path}/copy.db"
    with pytest.raises(InputError, match=f"{message}.*--skip-faulty"):
        copy_database(database, url)
    assert not list(tmp_path.glob("copy.db*"))
    copy_database(database, url, skip_faulty=True)
    with closing(open_database(url)) as copy:
        assert [row.id for row in rows(installation_on(copy), ChargingSession)] == [1]
