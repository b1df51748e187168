"""The live days' books, month by month. A closed month stays as it is; changes are corrections."""

from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby

from sqlalchemy import func
from sqlmodel import Session, col, select

from aggregator.calendar import market_day
from db.tables.bids import Bid, Kind
from db.tables.books import ClosedMonth
from db.tables.settlements import Settlement

FIGURES = (
    *("cost_eur", "day_ahead_eur", "imbalance_eur", "wear_eur", "left_behind_eur"),
    *("bought_kwh", "sold_kwh", "short_kwh", "surplus_kwh"),
)
# A change that is smaller than this in every figure is rounding, and is not booked.
_NOISE = 1e-7


@dataclass(frozen=True)
class Entry:
    """A line of the ledger: a day's `FIGURES`, or for a correction how much they changed.

    A day is booked on itself, and a correction on the day on which it was settled.
    """

    booked_on: date
    day: date
    is_correction: bool
    method: str
    settlement: Settlement
    figures: dict[str, float]

    @property
    def month(self) -> date:
        return self.booked_on.replace(day=1)

    @property
    def settled_at(self) -> datetime:
        return self.settlement.settled_at

    @property
    def cost_eur(self) -> float:
        return self.figures["cost_eur"]

    @property
    def day_cost_eur(self) -> float:
        """What the day cost, with this entry and all before it."""
        return self.settlement.cost_eur


def closed_months(session: Session) -> dict[date, ClosedMonth]:
    return {row.month: row for row in session.exec(select(ClosedMonth))}


def store_closing(session: Session, month: date, now: datetime, tariffs_json: str = "[]") -> None:
    last_settlement = session.scalar(select(func.max(Settlement.id))) or 0
    session.add(
        ClosedMonth(
            month=month, closed_at=now, last_settlement=last_settlement, tariffs_json=tariffs_json
        )
    )


def entries(session: Session, first: date | None = None, last: date | None = None) -> list[Entry]:
    """The lines that are booked on those days, in order. Each day's add up to its settlement."""
    closed, lines = closed_months(session), []
    query = (
        select(col(Bid.day), Bid.method, Settlement).join(Settlement).where(Bid.kind == Kind.LIVE)
    )
    rows = session.exec(query.order_by(col(Bid.day), col(Settlement.id)))
    for day, own in groupby(rows, key=lambda row: row[0]):
        revisions = [(method, settlement) for _, method, settlement in own]
        lines += _entries_of(day, revisions, closed.get(day.replace(day=1)))
    chosen = (line for line in lines if (first or date.min) <= line.booked_on <= (last or date.max))
    return sorted(chosen, key=lambda line: (line.booked_on, line.day))


def corrections(session: Session, since: datetime | None = None) -> list[Entry]:
    """The changes to closed months; with `since`, only those that were settled after it."""
    lines = (line for line in entries(session) if line.is_correction)
    return [line for line in lines if since is None or line.settled_at > since]


def _entries_of(
    day: date, revisions: list[tuple[str, Settlement]], closing: ClosedMonth | None
) -> list[Entry]:
    in_time = [each for each in revisions if not closing or each[1].id <= closing.last_settlement]
    lines, booked = [], dict.fromkeys(FIGURES, 0.0)
    for method, settlement in in_time[-1:]:
        booked = _figures(settlement)
        lines.append(Entry(day, day, False, method, settlement, booked))
    for method, settlement in revisions[len(in_time) :]:
        figures = _figures(settlement)
        change = {name: figures[name] - booked[name] for name in FIGURES}
        if max(map(abs, change.values())) > _NOISE:
            booked = figures
            lines.append(
                Entry(market_day(settlement.settled_at), day, True, method, settlement, change)
            )
    return lines


def _figures(settlement: Settlement) -> dict[str, float]:
    return {name: getattr(settlement, name) or 0.0 for name in FIGURES}
