"""Opening the database, and its transactions."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError
from sqlmodel import Session

from aggregator.errors import InputError

_BUSY_SECONDS = 120
# libpq would otherwise wait many minutes for a server that has vanished.
_POSTGRES_TIMEOUTS = {"connect_timeout": "15", "keepalives_idle": "30", "tcp_user_timeout": "60000"}


def parse_url(text: str, name: str = "database_url") -> URL:
    """The URL of a SQLite file or a PostgreSQL database. Errors do not quote it."""
    wrong = InputError(
        f"{name} must look like sqlite:///aggregator.db or "
        "postgresql://USER:PASSWORD@HOST/NAME, with any @ in the password written as %40."
    )
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise wrong from None
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql") and "@" not in (url.host or ""):
        return url.set(drivername="postgresql+psycopg")
    if backend == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise wrong


def sqlite_file(url: URL) -> Path | None:
    return Path(url.database or "") if url.get_backend_name() == "sqlite" else None


class Database:
    """One installation's database. Open it with `db.upkeep.schema.open_database`."""

    def __init__(self, url: str) -> None:
        self.url = parse_url(url)
        self.engine = _sqlite_engine(self.url) if self.file else _postgres_engine(self.url)

    @property
    def file(self) -> Path | None:
        """The SQLite file, or None on PostgreSQL."""
        return sqlite_file(self.url)

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with Session(self.engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """One transaction: committed whole when the block ends, or not at all."""
        engine = self.engine.execution_options(writes=True)
        with Session(engine, expire_on_commit=False) as session, session.begin():
            yield session

    def close(self) -> None:
        self.engine.dispose()


def _postgres_engine(url: URL) -> Engine:
    patient = url.set(query={**_POSTGRES_TIMEOUTS, **url.query})
    try:
        # Each of the daemon's threads may hold a lock and a transaction at once.
        return create_engine(patient, pool_pre_ping=True, max_overflow=-1, hide_parameters=True)
    except ImportError:
        raise InputError(
            "PostgreSQL needs its driver. Install the extra: ev-aggregator[postgres]."
        ) from None


def _sqlite_engine(url: URL) -> Engine:
    engine = create_engine(url, connect_args={"timeout": _BUSY_SECONDS}, hide_parameters=True)
    event.listen(engine, "do_connect", _refuse_to_create)
    event.listen(engine, "connect", _configure_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    return engine


def _refuse_to_create(
    _dialect: object, _record: object, arguments: list[str], options: dict[str, Any]
) -> None:
    """If the file is lost, SQLite would start an empty one, and the fleet would be bid as zero."""
    if not (options.get("uri") or Path(arguments[0]).exists()):
        raise sqlite3.OperationalError(f"{arguments[0]} is gone")


def _configure_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None
    connection.execute("PRAGMA foreign_keys = ON")


def _begin_sqlite(connection: Connection) -> None:
    # A transaction that reads and then writes fails as busy under WAL unless it locks at once.
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
