"""Which settled days a change of input has touched.

Each day counts the changes to its prices and sessions, and a settlement keeps the count from before
its input was read. So a change that arrives while a day is being settled is not lost.
"""

from collections import Counter
from datetime import date

import numpy as np
from sqlalchemy import ColumnElement, exists, update
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session, col, select

from aggregator.arrays import Floats, Ints
from aggregator.calendar import days_between, from_seconds, market_day
from db.tables.bids import Bid
from db.tables.settlements import DayChanges, Settlement, is_booked

# Spans this close are counted together. No whole day, even of 23 hours, fits between them.
_JOINED_SECONDS = 22 * 3600

# For a query that has a settlement and its bid.
IS_REOPENED: ColumnElement[bool] = (
    exists()
    .where(col(DayChanges.day) == Bid.day, col(DayChanges.changes) > Settlement.changes_seen)
    .correlate(Bid, Settlement)
)


def reopen_spans(session: Session, start: Floats | Ints, end: Floats | Ints) -> None:
    """Reopen each delivery day that one of the spans touches. A NaN end touches only its start."""
    if not len(start):
        return
    order = np.argsort(start)
    begins = start[order]
    reach = np.maximum.accumulate(np.fmax(end[order] - 1, begins))
    breaks = np.flatnonzero(begins[1:] > reach[:-1] + _JOINED_SECONDS)
    days: set[date] = set()
    for first, last in zip(begins[np.r_[0, breaks + 1]], reach[np.r_[breaks, -1]], strict=True):
        days.update(days_between(market_day(from_seconds(first)), market_day(from_seconds(last))))
    reopen_days(session, sorted(days))


def reopen_days(session: Session, days: list[date]) -> None:
    """Have the next `settle` look at them again. It revises only those whose figures changed."""
    connection = session.connection()
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    counting = insert(DayChanges).on_conflict_do_update(
        index_elements=["day"], set_={"changes": DayChanges.changes + 1}
    )
    connection.execute(counting, [{"day": day, "changes": 1} for day in days])


def changes_by_day(session: Session) -> Counter[date]:
    return Counter(dict(session.exec(select(col(DayChanges.day), DayChanges.changes)).all()))


def confirm_settlements(session: Session, ids: list[int], changes_seen: int) -> None:
    """They were looked at again, and stand."""
    chosen = update(Settlement).where(col(Settlement.id).in_(ids))
    session.connection().execute(chosen.values(changes_seen=changes_seen))


def reopened_days(session: Session, first: date, last: date) -> set[date]:
    query = select(col(Bid.day)).join(Settlement).where(is_booked(), Settlement.is_current)
    return set(session.exec(query.where(col(Bid.day).between(first, last), IS_REOPENED)))
