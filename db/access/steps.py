"""Writing many rows in short transactions, between which other writers get their turn."""

from collections.abc import Callable
from time import monotonic, sleep

from sqlmodel import Session

from db.access.database import Database

ROWS_IN_ONE_TRANSACTION = 10_000
_FIRST_ROWS, _FEWEST_ROWS = 2000, 200
_STEP_SECONDS = 0.5
# A writer that waits for SQLite tries again every tenth of a second, and there is no queue.
_PAUSE_SECONDS = 0.12


def write_in_steps(
    database: Database, rows: int, write: Callable[[Session, int, int], int]
) -> None:
    """Call `write(session, first, end)` for one stretch of the rows after another, at least once.

    It gives the row at which it did end, which may be a later one.
    """
    first, size = 0, rows if rows <= ROWS_IN_ONE_TRANSACTION else _FIRST_ROWS
    while True:
        with database.writing() as session:
            session.connection()  # The wait for another writer is not this step's time.
            started = monotonic()
            first = write(session, first, min(first + size, rows))
        if first >= rows:
            return
        size = max(_FEWEST_ROWS, int(size * min(2, _STEP_SECONDS / (monotonic() - started))))
        if database.file:
            sleep(_PAUSE_SECONDS)
