"""Whether tomorrow's standing bid should be made again, and until when it can be."""

from datetime import datetime, timedelta

from sqlmodel import Session

from db.tables.bids import Bid, Fallback
from jobs.bidding.basis import basis_of
from jobs.bidding.recovery import RECOVERED
from jobs.settings import Settings
from jobs.timetable import tomorrow

# A revision has to reach the market too.
_TO_HAND_OVER = timedelta(minutes=5)
_SHORTEST_SOLVE = timedelta(minutes=1)


def is_outdated(session: Session, settings: Settings, bid: Bid) -> bool:
    """Whether a declaration, a correction or prices have arrived since it was made."""
    if bid.note == RECOVERED:  # The restored log knows less than the bid did, not more.
        return False
    return bid.basis is not None and bid.basis != basis_of(session, settings, bid.day)


def is_early(bid: Bid) -> bool:
    return tomorrow(bid.made_at) < bid.day


def is_poor(bid: Bid) -> bool:
    """A plan that the solver did find is good enough."""
    return bid.fallback not in (None, Fallback.BEST_SO_FAR)


def last_moment_to_store(settings: Settings, bid: Bid) -> datetime:
    channels = timedelta(
        seconds=settings.handover.timeout_seconds * len(settings.handover.channels)
    )
    return settings.calendar.gate(bid.day) - max(_TO_HAND_OVER, channels)


def last_moment_to_begin(settings: Settings, bid: Bid) -> datetime:
    solving = max(_SHORTEST_SOLVE, timedelta(seconds=bid.seconds))
    return last_moment_to_store(settings, bid) - solving
