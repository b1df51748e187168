"""Bringing a database to this release's schema."""

import logging
import os
import threading
from contextlib import closing
from itertools import count
from pathlib import Path

from sqlalchemy import func, inspect, text
from sqlmodel import select

from aggregator.errors import AggregatorError, InputError
from db.access.database import Database
from db.tables.operations import MarketZone
from db.upkeep.backup import back_up

logger = logging.getLogger(__name__)

MIGRATIONS = Path(__file__).parents[1] / "migrations"
_MIGRATION_LOCK = 1  # `db.access.locks` uses checksums of names, which are never this small.
# Alembic keeps its connection in a global, so two threads would migrate each other's databases.
_ALEMBIC_IN_USE = threading.Lock()


def open_database(url: str, *, create: bool = False, zone: str | None = None) -> Database:
    """The database at `url`, migrated, and refused if it was made for another `zone`.

    A missing SQLite file may mean a lost disk, so only `create` makes one. An empty PostgreSQL
    database was made on purpose, and is set up on first use.
    """
    database = Database(url)
    try:
        _check_file(database.file, create)
        revision = _stored_revision(database)
        known = _known_revisions()
        if revision and revision not in known:
            raise AggregatorError(
                f"The database is newer than this program (schema {revision}, not {known[-1]}) "
                "and was left untouched. Upgrade ev-aggregator, or restore a backup."
            )
        if database.file:
            with closing(database.engine.raw_connection()) as connection:
                connection.cursor().execute("PRAGMA journal_mode = WAL").fetchall()
        if revision != known[-1]:
            _migrate(database, revision)
        if zone:
            _claim_zone(database, zone)
    except BaseException:
        database.close()
        raise
    return database


def _check_file(file: Path | None, create: bool) -> None:
    if file and not (file.exists() and file.stat().st_size):
        if not create:
            raise InputError(
                f"There is no database at {file}. Restore it, correct database_url, "
                "or run `aggregator init --zone ZONE` to create an empty one."
            )
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
        logger.info("Creating an empty database at %s.", file)
    elif file and not os.access(file, os.R_OK):
        raise InputError(f"This user cannot read {file}. Correct its owner or its mode.")


def _known_revisions() -> list[str]:
    """Read from the files' names, which spares every command the import of Alembic."""
    return sorted(file.name[:4] for file in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def _stored_revision(database: Database) -> str | None:
    with database.engine.connect() as connection:
        if not inspect(connection).has_table("alembic_version"):
            return None
        revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
        return revision


def _migrate(database: Database, revision: str | None) -> None:
    from alembic import command
    from alembic.config import Config

    if database.file and revision:
        names = (Path(f"{database.file}.schema-{revision}.{number}.backup") for number in count(1))
        backup = next(name for name in names if not name.exists())
        back_up(database, backup)
        logger.info("Migrating the database. A copy of it is in %s.", backup)
    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with database.engine.connect().execution_options(writes=True) as connection:
        if database.file:
            # A batch migration drops and rebuilds a table, which foreign keys would forbid.
            connection.connection.cursor().execute("PRAGMA foreign_keys = OFF")
        else:
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        # Without a transaction of ours, Alembic would commit SQLite's steps one by one.
        connection.execute(select(1))
        config.attributes["connection"] = connection
        with _ALEMBIC_IN_USE:
            command.upgrade(config, "head")
        connection.commit()
    database.engine.dispose()


def _claim_zone(database: Database, zone: str) -> None:
    with database.reading() as session:
        market = session.exec(select(MarketZone)).first()
    if market is None:
        with database.writing() as session:
            market = session.exec(select(MarketZone)).first() or session.merge(
                MarketZone(zone=zone)
            )
    if market.zone != zone:
        raise InputError(
            f"The database holds the prices and bids of {market.zone}, but zone is {zone}. "
            "Change zone back, or give the new zone a database of its own."
        )
