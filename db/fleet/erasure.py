"""Removing every trace of a vehicle."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing

from sqlalchemy import bindparam, delete, select, update
from sqlmodel import Session, SQLModel, col

from aggregator.fleet.cards import card_of
from db.access.database import Database
from db.tables.fleet import ChargingSession, RejectedRow
from db.tables.operations import Mail
from db.tables.steering import OcpiSession

# In any table, columns with these names hold sentences, which may name a vehicle.
PROSE = {"detail", "doubt", "error", "note", "reason", "subject", "text"}
_KINDS_WITH_VEHICLES = ("vehicles", "sessions", "declarations")


def erase_vehicle(session: Session, vehicle_id: str) -> dict[str, int]:
    """Delete and count by table the rows of the vehicle, and of other cars on its card."""
    execute = session.connection().execute
    name = col(ChargingSession.vehicle_id)
    alike = select(name).distinct().where(name.startswith(f"{vehicle_id} (", autoescape=True))
    further_cars = [each for each in execute(alike).scalars() if card_of(each) == vehicle_id]
    ids = [vehicle_id, *further_cars]
    records = select(col(ChargingSession.record_id)).where(name.in_(ids))
    execute(delete(OcpiSession).where(col(OcpiSession.record_id).in_(records)))
    return {
        table.name: execute(delete(table).where(table.c.vehicle_id.in_(ids))).rowcount
        for table in reversed(SQLModel.metadata.sorted_tables)
        if "vehicle_id" in table.columns
    }


def erase_rejects(session: Session, is_theirs: Callable[[str, str], bool]) -> int:
    """Delete and count the rejected rows that `is_theirs` picks by their text and vehicle id."""
    key = col(RejectedRow.id)
    query = select(key, col(RejectedRow.content), col(RejectedRow.vehicle_id))
    rows = session.connection().execute(
        query.where(col(RejectedRow.kind).in_(_KINDS_WITH_VEHICLES))
    )
    theirs = [{"row": row} for row, content, name in rows if is_theirs(content, name or "")]
    if theirs:
        session.connection().execute(delete(RejectedRow).where(key == bindparam("row")), theirs)
    return len(theirs)


def rewrite_prose(session: Session, rewrite: Callable[[str], str]) -> Counter[str]:
    """Pass every stored sentence through `rewrite`, and count those that change by table."""
    connection, counts = session.connection(), Counter[str]()
    for table in SQLModel.metadata.sorted_tables:
        for column in (table.c[name] for name in PROSE.intersection(table.c.keys())):
            for text in connection.scalars(select(column).where(column != "").distinct()).all():
                if (rest := rewrite(text)) != text:
                    change = update(table).where(column == text).values({column: rest})
                    counts[table.name] += connection.execute(change).rowcount
    return counts


def rewrite_mail(session: Session, rewrite: Callable[[bytes], bytes]) -> Counter[str]:
    """The same for the messages that have not been sent."""
    counts = Counter[str]()
    for mail in session.scalars(select(Mail).where(col(Mail.content) != b"")):
        if (rest := rewrite(mail.content)) != mail.content:
            mail.content = rest
            counts["mail"] += 1
    return counts


def scrub(database: Database) -> None:
    """SQLite leaves deleted rows readable in its file and its log until both are rewritten."""
    if database.file is not None:
        with closing(database.engine.raw_connection()) as connection:
            connection.cursor().execute("VACUUM")
            connection.cursor().execute("PRAGMA wal_checkpoint(TRUNCATE)")
