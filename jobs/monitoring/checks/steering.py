"""Whether the chargers are steered, as the bids assume."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day
from db.books.settlements import settled_bids
from db.steering.dispatches import (
    ignoring_chargers,
    last_dispatch,
    plugged_since,
    profiles_since,
    steered_days,
)
from db.tables.bids import Kind
from db.tables.steering import Answer
from jobs.common.phrases import count
from jobs.dispatch.channels.ocpi.link import is_stale, read_link
from jobs.dispatch.channels.registry import channels_of
from jobs.monitoring.problems import AlertKind, Finding
from jobs.settings import Settings
from jobs.timetable import market_clock

_TOLERATED = timedelta(minutes=30)
_RECENT = timedelta(days=28)
_NAMED = 10


def steering(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    if settings.ocpi.versions_url and is_stale(session, settings, now):
        link = read_link(session, settings)
        since = f"since {market_clock(link.pulled_at)}" if link.pulled_at else "yet"
        yield Finding(
            AlertKind.FEED_STALE,
            since if link.error else None,
            f"No sessions were pulled over OCPI {since}",
            f"Cars charge at once. {link.error or 'Check that the daemon is running.'}",
        )
    if not settings.dispatch.steering:
        return
    if not channels_of(settings):
        advice = (
            f"dispatch.steering is on, but no channel is set. {_cost(session, now)}"
            "Set one under [chargers] or [ocpi], or set dispatch.steering = false."
        )
        yield Finding(AlertKind.NOT_STEERED, None, "Nobody steers the chargers", advice, False)
    elif found := _why_nothing_goes_out(session, settings, now):
        reason, was_tried = found
        # After downtime the daemon first gets its chance to steer.
        occasion = str(market_day(now)) if was_tried else None
        advice = f"{reason} {_cost(session, now)}".strip()
        yield Finding(AlertKind.NOT_STEERED, occasion, "No limits reach the chargers", advice)
    if names := ignoring_chargers(session, now - ONE_DAY, now):
        more = f" and {len(names) - _NAMED:,} more" if names[_NAMED:] else ""
        yield Finding(
            AlertKind.LIMITS_IGNORED,
            None,
            f"{count(len(names), 'charger')} ignored limits",
            f"They count as fixed load. Check where these charged: {', '.join(names[:_NAMED])}"
            f"{more}.",
            must_act=False,
        )


def _why_nothing_goes_out(
    session: Session, settings: Settings, now: datetime
) -> tuple[str, bool] | None:
    """The reason, and whether sending was tried."""
    oldest = now - timedelta(hours=settings.estimation.max_open_hours)
    waiting, _ = plugged_since(session, oldest, now - _TOLERATED)
    if not waiting:
        return None
    last = last_dispatch(session)
    if last is None or now - last > _TOLERATED:
        since = f" since {market_clock(last)}" if last else ""
        return f"Cars are plugged in, with no dispatch{since}. Check that the daemon runs.", False
    sent = profiles_since(session, now - 2 * _TOLERATED)
    # One refusal is the charger's, and is soon tried again.
    if len(sent) > 2 and all((row.result or row.answer) != Answer.ACCEPTED for row in sent):
        reason = sent[0].detail or f"The last answer was {sent[0].result or sent[0].answer}."
        return f"None was accepted in the last hour. {reason}", True
    return None


def _cost(session: Session, now: datetime) -> str:
    """What the recent live bids cost on the days when nobody steered, if any are settled."""
    first, last = market_day(now) - _RECENT, market_day(now)
    steered = steered_days(session, first, last)
    costs = [
        (settled.unsteered_cost_eur, settled.uncontrolled_cost_eur)
        for bid, settled in settled_bids(session, first, last)
        if bid.kind == Kind.LIVE
        and bid.day not in steered
        and settled.unsteered_cost_eur is not None
    ]
    if not costs:
        return ""
    unsteered_eur, uncontrolled_eur = map(sum, zip(*costs, strict=True))
    return (
        f"Unsteered, the live bids of {count(len(costs), 'recent day')} cost "
        f"{unsteered_eur:z,.0f} EUR, against {uncontrolled_eur:z,.0f} EUR with a bid for "
        "uncontrolled charging. "
    )
