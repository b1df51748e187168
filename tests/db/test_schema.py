import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect, text
from sqlalchemy.exc import DBAPIError
from sqlmodel import SQLModel

from aggregator.errors import AggregatorError, InputError
from db.upkeep import schema
from db.upkeep.health import ping
from db.upkeep.schema import open_database


def url_of(database):
    return database.url.render_as_string(hide_password=False)


def add_migration(monkeypatch, tmp_path, body):
    """Become a later release, whose one new migration runs `body`."""
    head = schema._known_revisions()[-1]
    folder = shutil.copytree(schema.MIGRATIONS, tmp_path / "migrations")
    (folder / "versions" / "9000_later.py").write_text(
        "import sqlalchemy as sa\nfrom alembic import op\n"
        f"revision, down_revision = '9000', '{head}'\ndef upgrade():\n    {body}\n"
    )
    monkeypatch.setattr(schema, "MIGRATIONS", folder)


def test_migrations_build_what_the_table_classes_say(any_database):
    with any_database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), SQLModel.metadata) == []


def test_a_missing_file_is_not_silently_replaced(tmp_path):
    with pytest.raises(InputError, match="aggregator init"):
        open_database(f"sqlite:///{tmp_path}/lost.db")
    assert not list(tmp_path.iterdir())


def test_an_empty_postgres_database_is_set_up_on_first_use(postgres):
    with closing(open_database(postgres.new_url(migrated=False))) as database:
        assert inspect(database.engine).has_table("bids")


def test_a_newer_database_is_refused_untouched(any_database):
    with any_database.engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    any_database.close()
    before = any_database.file and any_database.file.read_bytes()
    with pytest.raises(AggregatorError, match="newer than this program"):
        open_database(url_of(any_database), zone="NL")
    assert before == (any_database.file and any_database.file.read_bytes())
    with any_database.engine.connect() as connection:
        assert connection.scalar(text("SELECT count(*) FROM market")) == 0


def test_a_database_keeps_to_its_zone(any_database):
    open_database(url_of(any_database), zone="NL").close()
    open_database(url_of(any_database), zone="NL").close()
    with pytest.raises(InputError, match="of NL, but zone is BE"):
        open_database(url_of(any_database), zone="BE")


def test_sqlite_is_copied_before_it_is_migrated(database, tmp_path, monkeypatch):
    open_database(url_of(database), zone="NL").close()
    add_migration(monkeypatch, tmp_path, "op.drop_table('market')")
    with closing(open_database(url_of(database))) as migrated:
        assert not inspect(migrated.engine).has_table("market")
        with migrated.engine.connect() as connection:
            assert connection.scalar(text("PRAGMA foreign_keys")) == 1
    (backup,) = tmp_path.glob("*.backup")
    with closing(sqlite3.connect(backup)) as copy:
        assert copy.execute("SELECT zone FROM market").fetchall() == [("NL",)]


def test_a_migration_that_fails_changes_nothing(any_database, tmp_path, monkeypatch):
    add_migration(monkeypatch, tmp_path, "op.drop_table('market'); 1 / 0")
    with pytest.raises(ZeroDivisionError):
        open_database(url_of(any_database))
    assert inspect(any_database.engine).has_table("market")


@pytest.mark.parametrize(
    "url", ["fleet.db", "sqlite://", "mysql://me:hunter22@host/x", "postgresql://me:a@hunter22@h/x"]
)
def test_a_wrong_url_is_refused_without_being_quoted(url):
    with pytest.raises(InputError, match="database_url must look like") as refusal:
        open_database(url)
    assert "hunter22" not in str(refusal.value)


def test_a_lost_file_is_not_replaced_by_an_empty_one(tmp_path):
    file = tmp_path / "lost.db"
    database = open_database(f"sqlite:///{file}", create=True)
    database.close()
    file.unlink()
    with pytest.raises(DBAPIError, match="is gone"):
        ping(database)
    assert not file.exists()
    file.touch()
    with pytest.raises(InputError, match="no database"):
        open_database(f"sqlite:///{file}")


def test_threads_can_set_up_their_own_databases_at_once(tmp_path):
    def tables(number):
        with closing(open_database(f"sqlite:///{tmp_path}/{number}.db", create=True)) as database:
            return set(inspect(database.engine).get_table_names())

    with ThreadPoolExecutor(3) as pool:
        assert all(each >= set(SQLModel.metadata.tables) for each in pool.map(tables, range(3)))
