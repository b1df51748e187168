"""The schedules that a charger holds, made so that its site is safe whenever we stop.

The defaults of a site's connectors together fit its limit. A car's own profile may give it more
than its default, but only for an hour from the last dispatch, and a car that arrives waits for an
hour before its default lets it draw. So by the time a newcomer draws, the others have made room.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS, QUARTER_SECONDS, from_seconds, to_seconds
from aggregator.dispatch.profiles import FREE, Profile
from db.tables.ocpp import OcppCharger, OcppTransaction
from jobs.dispatch.channels.ocpp.abilities import Capabilities
from jobs.dispatch.channels.ocpp.shares import SiteShare
from jobs.dispatch.channels.ocpp.wording import ChargingSchedule

WAIT_SECONDS = HOUR_SECONDS
# A profile replaces the one with its id. To these, the connector's number is added.
_OWN_IDS, DEFAULT_IDS, _WAIT_ID = 8100, 8200, 8300
# A charger's clock may be slow.
_EARLY_SECONDS = 300
_ROUND_SECONDS = 6 * HOUR_SECONDS
# The rounds of a UTC day, in the order in which a charger with few periods gets them.
_ROUNDS = (0, 3, 1, 2)
_HANDOVER_SECONDS = 120


def loan_end(dispatched_at: datetime) -> datetime:
    """Until when a dispatch at that time may give a car more than its default."""
    return from_seconds(
        to_seconds(dispatched_at) // QUARTER_SECONDS * QUARTER_SECONDS + WAIT_SECONDS
    )


def default_schedules(
    charger: OcppCharger, share: SiteShare, now: datetime
) -> Iterator[tuple[list[ChargingSchedule], bool]]:
    """Sets of defaults to offer until one is taken, each with whether it keeps to the share."""
    abilities = Capabilities.of(charger)
    yesterday = from_seconds((to_seconds(now) // DAY_SECONDS - 1) * DAY_SECONDS)
    steady = ChargingSchedule(
        DEFAULT_IDS, "TxDefaultProfile", 0, [(0, share.kw)], share.phases, yesterday
    )
    # The cars' own profiles need a place too.
    places = (abilities.most_profiles or math.inf) - abilities.connectors
    periods = abilities.most_periods or math.inf
    may_wait = share.is_lent and charger.kind != "Absolute"
    if share.turns and periods > 2 and places >= len(share.turns):
        turns = [
            replace(
                steady,
                profile_id=DEFAULT_IDS + connector,
                connector=connector,
                periods=_turn_periods(share, turn, periods),
                duration_seconds=DAY_SECONDS,
                recurs_daily=True,
            )
            for connector, turn in enumerate(share.turns, start=len(share.turns) > 1)
        ]
        if may_wait and abilities.highest_level > 0 and places > len(turns):
            wait = replace(steady, profile_id=_WAIT_ID, periods=[(0, 0.0)], start=None, level=1)
            yield [*turns, replace(wait, duration_seconds=WAIT_SECONDS)], True
        yield turns, True
    if places > 0:
        if may_wait and periods > 1 and not share.turns:
            yield [replace(steady, periods=[(0, 0.0), (WAIT_SECONDS, share.kw)], start=None)], True
        if charger.kind != "Relative":
            yield [steady], not share.turns
        yield [replace(steady, start=None)], not share.turns


def own_schedule(
    charger: OcppCharger,
    share: SiteShare,
    transaction: OcppTransaction,
    profile: Profile,
    phases: int,
    free_kw: float,
    now: datetime,
    until: datetime,
) -> tuple[ChargingSchedule, datetime | None]:
    """A car's profile, and when it gives way to the default if it cannot be left for good."""
    since, end = max(to_seconds(now), profile.starts[0]), to_seconds(until)
    # When a profile has no limit it must still state one, or the default would return.
    free_kw = min(free_kw, share.room_kw if share.is_lent else share.kw)
    limits_kw = [free_kw if kw == FREE else kw for kw in profile.limits_kw]
    stretches = list(Profile(profile.starts, limits_kw).stretches(since, math.inf))
    is_lent = share.is_lent and any(
        stop > end and (share.turns or kw > share.kw) for _, stop, kw in stretches
    )
    start = to_seconds(now) - _EARLY_SECONDS
    periods = [(int(at) - start, kw) for at, _, kw in stretches if at < end or not is_lent]
    periods[0] = (0, periods[0][1])
    has_place = len(periods) < (Capabilities.of(charger).most_periods or math.inf)
    # Some chargers ignore a duration, so the share is spelled out where it can be.
    is_spelled_out = is_lent and has_place and (charger.refuses_share or not share.turns)
    if is_spelled_out:
        periods.append((end - start, share.kw * min(phases / share.phases, 1)))
    schedule = ChargingSchedule(
        _OWN_IDS + (transaction.connector or 1),
        "TxProfile",
        transaction.connector or 1,
        periods,
        phases,
        from_seconds(start),
        end - start if is_lent and not is_spelled_out else None,
        transaction_id=transaction.transaction_id,
    )
    return schedule, until if is_lent else None


def as_relative(schedule: ChargingSchedule, started_at: datetime) -> ChargingSchedule:
    """The same limits, counted from the start of the transaction."""
    shift = int(((schedule.start or started_at) - started_at).total_seconds())
    (_, first_kw), *later = schedule.periods
    periods = [(0, first_kw), *((max(at + shift, 1), kw) for at, kw in later)]
    duration = schedule.duration_seconds and schedule.duration_seconds + shift
    return replace(schedule, start=None, periods=periods, duration_seconds=duration)


def _turn_periods(share: SiteShare, turn: int, most_periods: float) -> list[tuple[int, float]]:
    """A turn ends a little early, since the next charger's clock may be fast."""
    length = _ROUND_SECONDS // share.turn_count
    limits_kw = {0: 0.0}
    for number in _ROUNDS[: int((min(most_periods, 9) - 1) // 2)]:
        start = number * _ROUND_SECONDS + turn * length
        limits_kw |= {start: share.kw, start + length - min(_HANDOVER_SECONDS, length // 10): 0.0}
    return sorted(limits_kw.items())
