"""Storing and reading what drivers and operators have declared."""

import logging
import math
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
from sqlalchemy import ColumnElement, bindparam, delete, insert, select
from sqlmodel import Session, col

from aggregator.arrays import Ints, Names
from aggregator.calendar import from_seconds, to_seconds
from aggregator.fleet.log import Declarations, Statement
from aggregator.fleet.merging import Fate
from aggregator.fleet.screening import declaration_faults
from db.access.columns import TEXT_MARGIN, Moment, Seconds, as_floats, execute_many
from db.tables.fleet import Declaration

logger = logging.getLogger(__name__)

_START, _END = col(Declaration.start_utc), col(Declaration.end_utc)
# A driver's own word is never deleted, and changes no bid that is made already.
IS_EXPECTATION = col(Declaration.statement).in_(
    [Statement.EXPECTS.value, Statement.WITHDRAWS.value]
)


@dataclass(frozen=True)
class _Said:
    """One declaration. Two are equal if they say the same, whenever they were made."""

    order: float = field(compare=False)
    statement: str
    start: float
    end: float
    energy_kwh: float
    at: float = field(compare=False)

    def overrides(self, other: "_Said") -> bool:
        is_later = (self.at, self.order) > (other.at, other.order)
        return is_later and self != other and self.start < other.end and other.start < self.end


def read_declarations(
    session: Session, since: datetime, until: datetime, vehicle_id: str | None = None
) -> tuple[Names, Declarations]:
    """The sound declarations that overlap [since, until), oldest first, and their vehicles."""
    declared_at = Seconds(col(Declaration.declared_at))
    query = (
        select(
            col(Declaration.vehicle_id),
            col(Declaration.statement),
            Seconds(_START),
            Seconds(_END),
            col(Declaration.energy_kwh),
            declared_at,
        )
        .where(_meets(since, until))
        .order_by(declared_at, col(Declaration.id))
    )
    if vehicle_id is not None:
        query = query.where(col(Declaration.vehicle_id) == vehicle_id)
    rows = session.connection().execute(query).all()
    names, statements, *numbers = zip(*rows, strict=True) if rows else [()] * 6
    ids, vehicle = np.unique(np.array([*map(str, names)], dtype=object), return_inverse=True)
    found = Declarations(vehicle, np.array(statements, dtype=object), *map(as_floats, numbers))
    faults = declaration_faults(found, ids)
    faulty = faults != ""
    if faulty.any():
        message = "%d row(s) of the declarations table are left out. First: %r, %s."
        logger.warning(message, faulty.sum(), ids[vehicle[faulty][0]], faults[faulty][0])
    return ids, found.take(~faulty)


def store_declarations(session: Session, ids: Names, declarations: Declarations) -> Ints:
    """Add sound declarations and give each one's `Fate`.

    Saying something again changes nothing, unless something else has been said since.
    """
    if not len(declarations):
        return np.zeros(0, dtype=np.int64)
    since, until = from_seconds(declarations.start.min()), from_seconds(declarations.end.max())
    only = ids[0] if len(ids) == 1 else None
    stored = _by_vehicle(*read_declarations(session, since, until, only))
    is_new = np.zeros(len(declarations), dtype=bool)
    for name, arriving in _by_vehicle(ids, declarations).items():
        is_new[list(arriving)] = _news([*arriving.values()], [*stored.get(name, {}).values()])
    _insert(session, ids, declarations.take(is_new))
    return np.where(is_new, Fate.ADDED, Fate.UNCHANGED)


def withdraw_declarations(
    session: Session, vehicle_id: str, since: datetime, until: datetime
) -> int:
    removal = delete(Declaration).where(
        col(Declaration.vehicle_id) == vehicle_id, _meets(since, until), ~IS_EXPECTATION
    )
    return session.connection().execute(removal).rowcount


def _meets(since: datetime, until: datetime) -> ColumnElement[bool]:
    exactly = (Seconds(_END) > to_seconds(since)) & (Seconds(_START) < to_seconds(until))
    return (since - TEXT_MARGIN < _END) & exactly


def _news(arriving: list[_Said], stored: list[_Said]) -> list[bool]:
    """Which of a vehicle's arriving declarations have no stored twin that still stands."""
    unmatched = list(stored)
    overriding = [said for said in stored if said not in arriving]
    news = []
    for said in arriving:
        twins = [at for at, one in enumerate(unmatched) if one == said and one.at <= said.at]
        twin = unmatched.pop(twins[-1]) if twins else None
        is_new = twin is None or any(
            other.at <= said.at and other.overrides(twin) for other in overriding
        )
        news.append(is_new)
        if is_new:
            overriding.append(replace(said, order=math.inf))
    return news


def _by_vehicle(ids: Names, declarations: Declarations) -> dict[str, dict[int, _Said]]:
    columns = (
        declarations.statement,
        declarations.start,
        declarations.end,
        np.nan_to_num(declarations.energy_kwh),
        declarations.declared_at,
    )
    grouped: dict[str, dict[int, _Said]] = {}
    for row, (name, *content) in enumerate(zip(ids[declarations.vehicle], *columns, strict=True)):
        grouped.setdefault(name, {})[row] = _Said(row, *content)
    return grouped


def _insert(session: Session, ids: Names, declarations: Declarations) -> None:
    statement = insert(Declaration).values(
        start_utc=Moment(bindparam("start")),
        end_utc=Moment(bindparam("end")),
        declared_at=Moment(bindparam("declared")),
    )
    columns = {
        "vehicle_id": ids[declarations.vehicle],
        "statement": np.array([*map(str, declarations.statement)], dtype=object),
        "start": declarations.start,
        "end": declarations.end,
        "energy_kwh": declarations.energy_kwh,
        "declared": declarations.declared_at,
    }
    execute_many(session, statement.inline(), columns)
