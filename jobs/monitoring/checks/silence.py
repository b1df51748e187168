"""Checks that the whole fleet, each site and most vehicles are still heard of."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, from_seconds, market_moment
from aggregator.fleet.silence import Attendance, Silence
from db.fleet.log import last_event
from db.market.bids import live_bid
from jobs.monitoring.problems import AlertKind, Finding
from jobs.monitoring.watched_log import watch
from jobs.settings import Settings
from jobs.timetable import market_clock, tomorrow

_MEANWHILE = "Earlier days stand in for it in bids, and its days stay provisional."


def silences(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    watched, last = watch(session, settings, now), last_event(session, now)
    bid, tolerated = (
        live_bid(session, tomorrow(now)),
        timedelta(hours=settings.alerts.log_silent_hours),
    )
    # Where the silence has already cost the bid a day of history, a day is enough.
    for_all = min(tolerated, ONE_DAY) if bid and bid.stale_log else tolerated
    if last is None or now - last > for_all + time_within(
        watched.with_today.rest_days(), last, now
    ):
        since = f"since {market_clock(last)}" if last else "at all"
        yield Finding(
            AlertKind.LOG_SILENT,
            since,
            "The charging log is silent",
            f"There is no plug-in or plug-out {since}. Bids rest on older weeks, if there are "
            "any. Check what fills the inbox or the sessions table. If the fleet is closed, say "
            "so with `aggregator expect --closed`.",
        )
        return
    for silence in watched.attendance.silences:
        if silence.ongoing and silence.site is not None:
            yield from _silent_site(watched.with_today, silence, now, tolerated)
        elif silence.ongoing and not silence.is_total:
            yield Finding(
                AlertKind.VEHICLES_SILENT,
                f"week of {silence.first:%G-W%V}",
                f"{silence.who} are silent",
                f"They made {silence.share:.0%} of the plug-ins, and none since {silence.first}. "
                f"Part of the feed may be down. {_MEANWHILE} If they are away or have left, run "
                f"`aggregator expect --from {silence.first} --scale {1 - silence.share:.2f}`, "
                "with --to if they come back.",
            )


def _silent_site(
    attendance: Attendance, silence: Silence, now: datetime, tolerated: timedelta
) -> Iterator[Finding]:
    assert silence.site is not None
    last = from_seconds(attendance.last_plug_in(silence.site))
    # A site that exports once a day is always some hours behind, and so is not yet silent.
    if now - last > tolerated + time_within(attendance.rest_days(silence.site), last, now):
        yield Finding(
            AlertKind.SITE_SILENT,
            f"{silence.site} since {market_clock(last)}",
            f"Site {silence.site!r} is silent",
            f"It made {silence.share:.0%} of the plug-ins, and none since {market_clock(last)}. "
            f"Check its export. {_MEANWHILE} If it is closed, run `aggregator expect --site NAME "
            f"--from {silence.first} --closed`, with --to if it opens again.",
        )


def time_within(days: Iterable[date], since: datetime, until: datetime) -> timedelta:
    """How much of that time fell on these days."""
    spans = ((market_moment(day), market_moment(day + ONE_DAY)) for day in days)
    overlaps = (min(end, until) - max(start, since) for start, end in spans)
    return sum((max(each, timedelta(0)) for each in overlaps), timedelta(0))
