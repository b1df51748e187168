"""What is known of each plugged-in car, and what its readings show. `watching.py` keeps it current.

Evidence changes the order in which room is handed out, and never leaves room unused. So a wrong
verdict costs little, and the next reading revises it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aggregator.arrays import Bools, Floats, Ints

Tracks = NDArray[Any]
# One session's record. Times are UTC seconds, and NaN means not yet.
TRACK = np.dtype(
    [
        ("seen_at", float),
        # What its readings add up to, or with none, all that its limits allowed.
        ("taken_kwh", float),
        ("read_kwh", float),
        ("drew_at", float),
        # Since it last drew: how long it was offered power, until when, how much, and the most.
        ("idle_seconds", float),
        ("idle_at", float),
        ("unused_kwh", float),
        ("unused_kw", float),
        # While it last drew: its power, its limit, and whether that power had just fallen.
        ("drawn_kw", float),
        ("offered_kw", float),
        ("is_fading", bool),
        # It draws less than its limit, and late readings do not explain that.
        ("is_slow", bool),
        # It did not start on less than this.
        ("starts_kw", float),
        # Energy that its limits allowed and that no reading has shown yet.
        ("credit_kwh", float),
        # Its last reading showed more than it was offered, and more than lateness explains.
        ("exceeds", bool),
        ("overdraws", bool),
        ("is_paused", bool),
        ("pauses", float),
    ],
    align=True,
)
# A car that draws less than this share of its limit is held back by something else.
SLOW_SHARE = 0.92
_SLOWEST_SHARE = 0.2
# A reading that moves by no more than this shows no charging.
STANDBY_KWH = 0.011
# One that has slowed and then stopped needs no longer wait to count as resting.
_FADED_SECONDS = 300


def new_tracks(seen_at: Floats, taken_kwh: Floats) -> Tracks:
    """Of sessions that nothing is known about before then, but their energy."""
    tracks = np.zeros(len(seen_at), TRACK)
    tracks["seen_at"] = tracks["drew_at"] = tracks["idle_at"] = seen_at
    tracks["drawn_kw"] = tracks["offered_kw"] = np.nan
    tracks["taken_kwh"], tracks["read_kwh"] = taken_kwh, np.where(taken_kwh, taken_kwh, np.nan)
    return tracks


class Plugged(NamedTuple):
    """The stays that are there now. A kWh given counts in their `taken_kwh` with its losses."""

    rows: Ints
    tracks: Tracks
    charges_now: Bools
    # Its charger says that the car takes nothing.
    says_resting: Bools
    # What it may draw under a profile that it has not given up.
    reserved_kw: Floats
    # It may be out of touch and drawing all the same, so a reading that stands still shows nothing.
    is_unconfirmed: Bools
    is_reachable: Bools
    # What it took in a stay that ended just before, as when a cable is pulled and put back.
    earlier_kwh: Floats

    @classmethod
    def obedient(cls, rows: Ints, tracks: Tracks) -> "Plugged":
        no = np.zeros(len(rows), dtype=bool)
        return cls(rows, tracks, no, no, np.zeros(len(rows)), no, ~no, np.zeros(len(rows)))

    def take(self, rows: Ints | Bools) -> "Plugged":
        return Plugged._make(column[rows] for column in self)


def has_stopped(tracks: Tracks, patience_seconds: Floats | float) -> Bools:
    """Whether it has drawn nothing for that long, although it may, by a meter that does count."""
    patience = np.where(tracks["is_fading"], _FADED_SECONDS, np.inf).clip(max=patience_seconds)
    return np.asarray((tracks["idle_seconds"] >= patience) & np.isfinite(tracks["read_kwh"]))


def able_kw(tracks: Tracks, charge_kw: Floats) -> Floats:
    """What each car draws when nothing limits it: its stated power, unless it has shown another."""
    is_slow = tracks["is_slow"] & ~tracks["overdraws"]
    return np.where(is_slow, np.maximum(tracks["drawn_kw"], _SLOWEST_SHARE * charge_kw), charge_kw)


def may_be_weak(tracks: Tracks, charge_kw: Floats) -> Bools:
    """Whether a car began on far less than it was offered, and is owed one quarter-hour in which
    to show if that is all it can."""
    is_under = (tracks["drawn_kw"] < SLOW_SHARE * tracks["offered_kw"]) & ~tracks["is_slow"]
    return np.asarray(is_under & (tracks["taken_kwh"] + tracks["credit_kwh"] < charge_kw / 4))


def overdrawn_kw(tracks: Tracks, charge_kw: Floats) -> Floats:
    """The load of each charger that ignores its limits, and 0 for all others."""
    is_stronger = SLOW_SHARE * tracks["drawn_kw"] > charge_kw
    return np.asarray(np.where(is_stronger, tracks["drawn_kw"], charge_kw) * tracks["overdraws"])
