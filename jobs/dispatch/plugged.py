"""Reading the sessions that steering follows now, each with all that is known about it."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS, from_seconds, market_day, to_seconds
from aggregator.dispatch.evidence import TRACK, Tracks, new_tracks
from aggregator.dispatch.profiles import Profile
from aggregator.fleet.log import Sessions
from aggregator.moved import keep_old_names
from db.fleet.session_rows import SessionRows, read_session_rows
from db.fleet.sessions import sound_rows
from db.fleet.sites import read_site_limits
from db.fleet.vehicles import VehicleRows, read_vehicles
from db.steering.dispatches import driver_reports
from db.steering.states import (
    STATE,
    ProfileRecord,
    SessionKey,
    gives_results,
    read_states,
    recent_profiles,
)
from db.tables.steering import DriverReport
from jobs.dispatch.channels.protocol import Channel, Charger
from jobs.dispatch.channels.registry import open_channels
from jobs.settings import Settings
from jobs.settings.model_values import tariffs_of

# A driver may ask in the app before the cable is in.
_EARLY_WORD_SECONDS = QUARTER_SECONDS
# A charger's clock may be ahead, even by a time zone or two.
EARLY_SECONDS = 3 * HOUR_SECONDS
_REPLUG_SECONDS = HOUR_SECONDS
_FURTHEST_AHEAD = timedelta(days=1)
_UNKNOWN_CHARGER = Charger()
_TRACKED = list(TRACK.names or ())


@dataclass(frozen=True)
class OpenSessions:
    """Those that are open, and those that have ended since they were last seen or in this market
    period. Times are UTC seconds.

    `states` are records of `db.steering.states.STATE`, which a dispatch changes in place.
    """

    now: float
    period_start: float
    # Each one's row in `sessions`.
    keys: Ints
    vehicles: VehicleRows
    site: Names
    plug_in: Floats
    # Infinite while it is open.
    plug_out: Floats
    read_kwh: Floats
    # The energy of its vehicle's last session, if that ended just before.
    earlier_kwh: Floats
    states: Any
    is_first_seen: Bools
    sent: list[list[ProfileRecord]]
    # The channel that steers each, if any does, and what is known of its charger.
    channels: list[Channel | None]
    chargers: list[Charger]
    reports: list[DriverReport | None]
    limits_kw: dict[str, float]
    # The channels whose chargers answer for themselves, so that silence is no yes.
    answering: set[str]
    # Sessions that were followed, and that the log no longer has.
    lost: list[SessionKey]

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def ids(self) -> Names:
        return self.vehicles.ids

    @cached_property
    def open(self) -> Ints:
        return np.flatnonzero(self.plug_out > self.now)

    @cached_property
    def defaults(self) -> list[Profile]:
        """What holds for each before it has a profile of its own."""
        return [Profile((0,), (charger.default_kw,)) for charger in self.chargers]

    @cached_property
    def asked_now_at(self) -> Floats:
        """When its driver asked to charge now, or NaN."""
        asked = [
            each and each.charge_now_at and each.charge_now_at.timestamp() for each in self.reports
        ]
        return self.in_session(np.array(asked, dtype=float))

    def in_session(self, moments: Floats) -> Floats:
        return np.where(
            moments >= np.minimum(self.plug_in, self.now) - _EARLY_WORD_SECONDS, moments, np.nan
        )

    def tracks(self, rows: Ints) -> Tracks:
        return np.asarray(self.states[_TRACKED][rows].astype(TRACK))

    def set_tracks(self, rows: Ints, tracks: Tracks) -> None:
        for name in _TRACKED:
            self.states[name][rows] = tracks[name]


def read_open_sessions(session: Session, settings: Settings, now: datetime) -> OpenSessions:
    moment, period_seconds = (
        to_seconds(now),
        60 * settings.calendar.delivery(market_day(now)).minutes,
    )
    period_start = moment // period_seconds * period_seconds
    oldest = moment - settings.estimation.max_open_hours * HOUR_SECONDS
    stored_keys, stored = read_states(session)
    first = min([period_start, *(plug_in for _, plug_in in stored_keys)]) - _REPLUG_SECONDS
    since = from_seconds(max(first, oldest))
    rows = read_session_rows(session, since, now + _FURTHEST_AHEAD)
    vehicles = read_vehicles(session).of(rows.ids)
    rows = rows.take(sound_rows(rows.sessions, vehicles.fleet))
    limits_kw, channels = read_site_limits(session), open_channels(settings)
    known = [(channel, channel.chargers(session, now)) for channel in channels]
    site = _sites(rows, vehicles, limits_kw)

    followed = {key: row for row, key in enumerate(stored_keys)}
    keys = list(zip(rows.ids[rows.sessions.vehicle], rows.sessions.plug_in.tolist(), strict=True))
    state_row = np.array([followed.get(key, -1) for key in keys], dtype=np.int64)
    is_listed = np.isin(rows.keys, [key for _, chargers in known for key in chargers])
    is_limited = np.isfinite([limits_kw.get(name, np.inf) for name in site]) | bool(
        settings.feeder_kw
    )
    for tariff in tariffs_of(settings).entries:
        if tariff.limits:
            is_limited |= tariff.covers(site)
    is_recent = (rows.sessions.plug_in >= oldest) | is_limited
    has_ended = rows.sessions.plug_out <= moment
    is_noted = has_ended & ((state_row >= 0) | (rows.sessions.plug_out > period_start))
    kept = np.flatnonzero(
        is_noted | (~has_ended & (is_listed | (_may_draw(rows, moment) & is_recent)))
    )
    # In the replay's order, since cars plan one after another.
    kept = kept[np.argsort(rows.ids[rows.sessions.vehicle[kept]], kind="stable")]
    earlier_kwh = _earlier_kwh(rows.sessions)[kept]
    rows, site, state_row = rows.take(kept), site[kept], state_row[kept]
    keys, sessions = [keys[row] for row in kept], rows.sessions

    states = _new_states(np.minimum(sessions.plug_in, moment))
    states[state_row >= 0] = stored[state_row[state_row >= 0]]
    # The energy of a session that ends later is not known yet.
    read_kwh = np.where(
        (sessions.plug_out > moment) | np.isinf(rows.taken_kwh), np.nan, rows.taken_kwh
    )
    stale = [bool(channel.why_stale(session, now)) for channel in channels]
    steering: list[Channel | None] = []
    chargers = []
    for row, key in enumerate(rows.keys.tolist()):
        listing = [index for index, (_, listed) in enumerate(known) if key in listed]
        chargers.append(known[listing[0]][1][key] if listing else _UNKNOWN_CHARGER)
        reaching = (c for i, c in enumerate(channels) if i in listing or c.reaches_all)
        steering.append(next((each for each in reaching if each.sends_limits), None))
        if listing and (stale[listing[0]] or chargers[-1].fault) and sessions.is_open[row]:
            read_kwh[row] = np.nan  # It may be drawing all the same.
    sent, reports = (
        recent_profiles(session),
        driver_reports(
            session, from_seconds(sessions.plug_in.min(initial=moment) - _EARLY_WORD_SECONDS)
        ),
    )
    return OpenSessions(
        now=moment,
        period_start=period_start,
        keys=rows.keys,
        vehicles=vehicles.of(rows.ids[sessions.vehicle]),
        site=site,
        plug_in=sessions.plug_in,
        plug_out=np.where(has_ended[kept], sessions.plug_out, np.inf),
        read_kwh=read_kwh,
        earlier_kwh=earlier_kwh,
        states=states,
        is_first_seen=state_row < 0,
        sent=[sent.get(key, []) for key in keys],
        channels=steering,
        chargers=chargers,
        reports=[reports.get(name) for name, _ in keys],
        limits_kw=limits_kw,
        answering={
            each.name
            for each in channels
            if each.sends_limits and gives_results(session, each.name)
        },
        lost=list(followed.keys() - set(keys)),
    )


def _may_draw(rows: SessionRows, now: float) -> Bools:
    """Of a vehicle's sessions that have begun, only the last: one before it has lost its end."""
    sessions = rows.sessions
    is_early = sessions.is_open & ((sessions.plug_in <= now + EARLY_SECONDS) | (rows.taken_kwh > 0))
    begun = np.flatnonzero((sessions.plug_in <= now) | is_early)
    is_last = np.zeros(len(sessions), dtype=bool)
    is_last[begun[np.diff(sessions.vehicle[begun], append=-1) != 0]] = True
    return is_last


