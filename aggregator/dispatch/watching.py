"""Setting each session's readings against its limits. Compiled by Numba.

A `track` is one record of `evidence.TRACK`, and is changed in place.
"""

from typing import Any

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.dispatch.evidence import SLOW_SHARE, Tracks
from aggregator.solver.compiling import compiled, inner

_STANDBY_KWH = 0.011
# A charger that counts amperes draws more at a high voltage, and every charger takes a moment.
_TOLERATED_SHARE, _TOLERATED_KWH = 0.1, 0.5
# A reading may be this late and accuse nobody, even where readings are said to be quicker.
_LATE_SECONDS = HOUR_SECONDS
# Below this share of its power, a charger that keeps to its limit shows that it obeys.
_HELD_BACK_SHARE = 0.8
# 6 A on three phases, which a car that was taken for a one-phase one needs.
_THREE_PHASE_LEAST_KW = 4.2


@compiled
def observe(
    tracks: Tracks,
    starts: Floats,
    limits_kw: Floats,
    until: Floats,
    read_kwh: Floats,
    top_kw: Floats,
    room_kw: Floats,
    meter_seconds: float,
) -> Floats:
    """Bring each track up to `until`, under those `Profiles`. Gives what each drew meanwhile.

    `room_kw` is the most that each could ever be offered. A missing reading is NaN.
    """
    drawn_kwh = np.zeros(len(tracks))
    for car in range(len(tracks)):
        track, kwh, top = tracks[car], read_kwh[car], top_kw[car]
        most_kwh = 1.5 * top * max(until[car] - track.drew_at, 0.0) / HOUR_SECONDS
        allowed_kwh, is_free = _offer(track, starts[car], limits_kw[car], until[car], top)
        track.seen_at, before_kwh = max(track.seen_at, until[car]), track.taken_kwh
        # Some back ends report zero until a session ends, and some readings dip to it.
        is_blank = kwh == 0 and not track.read_kwh < 0
        if np.isnan(kwh):
            track.read_kwh, track.overdraws = np.nan, False
            _start_afresh(track)
        elif not is_blank and not abs(kwh - track.read_kwh) <= _STANDBY_KWH:
            is_steady = not track.exceeds and track.idle_seconds >= track.seen_at - track.drew_at
            _judge_obedience(track, kwh, is_free, top, meter_seconds)
            _note_drawing(track, kwh, top, is_steady)
        else:
            if track.seen_at - track.drew_at >= meter_seconds:
                track.overdraws = track.exceeds = False
            if track.idle_seconds >= meter_seconds:
                _offer_more(track, min(top, room_kw[car]))
        if np.isnan(track.read_kwh):
            track.taken_kwh += allowed_kwh
        elif not is_blank:
            track.taken_kwh = kwh
        drawn_kwh[car] = min(max(track.taken_kwh - before_kwh, min(allowed_kwh, 0.0)), most_kwh)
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
    """A first reading accuses nobody, as it may be from any time. A dip is repaid as it ends."""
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
        track.overdraws, track.drawn_kw = True, min(kw, 3 * top_kw)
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
    if 0 <= more_kwh <= _STANDBY_KWH:  # Its meter counts, but it has yet to start.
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
