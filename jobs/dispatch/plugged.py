"""The sessions that are open now, each with all that is known about it."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from sqlmodel import Session

from aggregator.calendar import from_seconds, market_day, to_seconds
from aggregator.moved import keep_old_names
from db.fleet.session_rows import read_session_rows
from db.fleet.sessions import sound_rows
from db.fleet.vehicles import read_vehicles
from db.steering.dispatches import driver_reports, open_states, recent_profiles
from db.tables.steering import DriverReport, SteeredSession
from jobs.dispatch.channels.protocol import Channel, Charger
from jobs.dispatch.channels.registry import open_channels
from jobs.dispatch.profiles import ProfilesInForce
from jobs.dispatch.watching import EnergyReading, observe
from jobs.settings import Settings

# A driver may ask in the app before the cable is in.
_EARLY_WORD = timedelta(minutes=15)


@dataclass(frozen=True)
class OpenSession:
    """One open session. `has_news` if anything but time has passed since the last dispatch."""

    state: SteeredSession
    standing: ProfilesInForce
    site: str
    channel: Channel | None
    remote: Charger | None
    charge_now_at: datetime | None
    has_news: bool
    # Until then it is not paused, since some cars fall asleep unless they first charge a little.
    awake_at: datetime

    def left_alone_until(self, now: datetime) -> datetime | None:
        """The end of its back-off, which a driver's "charge now" cuts short."""
        until, asked_at = self.standing.left_alone_until, self.charge_now_at
        if until is None or until <= now:
            return None
        return None if asked_at and asked_at > self.standing.refusals[0].sent_at else until


@dataclass(frozen=True)
class SessionUpdates:
    """`states` are all that have changed, those of ended sessions too. None is stored yet."""

    plugged: list[OpenSession]
    states: list[SteeredSession]
    # What the fleet has drawn since the market's current period began.
    drawn_kwh: float


def survey(session: Session, settings: Settings, now: datetime) -> SessionUpdates:
    """Read the log, and bring each session's state up to now."""
    oldest = now - timedelta(hours=settings.estimation.max_open_hours)
    period_seconds = 60 * settings.calendar.delivery(market_day(now)).minutes
    period_start = from_seconds(to_seconds(now) // period_seconds * period_seconds)
    rows = read_session_rows(session, oldest, now + timedelta(seconds=1))
    vehicles = read_vehicles(session).of(rows.ids)
    rows = rows.take(sound_rows(rows.sessions, vehicles.fleet))
    sessions, ends = rows.sessions, np.nan_to_num(rows.sessions.plug_out, nan=np.inf)
    is_latest = np.diff(sessions.vehicle, append=-1) != 0
    known, sent = open_states(session), recent_profiles(session)
    session.expunge_all()  # The states are about to change, and this transaction only reads.
    channels = [(each, each.chargers(session, now)) for each in open_channels(settings)]
    remotes = {key: charger for _, known in channels for key, charger in known.items()}
    reports = driver_reports(session, oldest - _EARLY_WORD)
    efficiency = np.nan_to_num(vehicles.fleet.efficiency, nan=settings.vehicle.efficiency)
    max_kwh = vehicles.fleet.max_kwh
    plugged, states = [], []
    for row in np.flatnonzero(ends > period_start.timestamp()):
        vehicle, remote = sessions.vehicle[row], remotes.get(int(rows.keys[row]))
        vehicle_id, plug_in = key = rows.ids[vehicle], from_seconds(sessions.plug_in[row])
        is_open = ends[row] > now.timestamp()
        # A session whose end was lost is followed by another, or stays open beyond belief.
        if is_open and (plug_in < oldest or not (is_latest[row] or remote)):
            continue
        state = known.pop(key, None) or _earlier_state(session, key)
        standing = ProfilesInForce.of(sent.get(key, []), now)
        report = reports.get(vehicle_id) or DriverReport(vehicle_id=vehicle_id, changed_at=oldest)
        awake_at = plug_in + timedelta(minutes=settings.dispatch.first_limit_minutes)
        is_new = state.top_kw is None or state.seen_at < awake_at
        has_spoken = report.changed_at >= state.seen_at
        until = now if is_open else from_seconds(ends[row])
        # The energy of a session that ends later is not known yet.
        is_read = math.isfinite(rows.taken_kwh[row]) and not now.timestamp() < ends[row] < np.inf
        stored_kwh, stored_at = _battery(report, remote, plug_in, max_kwh[vehicle])
        reading = EnergyReading(
            float(rows.taken_kwh[row]) if is_read else None,
            (remote and remote.read_at) or until,
            stored_kwh,
            stored_at,
            float(efficiency[vehicle]),
        )
        observe(state, reading, standing, until, period_start, settings.chargers)
        if len(standing.accepted) > 1:  # The last may yet be rejected, by a result that is late.
            state.first_profile_id = standing.accepted[-2].id
        states.append(state)
        if is_open:
            site = rows.site_names[rows.site[row]] or vehicles.site[vehicle]
            asked_at = _in_session(report.charge_now_at, plug_in)
            has_news = is_new or has_spoken or state.is_waiting or bool(standing.refusals)
            reaching = (c for c, known in channels if c.reaches_all or rows.keys[row] in known)
            channel = next((each for each in reaching if each.sends_limits), None)
            plugged.append(
                OpenSession(state, standing, site, channel, remote, asked_at, has_news, awake_at)
            )
    drawn_kwh = sum(state.period_kwh for state in states)
    for state in known.values():
        state.is_open = False
    return SessionUpdates(plugged, [*states, *known.values()], drawn_kwh)


def _earlier_state(session: Session, key: tuple[str, datetime]) -> SteeredSession:
    """A corrected log can open a session again that was taken for ended."""
    vehicle_id, plug_in = key
    state = session.get(SteeredSession, key)
    if state is None:
        return SteeredSession(vehicle_id=vehicle_id, plug_in=plug_in, seen_at=plug_in)
    session.expunge(state)
    state.is_open = True
    return state


def _in_session(moment: datetime | None, plug_in: datetime) -> datetime | None:
    return moment if moment and moment >= plug_in - _EARLY_WORD else None


def _battery(
    report: DriverReport, remote: Charger | None, plug_in: datetime, max_kwh: float
) -> tuple[float | None, datetime | None]:
    """The latest report of what is in the battery, and its time."""
    if remote and remote.charge_percent is not None and math.isfinite(max_kwh):
        return float(remote.charge_percent / 100 * max_kwh), remote.read_at
    return report.stored_kwh, _in_session(report.stored_at, plug_in)


keep_old_names(__name__)
