"""Setting each session's readings against its limits. Compiled by Numba.

A `track` is one record of `evidence.TRACK`, and is changed in place.
"""

from typing import Any

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.dispatch.evidence import SLOW_SHARE, STANDBY_KWH, Tracks
from aggregator.solver.compiling import compiled, inner

# A charger that counts amperes draws more at a high voltage, and every charger takes a moment.
_TOLERATED_SHARE, _TOLERATED_KWH = 0.1, 0.5
# A reading may be this late and accuse nobody, even where readings are said to be quicker.
_LATE_SECONDS = HOUR_SECONDS
# Below this share of its power, a charger that keeps to its limit shows that it obeys.
_HELD_BACK_SHARE = 0.8
# 6 A on three phases, which a car that was taken for a one-phase one needs.
_THREE_PHASE_LEAST_KW = 4.2
# A car may draw this many times its stated power, as on three phases for one, or this much.
_STRONGEST_SHARE, _STRONGEST_AC_KW = 3, 25


@compiled
def observe(
    tracks: Tracks,
    starts: Floats,
    limits_kw: Floats,
    until: Floats,
    read_kwh: Floats,
    top_kw: Floats,
    can_give: Bools,
    room_kw: Floats,
    meter_seconds: float,
) -> Floats:
    """Bring each track up to `until`, under those `Profiles`. Gives what each drew meanwhile.

    `room_kw` is the most that each could ever be offered. A missing reading is NaN.
    """
    drawn_kwh = np.zeros(len(tracks))
    for car in range(len(tracks)):
        track, kwh, top = tracks[car], read_kwh[car], top_kw[car]
        before_kwh, span_seconds = track.taken_kwh, until[car] - track.drew_at
        unread_seconds = max(until[car] - track.seen_at, 0.0) + meter_seconds
        allowed_kwh, is_free = _offer(track, starts[car], limits_kw[car], until[car], top)
        track.seen_at, more_kwh = max(track.seen_at, until[car]), kwh - track.read_kwh
        # Some back ends report zero until a session ends, and some readings dip to it.
        is_blank = kwh == 0 and not (can_give[car] and np.isfinite(track.read_kwh))
        most_kwh = max(_STRONGEST_SHARE * top, _STRONGEST_AC_KW) * unread_seconds / HOUR_SECONDS
        least_kwh = -most_kwh if can_give[car] else -STANDBY_KWH
        if np.isnan(kwh):
            track.read_kwh, track.overdraws = np.nan, False
            _start_afresh(track)
        elif not is_blank and (more_kwh < least_kwh or more_kwh > most_kwh + track.credit_kwh):
            track.read_kwh = kwh  # No car did that: its register was reset, or has jumped.
            _start_afresh(track)
        elif not is_blank and not abs(more_kwh) <= STANDBY_KWH:
            is_steady = not track.exceeds and track.idle_seconds >= span_seconds
            track.taken_kwh = kwh if np.isnan(more_kwh) else track.taken_kwh + more_kwh
            _judge_obedience(track, kwh, is_free, top, meter_seconds)
            _note_drawing(track, kwh, top, is_steady)
        else:
            if not is_blank:
                track.read_kwh, track.taken_kwh = kwh, track.taken_kwh + more_kwh
            if track.seen_at - track.drew_at >= meter_seconds:
                track.overdraws = track.exceeds = False
            if track.idle_seconds >= min(meter_seconds, QUARTER_SECONDS / 2):
                _offer_more(track, min(top, room_kw[car]))
        if np.isnan(track.read_kwh):
            track.taken_kwh += allowed_kwh
        # A first reading also corrects what was assumed long before.
        floor_kwh = min(allowed_kwh, 0.0)
        drawn_kwh[car] = min(max(track.taken_kwh - before_kwh, floor_kwh), most_kwh)
    return drawn_kwh


@inner
def _offer(
    track: Any, starts: Floats, limits_kw: Floats, until: float, top_kw: float
) -> tuple[float, bool]:
    """Count what its limits offered. Gives that energy, and whether it was ever unlimited."""
    allowed_kwh, is_free = 0.0, False
    for period in range(len(starts)):
        end = min(starts[period + 1], until) if period + 1 < len(starts) else until
        seconds, limit_kw = end - max(starts[period], track.seen_at), limits_kw[period]
        if not seconds > 0:
            continue
        kwh = min(limit_kw, top_kw) * seconds / HOUR_SECONDS
        allowed_kwh, is_free = allowed_kwh + kwh, is_free or limit_kw == np.inf
        if limit_kw > 0:
            track.idle_seconds, track.idle_at = track.idle_seconds + seconds, end
            track.unused_kwh += kwh
            track.unused_kw = max(track.unused_kw, min(limit_kw, top_kw))
            track.credit_kwh += (top_kw if is_free else limit_kw) * seconds / HOUR_SECONDS
        track.pauses += limit_kw == 0 and not track.is_paused
        track.is_paused = limit_kw == 0
    return allowed_kwh, is_free


