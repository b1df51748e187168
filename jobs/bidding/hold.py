"""Storing a live bid behind its guards: the hard limits, the hold, and approval."""

from dataclasses import dataclass
from datetime import date, datetime

from sqlmodel import Session

from aggregator.calendar import market_day
from aggregator.errors import InputError
from db.access.locks import job_lock
from db.access.records import DayRecord
from db.market.bids import latest_revision, live_bid, record_of, store_bid
from db.market.handovers import expect_handovers
from db.tables.bids import Bid, Fallback
from jobs.bidding.last_resort import repeated_bid
from jobs.bidding.limits import within_limits
from jobs.bidding.recovery import recover_bids
from jobs.installation import Installation
from jobs.settings import Settings

HELD = "A doubted bid is on hold."
_PROVENANCE = ("day", "kind", "method", "minutes", "made_at", "version", "settings_json")


@dataclass(frozen=True)
class Waivers:
    """The guards that the operator sets aside for one bid."""

    approve: bool = False
    ignore_limits: bool = False


NO_WAIVERS = Waivers()


def guarded(record: DayRecord, settings: Settings, waivers: Waivers) -> tuple[DayRecord, bool]:
    """The bid as it may leave, and whether to hold it. Being cut to a limit holds no bid."""
    doubt, cut = record.fields.get("doubt"), None
    if not waivers.ignore_limits:
        record, cut = within_limits(record, settings)
    record = record.with_fields(doubt=" ".join(filter(None, [doubt, cut])) or None)
    if waivers.approve and record.fields["doubt"]:
        return record.with_fields(approved_at=record.fields["made_at"]), False
    return record, bool(doubt and settings.guards.hold)


def store_live(session: Session, settings: Settings, record: DayRecord, waivers: Waivers) -> Bid:
    """Store the next revision. One that is held is not current, and a sound position is."""
    record, is_held = guarded(record, settings, waivers)
    if is_held and _has_sound_position(session, settings, record):
        return store_bid(session, record.with_fields(is_current=False))
    return _make_current(session, settings, record)


def approve(
    installation: Installation, now: datetime, day: date, revision: int | None = None
) -> Bid:
    """Accept the day's doubted bid, so that later ones are held against it.

    Before the gate a held one becomes the live bid, as a new revision. With `revision`, only
    that one is accepted, and not a later one that nobody has seen.
    """
    database = installation.database
    recover_bids(installation, now)
    with job_lock(database, "bid"), database.writing() as session:
        doubted = latest_revision(session, day)
        if doubted is None or not doubted.is_doubted:
            raise InputError(f"No bid for {day} is in doubt. Name another day with --day.")
        if revision not in (None, doubted.revision):
            raise InputError(f"The bid for {day} has changed meanwhile. Look at it again.")
        doubted.approved_at = now
        if doubted.is_current or now >= installation.calendar.gate(day):
            return doubted
        record = record_of(session, doubted).with_fields(is_current=True)
        # The limits may have been tightened while it was held.
        record, _ = within_limits(record, installation.settings)
        return _make_current(session, installation.settings, record)


def is_too_early(settings: Settings, bid: Bid) -> bool:
    """Whether it was made so far ahead that the day may be a typo, and the bid is a guess."""
    return (bid.day - market_day(bid.made_at)).days > settings.guards.max_days_ahead


def _has_sound_position(session: Session, settings: Settings, held: DayRecord) -> bool:
    """The day's standing bid, or else a repeat of the last sound day's, which is then stored."""
    live = live_bid(session, held.fields["day"])
    if live and not live.is_doubted:
        return True
    # The feeder limit may be the very typo.
    repeat = repeated_bid(
        session, settings.model_copy(update={"feeder_kw": None}), held.fields["day"]
    )
    if repeat.fields["fallback"] == Fallback.NOTHING:
        return False
    made = {name: held.fields[name] for name in _PROVENANCE}
    repeat, _ = within_limits(repeat.with_fields(**made, fallback_cause=HELD), settings)
    _make_current(session, settings, repeat)
    return True


def _make_current(session: Session, settings: Settings, record: DayRecord) -> Bid:
    stored, channels = store_bid(session, record), settings.handover.channels
    # With these rows, the books know of a bid that never left, whatever kept it.
    if is_too_early(settings, stored) or channels != ["outbox"]:
        expect_handovers(session, stored, channels)
    return stored
