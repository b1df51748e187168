"""The exports of the live days' books."""

from collections.abc import Sequence
from datetime import date
from itertools import groupby
from typing import Any

from sqlmodel import Session

from db.books.months import FIGURES, Entry, closed_months, entries
from db.reporting.exports import Selection
from db.tables.settlements import Basis, State
from jobs.exports.writing import ExportTable

_ABOUT = ("state", "basis", "position_source", "revision", "settled_at")
MONTH_COLUMNS = (
    *("month", "closed_at", "days", "provisional_days", "hindsight_days", "corrections_eur"),
    *FIGURES,
)


def ledger(
    session: Session, selection: Selection, *, only_corrections: bool = False
) -> ExportTable:
    rows = [
        (
            *(line.booked_on, line.day, "correction" if line.is_correction else "day", line.method),
            *(getattr(line.settlement, name) for name in _ABOUT),
            *line.figures.values(),
        )
        for line in entries(session, selection.first, selection.last)
        if line.is_correction or not only_corrections
    ]
    return _table(("booked_on", "day", "entry", "method", *_ABOUT, *FIGURES), rows)


def months(session: Session, selection: Selection) -> ExportTable:
    return _table(MONTH_COLUMNS, month_rows(session, selection.first, selection.last))


def month_rows(session: Session, first: date | None, last: date | None) -> list[tuple[Any, ...]]:
    """The ledger summed for each month that the range touches, always whole."""
    closed = closed_months(session)

    def row(month: date, lines: list[Entry]) -> tuple[Any, ...]:
        days = [line.settlement for line in lines if not line.is_correction]
        return (
            f"{month:%Y-%m}",
            closed[month].closed_at if month in closed else None,
            len(days),
            sum(day.state == State.PROVISIONAL for day in days),
            sum(day.basis == Basis.HINDSIGHT for day in days),
            sum((line.cost_eur for line in lines if line.is_correction), 0.0),
            *(sum(line.figures[name] for line in lines) for name in FIGURES),
        )

    by_month = groupby(entries(session, first and first.replace(day=1)), lambda line: line.month)
    return [row(month, list(lines)) for month, lines in by_month if month <= (last or date.max)]


def _table(header: Sequence[str], rows: list[tuple[Any, ...]]) -> ExportTable:
    return ExportTable(header, [list(zip(*rows, strict=True))])
