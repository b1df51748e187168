"""Consistent copies of a database that is in use."""

import os
import sqlite3
import subprocess
from contextlib import closing
from datetime import datetime
from pathlib import Path

from sqlalchemy import URL

from aggregator.errors import AggregatorError, InputError
from db.access.database import Database


def backup_name(database: Database, prefix: str, now: datetime) -> str:
    return f"{prefix}-{now:%Y%m%dT%H%M%SZ}.{'db' if database.file else 'dump'}"


def back_up(database: Database, target: Path) -> None:
    """Copy SQLite's file, or write PostgreSQL's archive. `target` appears whole or not at all."""
    if target.exists():
        raise InputError(f"{target} exists and is never overwritten. Name another file.")
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        partial.touch(0o600)
        if database.file:
            _copy_sqlite(database.file, partial)
        else:
            _dump_postgres(database.url, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _copy_sqlite(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as live, closing(sqlite3.connect(target)) as copy:
        live.backup(copy)


def _dump_postgres(url: URL, target: Path) -> None:
    # Every user of the machine can read a command line, so the password goes in the environment.
    password = url.password or url.query.get("password")
    query = url.difference_update_query(["password"]).query
    public = URL.create("postgresql", url.username, None, url.host, url.port, url.database, query)
    environment = os.environ | ({"PGPASSWORD": str(password)} if password else {})
    options = ["--format=custom", "--no-password", "--lock-wait-timeout=10min"]
    command = ["pg_dump", *options, f"--file={target}", str(public)]
    try:
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        raise AggregatorError("pg_dump is not installed. Install postgresql-client.") from None
    if done.returncode:
        raise AggregatorError(f"pg_dump failed: {' '.join(done.stderr.split())}")
