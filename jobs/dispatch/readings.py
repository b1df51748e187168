"""Bringing what is known of the live sessions up to their latest readings."""

from typing import Any

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, flags, totals
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.dispatch.drawing import Drawn, drawn_between
from aggregator.dispatch.evidence import SLOW_SHARE, Plugged, new_tracks
from aggregator.dispatch.profiles import Profiles
from aggregator.dispatch.step import Step
from jobs.dispatch.plugged import OpenSessions
from jobs.dispatch.profiles import ProfilesInForce, likely_history
from jobs.settings import Settings

# A car that drew this shortly before it was sent a profile was in touch when that came.
_IN_TOUCH_SECONDS = 300
# By then even a car that never got its profile is most likely full.
_SETTLED_SECONDS = 2 * HOUR_SECONDS
_ALL_THAT_IT_MAY = 0.99


def observe(found: OpenSessions, step: Step, rows: Ints) -> Drawn:
    """Set those sessions' readings against the limits that they had. Gives what they drew."""
    states, top_kw = found.states, step.dispatcher.beliefs.stays.charge_kw
    until = np.minimum(found.plug_out, found.now)
    since, until, read_kwh = states["seen_at"][rows], until[rows], found.read_kwh[rows]
    # What a car did long before it was first seen is anyone's guess.
    is_late = found.is_first_seen[rows] & (until - since > QUARTER_SECONDS)
    late = new_tracks(until[is_late], np.nan_to_num(read_kwh[is_late]))
    free_kwh = (top_kw[rows] * (until - since) / HOUR_SECONDS)[is_late]
    late["unused_kwh"] = (free_kwh - late["taken_kwh"]).clip(0)
    late["credit_kwh"] = np.minimum(late["unused_kwh"], top_kw[rows[is_late]])
    # But for this: a charger that dates its last reading has drawn nothing since.
    read_at = np.array(
        [
            each.timestamp() if (each := found.chargers[row].read_at) else np.inf
            for row in rows[is_late]
        ]
    )
    late["idle_seconds"], late["unused_kw"] = (
        (until[is_late] - read_at).clip(0),
        top_kw[rows[is_late]],
    )
    found.set_tracks(rows[is_late], late)

    before = found.tracks(rows)
    in_force = Profiles.of([likely_history(found.sent[row], found.defaults[row]) for row in rows])
    tracks, drawn_kwh = step.observed(Plugged.obedient(rows, before), in_force, until, read_kwh)
    drawn_kwh[is_late] = late["taken_kwh"]
    found.set_tracks(rows, tracks)
    states["top_kw"][rows] = top_kw[rows]

    def after(moment: Floats | float) -> Floats:
        """The part of that energy which was drawn after then."""
        share = np.where(moment <= since, 1.0, (until - moment).clip(0) / (until - since).clip(1))
        return np.asarray(drawn_kwh * share)

    earlier_kwh = states["period_kwh"][rows] * (since > found.period_start)
    states["period_kwh"][rows] = earlier_kwh + after(found.period_start)
    stored_kwh, stored_at = (each[rows] for each in _battery_reports(found))
    is_new = (stored_at >= since) | (np.isnan(states["stored_kwh"][rows]) & (stored_at > 0))
    charged_kwh = np.where(is_new, after(np.nan_to_num(stored_at)), drawn_kwh)
    # A meter that stays at zero may be right, and a battery must not be thought fuller than it is.
    charged_kwh = np.where(read_kwh == 0, charged_kwh.clip(max=0), charged_kwh)
    efficiency = step.dispatcher.beliefs.fleet.efficiency[rows]
    stored_kwh = np.where(is_new, stored_kwh, states["stored_kwh"][rows])
    states["stored_kwh"][rows] = stored_kwh + charged_kwh * efficiency ** np.sign(charged_kwh)
    told_since = np.where(is_late, np.maximum(since, found.now - HOUR_SECONDS), since)
    return drawn_between(step, rows, tracks, in_force, (told_since, until), after(told_since))


