"""Is the database fit to take a bid?"""

from sqlalchemy import text, update

from aggregator.errors import AggregatorError
from db.access.database import Database
from db.tables.operations import MarketZone


def ping(database: Database) -> None:
    """Raises if the database does not answer."""
    with database.reading() as session:
        session.scalar(text("SELECT 1"))


def check_health(database: Database) -> None:
    """Raises if the SQLite file is damaged, or if nothing can be written."""
    if database.file:
        with database.reading() as session:
            verdict = session.scalar(text("PRAGMA quick_check(1)"))
        if verdict != "ok":
            raise AggregatorError(f"{database.file} is damaged ({verdict}). Restore a backup.")
    with database.writing() as session:
        session.exec(update(MarketZone).values(zone=MarketZone.zone))
