"""What a session's readings say when they are set against its limits."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from aggregator.calendar import HOUR_SECONDS, from_seconds
from aggregator.dispatch.profiles import FREE
from aggregator.moved import keep_old_names
from db.tables.steering import SteeredSession
from jobs.dispatch.profiles import ProfilesInForce
from jobs.settings.chargers import ChargerSettings

_STANDBY_KWH = 0.01
# A charger that counts amperes draws more at a high voltage, and every charger takes a moment.
_TOLERATED_SHARE, _TOLERATED_KWH = 1.1, 0.5
# A full car that a busy site has kept paused for this long is given another chance.
_FULL_FOR = timedelta(hours=2)


@dataclass(frozen=True)
class EnergyReading:
    """A session's energy so far, if it is reported, and the latest time that it can be from."""

    taken_kwh: float | None
    at: datetime
    stored_kwh: float | None = None
    stored_at: datetime | None = None
    efficiency: float = 1.0


def observe(
    state: SteeredSession,
    reading: EnergyReading,
    standing: ProfilesInForce,
    until: datetime,
    period_start: datetime,
    settings: ChargerSettings,
) -> None:
    """Bring the state up to `until`. With no reading, a car is taken to draw all that it may."""
    since = state.seen_at
    stretches = list(standing.expected.stretches(since.timestamp(), until.timestamp()))
    top_kw = state.top_kw or 0.0
    allowed_kwh = sum(min(kw, top_kw) * (end - start) for start, end, kw in stretches)
    allowed_kwh /= HOUR_SECONDS
    drawn_kwh = allowed_kwh
    if reading.taken_kwh is not None:
        drawn_kwh = reading.taken_kwh - state.taken_kwh
        has_drawn = abs(drawn_kwh) > min(_STANDBY_KWH, abs(allowed_kwh) / 10) + 1e-6
        _watch_for_rest(state, reading.at, has_drawn, stretches, until)
        # Until `meter_minutes` have passed, a reading may still show what was drawn before.
        unread_kwh = top_kw * settings.meter_minutes / 60
        was_bound = stretches and not standing.possible and all(kw < FREE for *_, kw in stretches)
        credit_kwh = state.credit_kwh + _TOLERATED_SHARE * max(allowed_kwh, 0) - max(drawn_kwh, 0)
        if not was_bound:
            credit_kwh = max(credit_kwh, unread_kwh)
        # While the feed stands still, all that is allowed may turn up in its next reading.
        state.credit_kwh = min(credit_kwh, unread_kwh) if has_drawn else credit_kwh
        state.overdraws |= state.credit_kwh < -_TOLERATED_KWH
    if state.overdraws or standing.keeps_refusing:
        state.ignored_at = state.ignored_at or until
    for *_, limit_kw in stretches:
        state.pauses += limit_kw == 0 and not state.is_paused
        state.is_paused = limit_kw == 0

    def drawn_after(moment: datetime) -> float:
        return drawn_kwh * (1.0 if moment <= since else _share_after(moment, since, until))

    state.period_kwh = state.period_kwh * (since > period_start) + drawn_after(period_start)
    charged_kwh = drawn_kwh
    if reading.stored_at and (state.stored_kwh is None or reading.stored_at >= since):
        state.stored_kwh, charged_kwh = reading.stored_kwh, drawn_after(reading.stored_at)
    if state.stored_kwh is not None:
        state.stored_kwh += charged_kwh * reading.efficiency ** (1 if charged_kwh > 0 else -1)
    state.taken_kwh += drawn_kwh
    state.seen_at = until


def rate(state: SteeredSession, top_kw: float, settings: ChargerSettings) -> None:
    """Note the charger's power. Before its first limit it may have drawn that, unread so far."""
    if state.top_kw is None:
        state.credit_kwh = top_kw * settings.meter_minutes / 60
    state.top_kw = top_kw


def is_full(state: SteeredSession, now: datetime, settings: ChargerSettings) -> bool:
    """Whether it has drawn nothing, although it may, for longer than a reading can take.

    Some back ends report zero until a session ends, so that is no sign.
    """
    is_recent = state.idle_at is not None and now - state.idle_at < _FULL_FOR
    return is_recent and state.taken_kwh != 0 and state.idle_seconds >= 60 * settings.meter_minutes


def _watch_for_rest(
    state: SteeredSession,
    read_at: datetime,
    has_drawn: bool,
    stretches: list[tuple[float, float, float]],
    until: datetime,
) -> None:
    if has_drawn:
        state.drew_at, state.idle_seconds = min(read_at, until), 0.0
    # What a car did before it was first seen is known only if it has a reading's time.
    quiet_since = (state.drew_at or min(read_at, until)).timestamp()
    state.drew_at = from_seconds(quiet_since)
    for start, end, limit_kw in stretches:
        if limit_kw > 0 and end > quiet_since:
            state.idle_seconds += end - max(start, quiet_since)
            state.idle_at = from_seconds(end)


def _share_after(moment: datetime, since: datetime, until: datetime) -> float:
    return (until - moment) / (until - since) if moment < until else 0.0


keep_old_names(__name__)