@inner
def _judge_obedience(
    track: Any, kwh: float, is_free: bool, top_kw: float, meter_seconds: float
) -> None:
    """A first reading accuses nobody, as it may be from any time."""
    is_first = np.isnan(track.read_kwh)
    more_kwh = kwh - (0.0 if is_first else track.read_kwh)
    track.credit_kwh -= more_kwh
    if more_kwh < 0:
        return
    if track.credit_kwh < 0:
        track.credit_kwh = min(track.credit_kwh + _TOLERATED_SHARE * more_kwh, 0.0)
    track.exceeds = (1 - _TOLERATED_SHARE) * more_kwh > track.unused_kwh + _TOLERATED_KWH
    kw = more_kwh * HOUR_SECONDS / max(track.seen_at - track.drew_at, QUARTER_SECONDS / 3)
    if track.credit_kwh < -_TOLERATED_KWH and not (is_first or is_free):
        track.overdraws, track.drawn_kw = True, min(kw, _STRONGEST_SHARE * top_kw)
    elif track.overdraws and kw < _HELD_BACK_SHARE * top_kw:
        track.overdraws, track.is_slow, track.drawn_kw = False, False, np.nan
    least_kwh = 0.0 if is_first or is_free else -_TOLERATED_KWH
    late_kwh = top_kw * max(meter_seconds, _LATE_SECONDS) / HOUR_SECONDS
    track.credit_kwh = min(max(track.credit_kwh, least_kwh), late_kwh)


@inner
def _note_drawing(track: Any, kwh: float, top_kw: float, is_steady: bool) -> None:
    """Its power counts as much as the time that it was measured over, up to a quarter-hour.

    After a pause or a raise, late readings look like a slow car. So that verdict needs a steady
    limit, or a second reading that is not catching up.
    """
    more_kwh = kwh - (0.0 if np.isnan(track.read_kwh) else track.read_kwh)
    track.read_kwh = kwh
    if 0 <= more_kwh <= STANDBY_KWH:  # Its meter counts, but it has yet to start.
        return
    track.is_fading = False
    if more_kwh < 0:
        track.drawn_kw, track.offered_kw, track.is_slow = np.nan, np.nan, False
    elif track.idle_seconds > 0 and not track.overdraws:
        hours = track.idle_seconds / HOUR_SECONDS
        offered_kw, weight = min(track.unused_kwh / hours, top_kw), min(4 * hours, 1.0)
        is_steady = is_steady and SLOW_SHARE * offered_kw <= track.offered_kw
        if np.isnan(track.drawn_kw):
            track.drawn_kw = track.offered_kw = offered_kw
        usual_kw, was_under = track.drawn_kw, track.drawn_kw < SLOW_SHARE * track.offered_kw
        track.drawn_kw += weight * (min(more_kwh / hours, top_kw) - track.drawn_kw)
        track.offered_kw += weight * (offered_kw - track.offered_kw)
        is_under = track.drawn_kw < SLOW_SHARE * track.offered_kw
        track.is_fading = is_under and track.drawn_kw < SLOW_SHARE * usual_kw
        is_rising = SLOW_SHARE * track.drawn_kw > usual_kw
        track.is_slow = is_under and not is_rising and (is_steady or was_under)
        if track.is_slow and weight > 0.25:
            track.drawn_kw = min(track.drawn_kw, more_kwh / hours)
    track.drew_at = track.seen_at
    _start_afresh(track)


@inner
def _offer_more(track: Any, most_kw: float) -> None:
    """Before a car counts as resting, it is offered as much as it last drew on, or all there is."""
    enough_kw = most_kw if np.isnan(track.offered_kw) else min(track.offered_kw, most_kw)
    if track.unused_kw < SLOW_SHARE * enough_kw and not track.is_fading:
        starts_kw = min(max(2 * track.unused_kw, _THREE_PHASE_LEAST_KW), most_kw)
        if starts_kw > track.starts_kw:
            track.starts_kw = starts_kw
            _start_afresh(track)


@inner
def _start_afresh(track: Any) -> None:
    track.idle_seconds = track.unused_kwh = track.unused_kw = 0.0