def _earlier_kwh(sessions: Sessions) -> Floats:
    is_replugged = sessions.plug_in - np.roll(sessions.plug_out, 1) < _REPLUG_SECONDS
    is_replugged &= np.diff(sessions.vehicle, prepend=-1) == 0
    return np.where(is_replugged, np.nan_to_num(np.roll(sessions.energy_kwh, 1)), 0.0)


def _sites(rows: SessionRows, vehicles: VehicleRows, limits_kw: dict[str, float]) -> Names:
    """Each session's site. One that differs from a listed site in case alone is that site."""
    caseless = {name.casefold(): name for name in limits_kw}
    own, home = rows.site_names[rows.site], vehicles.site[rows.sessions.vehicle]
    names = np.where(own != "", own, home)
    spelled = {n: n if n in limits_kw else caseless.get(n.casefold(), n) for n in set(names)}
    return np.array([spelled[name] for name in names], dtype=object)


def _new_states(seen_at: Floats) -> Any:
    states, tracks = np.zeros(len(seen_at), STATE), new_tracks(seen_at, 0 * seen_at)
    for name in _TRACKED:
        states[name] = tracks[name]
    for name in ("top_kw", "stored_kwh", "ignored_at", "planned_at"):
        states[name] = np.nan
    states["plan_kw"] = None
    return states


keep_old_names(__name__)
