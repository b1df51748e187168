"""Removing every trace of a vehicle."""

from contextlib import closing

from sqlalchemy import delete
from sqlmodel import Session, SQLModel, col

from db.database import Database
from db.erased import are_erased
from db.tables.fleet import RejectedRow

__all__ = ["are_erased", "erase_vehicle", "scrub"]


def erase_vehicle(session: Session, vehicle_id: str) -> dict[str, int]:
    """Delete its rows from every table that has a `vehicle_id`, and count them by table."""
    counts = {}
    for table in SQLModel.metadata.sorted_tables:
        if "vehicle_id" in table.columns:
            named = table.c.vehicle_id == vehicle_id
            if table.name == RejectedRow.__tablename__:
                # A row that could not be split has the id only somewhere in its text.
                mentioned = col(RejectedRow.content).contains(vehicle_id, autoescape=True)
                named |= table.c.vehicle_id.is_(None) & mentioned & (table.c.kind != "prices")
            counts[table.name] = session.connection().execute(delete(table).where(named)).rowcount
    return counts


def scrub(database: Database) -> None:
    """SQLite leaves deleted rows readable in its file and its log until both are rewritten."""
    if database.file is not None:
        with closing(database.engine.raw_connection()) as connection:
            connection.cursor().execute("VACUUM")
            connection.cursor().execute("PRAGMA wal_checkpoint(TRUNCATE)")
