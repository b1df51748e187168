"""Whole columns to and from the database, with instants as UTC seconds.

The database converts the times, which is many times faster than a `datetime` for each.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

import numpy as np
from sqlalchemy import (
    ColumnElement,
    DateTime,
    Executable,
    Float,
    Integer,
    Select,
    String,
    TableValuedAlias,
    column,
    func,
    literal_column,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement
from sqlmodel import Session

from aggregator.arrays import Floats

_BATCH_ROWS = 20_000
# SQLite compares times as text, and a back end may have written them with a "T" or an offset.
# A range widened by this much holds them all; the exact cut is then made on `Seconds`.
TEXT_MARGIN = timedelta(hours=39)


class Seconds(FunctionElement[float]):
    """A time column as whole UTC seconds: NULL where empty, and 0 where it cannot be read."""

    type = Float()
    inherit_cache = True


class Moment(FunctionElement[datetime]):
    """UTC seconds as a time column stores them."""

    type = DateTime()
    inherit_cache = True


class Flag(FunctionElement[int]):
    """A boolean column as 1 or 0, and NULL where it is empty or cannot be read."""

    type = Integer()
    inherit_cache = True


class Bytewise(FunctionElement[str]):
    """A text column to order by, which sorts alike whatever the server's language."""

    type = String()
    inherit_cache = True


@compiles(Bytewise)
def _bytewise(element: Bytewise, compiler: SQLCompiler, **options: Any) -> str:
    collation = "BINARY" if compiler.dialect.name == "sqlite" else '"C"'
    return f"{compiler.process(element.clauses, **options)} COLLATE {collation}"


@compiles(Flag)
def _flag(element: Flag, compiler: SQLCompiler, **options: Any) -> str:
    # SQLite keeps a back end's 'false' as text, which Python would take for true.
    flag = compiler.process(element.clauses, **options)
    text = f"lower(CAST({flag} AS TEXT))"
    return (
        f"CASE WHEN {flag} IS NULL THEN NULL WHEN {text} IN ('1', 't', 'true') THEN 1 "
        f"WHEN {text} IN ('0', 'f', 'false') THEN 0 END"
    )


@compiles(Seconds, "sqlite")
def _seconds_on_sqlite(element: Seconds, compiler: SQLCompiler, **options: Any) -> str:
    time = compiler.process(element.clauses, **options)
    # SQLite reads +02:00 but neither +02 nor +0200.
    spellings = (
        time,
        f"{time} || ':00'",
        f"substr({time}, 1, length({time}) - 2) || ':' || substr({time}, -2)",
    )
    readings = ", ".join(f"strftime('%s', {spelling})" for spelling in spellings)
    return f"CASE WHEN {time} <> '' THEN CAST(coalesce({readings}, 0) AS REAL) END"


@compiles(Seconds, "postgresql")
def _seconds_on_postgresql(element: Seconds, compiler: SQLCompiler, **options: Any) -> str:
    return f"floor(date_part('epoch', {compiler.process(element.clauses, **options)}))"


@compiles(Moment, "sqlite")
def _moment_on_sqlite(element: Moment, compiler: SQLCompiler, **options: Any) -> str:
    return f"(datetime({compiler.process(element.clauses, **options)}, 'unixepoch') || '.000000')"


@compiles(Moment, "postgresql")
def _moment_on_postgresql(element: Moment, compiler: SQLCompiler, **options: Any) -> str:
    return f"to_timestamp({compiler.process(element.clauses, **options)})"


def is_sqlite(session: Session) -> bool:
    return session.get_bind().dialect.name == "sqlite"


def is_empty(session: Session, time: Any) -> ColumnElement[bool]:
    """Whether a time column holds nothing. SQLite's own CSV import writes that as ''."""
    empty: ColumnElement[bool] = time.is_(None)
    return empty | (time == literal_column("''")) if is_sqlite(session) else empty


def listed(session: Session, names: Sequence[str]) -> TableValuedAlias:
    """Any number of strings as a table with the column `value`, in one parameter."""
    value = column("value", String)
    if is_sqlite(session):
        return func.json_each(json.dumps(list(names))).table_valued(value)
    array = func.json(func.concat(json.dumps(list(names))))
    return func.json_array_elements_text(array).table_valued(value)


def read_batches(session: Session, query: Select[*tuple[Any, ...]]) -> Iterator[list[Any]]:
    """The query's columns, some thousand rows at a time, and once even if there are none."""
    result = session.connection().execute(query.execution_options(yield_per=_BATCH_ROWS))
    yield [() for _ in query.selected_columns]
    for rows in result.partitions():
        yield list(zip(*rows, strict=True))


def read_numbers(session: Session, query: Select[*tuple[Any, ...]]) -> list[Floats]:
    batches = [[as_floats(values) for values in batch] for batch in read_batches(session, query)]
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]


def as_floats(values: Sequence[Any]) -> Floats:
    """NaN for NULL. SQLite lets a number column hold text, which becomes infinite here."""
    try:
        return np.array(values, dtype=np.float64)
    except ValueError:
        return np.array([_as_float(value) for value in values], dtype=np.float64)


def _as_float(value: Any) -> float:
    if value is None or value == "":
        return np.nan
    return value if isinstance(value, int | float) else np.inf


def execute_many(session: Session, statement: Executable, parameters: Mapping[str, Any]) -> None:
    """Run the statement once for each entry of the equally long arrays, with NULL for NaN."""
    lists = (_with_nulls(values) for values in parameters.values())
    rows = (dict(zip(parameters, row, strict=True)) for row in zip(*lists, strict=True))
    while batch := list(islice(rows, _BATCH_ROWS)):
        session.connection().execute(statement, batch)


def _with_nulls(values: Any) -> Any:
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, np.array(None))
    return values.tolist()
