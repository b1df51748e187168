"""Noticing that a saved report's figures have changed, and saying so in the next one."""

from dataclasses import dataclass
from datetime import date, datetime

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day
from db.books.settlements import settled_bids
from db.reporting.editions import edition_of, editions_by_day
from db.tables.reports import ReportEdition
from db.tables.settlements import State
from jobs.common.leading_bids import leading_bids
from jobs.reports.wording import energy, money, short_day
from jobs.settings import Settings
from jobs.timetable import CATCH_UP

# A figure has changed by much if it moved by this share and by the least amount.
_MUCH = 0.1
_LEAST_EUR, _LEAST_KWH = 0.5, 5.0


@dataclass(frozen=True)
class Change:
    """Two editions of one day's report."""

    before: ReportEdition
    after: ReportEdition

    @property
    def was_final(self) -> bool:
        return self.before.state == State.FINAL

    @property
    def moves(self) -> list[str]:
        """A phrase for each figure that changed by much."""
        figures = (
            ("cost", "cost_eur", money, _LEAST_EUR),
            ("need", "need_kwh", energy, _LEAST_KWH),
            ("energy left behind", "left_behind_kwh", energy, _LEAST_KWH),
        )
        moves = []
        for name, column, show, least in figures:
            old, new = getattr(self.before, column), getattr(self.after, column)
            if abs(new - old) >= max(least, _MUCH * abs(old)):
                moves.append(f"{name} from {show(old)} to {show(new)}")
        return moves

    def __str__(self) -> str:
        before, after = self.before, self.after
        basis = f" Its basis went from {before.basis} to {after.basis}."
        return (
            f"{short_day(after.day)}, reported as {before.state}: {', '.join(self.moves)}."
            f"{basis if before.basis != after.basis else ''}"
        )


def outdated_days(session: Session, settings: Settings, now: datetime) -> list[date]:
    """Recent days whose settlement differs by much from what their saved report says."""
    today = market_day(now)
    if not (editions := editions_by_day(session, today - CATCH_UP, today)):
        return []
    pairs = settled_bids(session, min(editions), max(editions))
    settlements = {bid.id: settlement for bid, settlement in pairs}
    return [
        day
        for day, bid in leading_bids((bid for bid, _ in pairs), settings.method).items()
        if day in editions
        and Change(editions[day][-1], edition_of(day, settlements[bid.id], now)).moves
    ]


def news_since_last_report(session: Session, day: date) -> tuple[datetime | None, list[Change]]:
    """When the report before `day`'s was first written, and the earlier days changed since."""
    editions = editions_by_day(session, day - CATCH_UP, day - ONE_DAY)
    if not editions:
        return None, []
    last_report = editions[max(editions)][0]
    changes = []
    for own in editions.values():
        told = [edition for edition in own if edition.id <= last_report.id] or own[:1]
        changes.append(Change(told[-1], own[-1]))
    return last_report.written_at, [change for change in changes if change.moves]


def rewriting_notice(session: Session, present: ReportEdition) -> str:
    """What a report says of its last edition that gave other figures, if there is one."""
    earlier = editions_by_day(session, present.day, present.day).get(present.day, [])
    changes = (Change(edition, present) for edition in reversed(earlier))
    return next((f"This report was rewritten. {each}" for each in changes if each.moves), "")
