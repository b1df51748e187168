"""Sums over the log's rows. They change when a row does, whoever wrote it, and cost little."""

from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, func, select
from sqlmodel import Session, col

from aggregator.calendar import to_seconds
from db.access.columns import TEXT_MARGIN, Flag, Seconds
from db.fleet.declarations import IS_EXPECTATION
from db.tables.fleet import ChargingSession, Declaration


def session_totals(session: Session, since: datetime, until: datetime) -> list[float]:
    """Of the sessions that ended in that time."""
    plug_in, plug_out = col(ChargingSession.plug_in), col(ChargingSession.plug_out)
    figures = Seconds(plug_in), Seconds(plug_out), col(ChargingSession.energy_kwh)
    near = plug_out.between(since, until + TEXT_MARGIN)
    stated = func.length(ChargingSession.site), 1 - Flag(col(ChargingSession.was_full))
    return _totals(session, [*figures, *stated], near & (Seconds(plug_out) < to_seconds(until)))


def declaration_totals(session: Session, since: datetime, until: datetime) -> list[float]:
    """Of the declarations that overlap that time, but for expectations."""
    start, end = col(Declaration.start_utc), col(Declaration.end_utc)
    figures = col(Declaration.id), Seconds(start), Seconds(end), col(Declaration.energy_kwh)
    statement = func.length(Declaration.statement)
    meets = (Seconds(end) > to_seconds(since)) & (Seconds(start) < to_seconds(until))
    meets &= (since - TEXT_MARGIN < end) & ~IS_EXPECTATION
    return _totals(session, [*figures, statement], meets)


def _totals(session: Session, figures: list[Any], chosen: ColumnElement[bool]) -> list[float]:
    query = select(func.count(), *map(func.sum, figures)).where(chosen)
    # The order in which rows are added up moves the last digits.
    return [round(float(total or 0), 2) for total in session.connection().execute(query).one()]
