"""Copying every table into another database, of either engine."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import Column, Connection, DateTime, Float, String, Table, func, select, type_coerce
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError
from sqlalchemy.types import NullType
from sqlmodel import SQLModel

import db.tables  # noqa: F401
from aggregator.errors import InputError
from db.access.database import Database, parse_url, sqlite_file
from db.upkeep.schema import open_database

logger = logging.getLogger(__name__)

_BATCH_ROWS = 10_000
_REMEDY = "Nothing was copied. Correct that, or pass --skip-faulty to leave such rows behind."


def copy_database(
    source: Database, url: str, *, replace: bool = False, skip_faulty: bool = False
) -> dict[str, int]:
    """Copy one moment of `source` in one transaction, and return the rows copied by table."""
    file = sqlite_file(parse_url(url))
    is_new_file = file is not None and not file.exists()
    if parse_url(url) == source.url or _is_same_file(file, source.file):
        raise InputError("That is the database in use. Name the one to copy it to.")
    try:
        with closing(_open_target(url)) as target:
            return _copy_tables(source, target, replace, skip_faulty)
    except BaseException:
        if file and is_new_file:  # An empty database could be taken for the copy.
            file.unlink(missing_ok=True)
        raise


def _open_target(url: str) -> Database:
    try:
        return open_database(url, create=True)
    except DBAPIError as error:
        reason = str(error.orig).splitlines()[0].rstrip(".")
        raise InputError(f"The target cannot be opened: {reason}. Check its URL.") from None


def _is_same_file(one: Path | None, other: Path | None) -> bool:
    return bool(one and other and one.exists() and one.samefile(other))


def _copy_tables(
    source: Database, target: Database, replace: bool, skip_faulty: bool
) -> dict[str, int]:
    tables = SQLModel.metadata.sorted_tables
    snapshot = {} if source.file else {"isolation_level": "REPEATABLE READ"}
    with source.engine.connect() as reader, target.writing() as session:
        reader.execution_options(**snapshot)
        writer = session.connection()
        for table in reversed(tables):
            # `init` leaves its zone in `market`, and nothing else.
            if not replace and table.name != "market" and _count(writer, table):
                raise InputError(
                    f"The target already holds data ({table.name}). Name an empty database, or "
                    "pass --replace to delete all that it holds."
                )
            writer.execute(table.delete())
        return {table.name: _copy_table(reader, writer, table, skip_faulty) for table in tables}


def _copy_table(reader: Connection, writer: Connection, table: Table, skip_faulty: bool) -> int:
    is_sqlite = writer.dialect.name == "sqlite"
    # SQLite's unique keys take two spellings of one time for two times.
    insert = (sqlite if is_sqlite else postgresql).insert(table).on_conflict_do_nothing()
    for batch in _batches(reader, table, skip_faulty):
        if batch:
            writer.execute(insert, batch)
    copied = _count(writer, table)
    if left := _count(reader, table) - copied:
        if not skip_faulty:
            raise InputError(f"Rows of {table.name} repeat another's key: {left:,}. {_REMEDY}")
        logger.warning("Rows of %s that were left behind: %d.", table.name, left)
    if not is_sqlite and (key := table.autoincrement_column) is not None:
        sequence = func.pg_get_serial_sequence(table.name, key.name)
        writer.execute(select(func.setval(sequence, func.greatest(func.max(key), 1))))
    return copied


def _count(connection: Connection, table: Table) -> int:
    return connection.scalar(select(func.count()).select_from(table)) or 0


def _batches(reader: Connection, table: Table, skip_faulty: bool) -> Iterator[list[dict[str, Any]]]:
    """A back end can write anything into SQLite, so times, numbers and text are read raw."""
    checks = {c.name: check for c in table.c if (check := _check_of(c))}
    columns = [type_coerce(c, NullType).label(c.name) if c.name in checks else c for c in table.c]
    query = select(*columns).order_by(*table.primary_key).execution_options(yield_per=_BATCH_ROWS)
    for rows in reader.execute(query).mappings().partitions():
        batch = []
        for row in map(dict, rows):
            try:
                for name, check in checks.items():
                    row[name] = None if row[name] is None else check(row[name])
                    if row[name] is None and not table.c[name].nullable:
                        raise ValueError
            except (ValueError, TypeError, OverflowError):
                if not skip_faulty:
                    key = ", ".join(f"{c.name} = {row[c.name]!r}" for c in table.primary_key)
                    problem = f"In {table.name}, the row with {key} has an unreadable {name}."
                    raise InputError(f"{problem} {_REMEDY}") from None
            else:
                batch.append(row)
        yield batch


def _check_of(column: Column[Any]) -> Callable[[Any], Any] | None:
    stored_as = getattr(column.type, "impl", column.type)
    checks = ((DateTime, _time), (Float, _number), (String, _text))
    return next((check for kind, check in checks if isinstance(stored_as, kind)), None)


def _time(value: Any) -> datetime | None:
    if value == "":
        return None
    moment = value if isinstance(value, datetime) else datetime.fromisoformat(value)
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _number(value: Any) -> float | None:
    return None if value == "" else float(value)


def _text(value: Any) -> str:
    if not isinstance(value, str) or "\0" in value:  # PostgreSQL stores no NUL.
        raise ValueError
    return value
