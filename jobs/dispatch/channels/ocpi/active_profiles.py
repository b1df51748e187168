"""What a charger says that it holds, set against what it was sent."""

from datetime import datetime
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field
from sqlmodel import Session

from aggregator.calendar import HOUR_SECONDS, to_seconds
from aggregator.dispatch.profiles import FREE, Profile
from aggregator.errors import InputError
from db.steering.dispatches import record_result, sent_limits
from db.steering.ocpi import last_accepted_profile, open_with_id
from db.tables.steering import Answer
from jobs.dispatch.channels.ocpi.records import read_moment
from jobs.settings.chargers import ChargerSettings

# A charger rounds a limit to its own steps, and a change of limit to its own clock.
_TOLERATED_SHARE, _TOLERATED_KW, _TOLERATED_SECONDS = 1.1, 0.25, 60


class _Period(BaseModel):
    start_period: int = Field(ge=0, lt=2**31)
    limit: float


class _Schedule(BaseModel):
    start_date_time: str | None = None
    duration: int | None = Field(None, ge=0, lt=2**31)
    charging_rate_unit: Literal["W", "A"]
    charging_profile_period: list[_Period] | None = None


class ActiveProfile(BaseModel):
    start_date_time: str
    charging_profile: _Schedule


def take_active_profile(
    session: Session,
    settings: ChargerSettings,
    now: datetime,
    party: str,
    session_id: str,
    active: ActiveProfile,
) -> None:
    """Mark the profile in force as cancelled if the charger allows more than that does.

    Less is no sign, since the charger may have limits of its own.
    """
    if (computed_at := read_moment(active.start_date_time)) is None:
        raise InputError("Its start_date_time cannot be read.")
    candidates = open_with_id(session, session_id)
    of_party = [each for each in candidates if each.address.startswith(f"{party.upper()}*")]
    for tracked in (of_party or candidates)[:1]:
        sent = last_accepted_profile(session, tracked.record_id)
        if sent is None or sent.result == Answer.CANCELLED:
            return
        kw_per_amp = (tracked.phases or settings.phases or 1) * settings.volts / 1000
        held, until = _held(active.charging_profile, computed_at, kw_per_amp)
        is_of_an_earlier_one = to_seconds(computed_at) < to_seconds(sent.sent_at)
        since = to_seconds(computed_at)
        if not is_of_an_earlier_one and _allows_more(held, sent_limits(sent), since, until):
            record_result(session, sent.id, Answer.CANCELLED, now)


def _held(schedule: _Schedule, computed_at: datetime, kw_per_amp: float) -> tuple[Profile, int]:
    """The charger's limits, and until when they say anything."""
    start = to_seconds(read_moment(schedule.start_date_time) or computed_at)
    until = to_seconds(computed_at) + HOUR_SECONDS
    until = min(until, start + schedule.duration) if schedule.duration else until
    unit_kw = kw_per_amp if schedule.charging_rate_unit == "A" else 0.001
    periods = sorted(schedule.charging_profile_period or [], key=lambda each: each.start_period)
    if not periods:
        return Profile([0], [FREE]), until
    starts = [0, *(start + each.start_period for each in periods[1:])]
    return Profile(starts, [each.limit * unit_kw for each in periods]), until


def _allows_more(held: Profile, ours: Profile, since: int, until: int) -> bool:
    changes = (each for each in (*held.starts, *ours.starts) if since < each < until)
    spans = pairwise(sorted({since, until, *changes}))
    moments = np.array([start for start, end in spans if end - start > _TOLERATED_SECONDS], float)
    tolerated_kw = _TOLERATED_SHARE * ours.at(moments).clip(0) + _TOLERATED_KW
    return since < until and bool((held.at(moments) > tolerated_kw).any())
