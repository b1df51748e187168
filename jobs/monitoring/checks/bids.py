"""Checks that each day has a sound bid, handed over before its gate."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from sqlmodel import Session

from aggregator.calendar import market_day
from db.market.bids import current_bids, latest_revision, live_bid
from db.market.handovers import handovers_of
from db.tables.bids import Kind
from jobs import timetable
from jobs.bidding.hold import HELD
from jobs.bidding.revising import is_outdated
from jobs.monitoring.problems import AlertKind, Finding
from jobs.settings import Settings
from jobs.timetable import market_clock, tomorrow

_RECENT = timedelta(days=14)


def missing_bids(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    day = tomorrow(now)
    for missed in timetable.missed_days(session, settings, now):
        if missed >= day - _RECENT:
            yield Finding(
                AlertKind.MISSED_GATE,
                str(missed),
                f"The gate for {missed} was missed",
                f"It closed at {market_clock(settings.calendar.gate(missed))} with no bid. Unless "
                "the energy is bought intraday, the whole fleet is on imbalance prices that day.",
                must_act=missed == day,
            )
    gate, due = settings.calendar.gate(day), timetable.bid_due_at(settings, day)
    if not due <= now < gate or live_bid(session, day):
        return
    advice = f"The gate closes at {market_clock(gate)}. Read the log, and run `aggregator bid`."
    if now >= gate - timedelta(minutes=settings.alerts.no_bid_minutes):
        yield Finding(AlertKind.NO_BID, str(day), f"No bid yet for {day}", advice)
    elif now >= due + timedelta(seconds=settings.solver.deadline_seconds):
        yield Finding(AlertKind.BID_OVERDUE, None, f"The bid for {day} is overdue", advice)


def poor_bids(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    for bid in current_bids(session, market_day(now), kind=Kind.LIVE):
        if bid.fallback and bid.fallback_cause != HELD:
            yield Finding(
                AlertKind.FALLBACK,
                f"{bid.day} r{bid.revision}",
                f"The bid for {bid.day} is a fallback ({bid.fallback})",
                f"Cause: {str(bid.fallback_cause).rstrip('.')}. "
                "Until the gate, `aggregator bid` can replace it.",
                must_act=now < settings.calendar.gate(bid.day),
            )
        if bid.stale_prices:
            yield Finding(
                AlertKind.STALE_PRICES,
                f"since {_last_fresh_bid(session, bid.day)}",
                f"The bid for {bid.day} stands on stale prices",
                f"{bid.stale_prices} Run `aggregator fetch`, or import prices from a file.",
                must_act=False,
            )


def doubted_bids(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    for standing in current_bids(session, market_day(now), kind=Kind.LIVE):
        bid, gate = latest_revision(session, standing.day), settings.calendar.gate(standing.day)
        if not (bid and bid.is_doubted):
            continue
        approve = f"`aggregator approve --day {bid.day}`"
        if now >= gate:
            stood = "It stood" if bid.is_current else "The last sound position stood"
            advice = f"{stood} at the gate. Mend the cause, or if there is none, run {approve}."
        else:
            stands = "It stands" if bid.is_current else "The last sound position stands in for it"
            advice = (
                f"{stands}. Before {market_clock(gate)}, mend the cause and run `aggregator bid`, "
                f"or if it is right, run {approve}."
            )
        yield Finding(
            AlertKind.BID_DOUBTED,
            f"{bid.day} r{bid.revision}",
            f"The bid for {bid.day} is {'in doubt' if bid.is_current else 'on hold'}",
            f"{bid.doubt} {advice}",
            must_act=bid.day > market_day(now),
        )


def outdated_bid(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    day = tomorrow(now)
    bid, gate = latest_revision(session, day), settings.calendar.gate(day)
    if bid and now < gate and is_outdated(session, settings, bid):
        yield Finding(
            AlertKind.BID_OUTDATED,
            None,
            f"The bid for {day} was made before its inputs changed",
            f"The daemon revises it, or `aggregator bid` until {market_clock(gate)}.",
            must_act=False,
        )


def _last_fresh_bid(session: Session, before: date) -> date | None:
    bids = current_bids(session, None, before, kind=Kind.LIVE)
    return max((bid.day for bid in bids if not bid.stale_prices), default=None)


def failed_handovers(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    wanted = settings.handover.channels
    for bid in current_bids(session, tomorrow(now), kind=Kind.LIVE):
        rows = handovers_of(session, bid)
        if "operator" in rows:  # They have said that it was traded.
            continue
        # A channel that is set up after the gate has no row, and has not failed.
        left = [rows[name] for name in wanted if name in rows and not rows[name].done_at]
        errors = [row.error for row in left if row.error]
        gate = settings.calendar.gate(bid.day)
        was_late = any(row.done_at and row.done_at >= gate for row in rows.values())
        if now >= gate and (left or was_late or not rows):
            yield Finding(
                AlertKind.HANDOVER_FAILED,
                f"{bid.day} gate",
                f"The bid for {bid.day} was not handed over before its gate",
                " ".join([*errors, "Ask whoever trades it whether it reached the market."]),
            )
        elif errors:
            yield Finding(
                AlertKind.HANDOVER_FAILED,
                f"{bid.day} r{bid.revision}",
                f"The hand-over of the bid for {bid.day} failed",
                f"{' '.join(errors)} It is retried until {market_clock(gate)}.",
            )