def profiles_in_force(found: OpenSessions, settings: Settings) -> list[ProfilesInForce]:
    """By session, after its answers and its readings so far."""
    states, now = found.states, found.now
    site = np.unique(found.site, return_inverse=True)[1]
    can_show = (totals(site, np.isfinite(states["read_kwh"]))[site] > 0) & np.isfinite(
        found.read_kwh
    )
    shown = states["seen_at"] - 60 * settings.chargers.meter_minutes
    # A reading that stands still in the middle of a charge may mean that it is out of touch.
    has_frozen = (states["idle_seconds"] >= _IN_TOUCH_SECONDS) & np.isfinite(states["drawn_kw"])
    has_frozen &= now - states["drew_at"] < _SETTLED_SECONDS
    in_touch = np.where(
        states["is_fading"] | ~has_frozen, np.inf, states["drew_at"] + _IN_TOUCH_SECONDS
    )
    shown = np.maximum(np.minimum(shown, in_touch) * can_show, now - _SETTLED_SECONDS)
    shown *= ~(states["exceeds"] | states["overdraws"])
    columns = found.sent, found.defaults, states["first_profile_id"].tolist(), shown.tolist()
    return [
        ProfilesInForce.of(
            sent,
            default,
            known_id,
            until,
            now * (bool(sent) and sent[-1].channel not in found.answering),
        )
        for sent, default, known_id, until in zip(*columns, strict=True)
    ]


def may_lack_profile(found: OpenSessions, in_force: list[ProfilesInForce]) -> Bools:
    """The sessions whose charger does not act like its last profile, or has not confirmed it.

    One that has lost a profile, or never got it, takes it when it comes again.
    """
    states = found.states
    is_silent = [
        bool(sent) and sent[-1].channel in found.answering and not sent[-1].result
        for sent in found.sent
    ]
    is_idle = (np.array(is_silent, bool) | states["is_stuck"]) & (
        states["idle_seconds"] >= _IN_TOUCH_SECONDS
    )
    is_unconfirmed = flags(each.is_unconfirmed(found.now) for each in in_force)
    return np.asarray(states["overdraws"] | is_idle | is_unconfirmed)


def fullness(
    found: OpenSessions, before: Any, rows: Ints, settings: Settings
) -> tuple[Ints, Bools]:
    """Of those sessions, the steered ones that have ended: their keys, and whether each was full.

    One was if it had slowed or stopped although it was offered more. With no reading until its
    end, it was if it took clearly less than its limits allowed. `before` are the earlier states.
    """
    rows = rows[np.isfinite(found.plug_out + found.read_kwh + before["planned_at"])[rows]]
    states, before, plug_out = found.states[rows], before[rows], found.plug_out[rows]
    # An end that is reported late has looked like a rest meanwhile.
    rest_seconds = states["idle_seconds"] - (states["seen_at"] - plug_out).clip(0)
    has_rested = rest_seconds >= min(60 * settings.chargers.meter_minutes, _IN_TOUCH_SECONDS)
    has_rested |= states["is_fading"] & (states["drew_at"] <= plug_out)
    is_read, share = (
        np.isfinite(before["read_kwh"]),
        found.read_kwh[rows] / before["taken_kwh"].clip(1e-9),
    )
    was_full = np.where(is_read, has_rested, share < SLOW_SHARE) & ~states["is_stuck"]
    is_clear = is_read | (share < SLOW_SHARE) | (share > _ALL_THAT_IT_MAY)
    return found.keys[rows[is_clear]], was_full[is_clear]


def _battery_reports(found: OpenSessions) -> tuple[Floats, Floats]:
    """The latest word on what is in each battery, and its time, or NaN."""
    said = [
        (each.stored_kwh, each.stored_at.timestamp()) if each and each.stored_at else (None, None)
        for each in found.reports
    ]
    read = [
        (c.charge_percent, c.read_at.timestamp() if c.read_at else None) for c in found.chargers
    ]
    (said_kwh, said_at), (percent, read_at) = (
        np.array(x, float).reshape(-1, 2).T for x in (said, read)
    )
    read_kwh = percent / 100 * found.vehicles.fleet.max_kwh
    is_read = np.isfinite(read_kwh + read_at)
    return np.where(is_read, read_kwh, said_kwh), np.where(
        is_read, read_at, found.in_session(said_at)
    )
