"""One dispatch: read the open sessions, decide, and send what has changed."""

import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from aggregator.arrays import Bools
from aggregator.calendar import QUARTER_SECONDS, from_seconds
from aggregator.errors import AggregatorError
from db.access.locks import job_lock
from db.steering.states import ProfileRecord
from db.tables.steering import Answer, SentProfile
from jobs.common.failures import describe
from jobs.common.phrases import count
from jobs.dispatch.channels.registry import channels_of, open_channels
from jobs.dispatch.deciding import LiveStep, is_planned
from jobs.dispatch.planning import Chargers, DispatchPlan, plan_sending
from jobs.dispatch.plugged import read_open_sessions
from jobs.dispatch.profiles import ProfilesInForce
from jobs.dispatch.readings import may_lack_profile, profiles_in_force
from jobs.dispatch.storing import store_changes, store_drawn, store_meters
from jobs.installation import Installation

logger = logging.getLogger(__name__)

# Lower, raise, and twice more if a charger refuses.
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class Limit:
    """The most that a vehicle may draw in one quarter-hour. If negative, what it feeds back."""

    vehicle_id: str
    start_utc: datetime
    minutes: int
    limit_kw: float
    site: str | None


@dataclass
class Dispatch:
    """What a dispatch decided and sent. `again_at` is when it has more to do, if it knows."""

    plugged: int = 0
    limits: list[Limit] = field(default_factory=list)
    sent: list[SentProfile] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    again_at: datetime | None = None
    # Profiles that were never tried, because the back end was not there or time ran out.
    unsent: int = 0

    @property
    def accepted(self) -> int:
        return sum(row.answer == Answer.ACCEPTED for row in self.sent)

    @property
    def failure(self) -> str | None:
        """Why nothing got through, if nothing did."""
        reasons = [row.detail for row in self.sent if row.answer == Answer.FAILED]
        return reasons[-1] if reasons and not self.accepted else None

    def describe(self) -> str:
        sent = f"{count(len(self.sent), 'profile')} sent, {self.accepted:,} accepted"
        return " ".join([f"{count(self.plugged, 'vehicle')} plugged in; {sent}.", *self.notes])


def dispatch(installation: Installation, now: datetime, *, everyone: bool = True) -> Dispatch:
    """Steer once. With no channel, only work out the limits, and store nothing.

    Between quarter-hours `everyone` is false, so that one plug-in does not stir the whole fleet.
    """
    if not installation.settings.dispatch.steering:
        return Dispatch(notes=["dispatch.steering is false, so every car charges at once."])
    with job_lock(installation.database, "dispatch"), _uncollected():
        return _Dispatching(installation, now).run(everyone=everyone)


@contextmanager
def _uncollected() -> Iterator[None]:
    """Looking for garbage among a large fleet's rows would take a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Dispatching:
    """If the step fails, each car gets an even share of its site before the error is raised."""

    def __init__(self, installation: Installation, now: datetime) -> None:
        self.installation, self.settings, self.now = installation, installation.settings, now
        with installation.database.reading() as session:
            self.found = read_open_sessions(session, self.settings, now)
        self.stored = self.found.states.copy()
        self.live: LiveStep | None = None
        self.chargers: Chargers | None = None
        self.in_force: list[ProfilesInForce] = []
        self.error: Exception | None = None
        self.result = Dispatch(plugged=len(self.found.open))

    def run(self, *, everyone: bool) -> Dispatch:
        found, result = self.found, self.result
        everyone |= bool((~is_planned(found) & ~found.is_first_seen)[found.open].any())
        if len(found):
            self._decide(everyone=everyone)
        has_channel = bool(channels_of(self.settings))
        renewed = may_lack_profile(found, self.in_force) & everyone
        for _ in range(_MOST_ROUNDS if len(found.open) else 0):
            self.chargers = self.chargers or Chargers.as_stated(self.installation, found)
            planned = plan_sending(found, self.chargers, self.in_force, self.settings, renewed)
            found.states["is_waiting"][found.open] = planned.is_waiting
            if not (has_channel and self._send(planned, renewed)):
                break
        if len(found.open):
            result.limits = self._limits(planned)
        if self.live and self.live.released and len(found.open):
            result.notes.append(
                f"{self.live.released}, so cars charge at once within their limits."
            )
        if has_channel:
            self._store()
            self._store_sites(everyone=everyone)
            result.again_at = self._next_moment()
        else:
            result.notes.append("No channel is set, so nothing is sent. See [chargers] and [ocpi].")
        if self.error:
            raise self.error
        return result

    def _decide(self, *, everyone: bool) -> None:
        found, states = self.found, self.found.states
        try:
            with self.installation.database.reading() as session:
                self.live = live = LiveStep.read(session, self.settings, self.now, found)
            has_ended = np.isfinite(found.plug_out)
            is_observed = everyone | found.is_first_seen | has_ended
            live.observe(np.flatnonzero(is_observed))
            self.in_force = profiles_in_force(found, self.settings)
            with self.installation.database.reading() as session:
                is_outdated = live.look_at_sites(session, self.in_force, everyone=everyone)
            if not everyone and (is_stirred := is_outdated | live.stirred(self.in_force)).any():
                live.observe(np.flatnonzero(is_stirred & ~is_observed))
                is_observed |= is_stirred
                live.plan(self.in_force, is_stirred)
            elif everyone and len(found.open):
                live.plan(self.in_force, ~has_ended)
            if len(new := np.flatnonzero(~is_planned(found) & ~has_ended)):
                live.welcome(new)
            confirmed = np.array([each.confirmed_id for each in self.in_force])
            states["first_profile_id"] = np.where(
                is_observed & (confirmed > 0), confirmed, states["first_profile_id"]
            )
            self.chargers = Chargers.of(live, self.in_force) if len(found.open) else None
        except Exception as error:
            logger.debug("The step failed.", exc_info=error)
            states[:], states["planned_at"], self.live = self.stored, np.nan, None
            self.in_force = profiles_in_force(found, self.settings)
            self.error = AggregatorError(
                f"Nothing could be planned, so cars share their sites evenly. {describe(error)}"
            )
            self.error.__cause__ = error

    def _send(self, planned: DispatchPlan, renewed: Bools) -> bool:
        """Send those profiles, and say whether the answers call for another round at once."""
        found, result = self.found, self.result
        self._store()  # A profile is found again by its session's state.
        answered: list[SentProfile] = []
        for channel in open_channels(self.settings):
            own = [(row, order) for row, order in planned.orders if found.channels[row] == channel]
            try:
                sent = channel.send(self.installation, self.now, [o for _, o in own]) if own else []
            except AggregatorError as error:  # The other channels go on.
                self.error = self.error or error
                continue
            for (row, order), each in zip(own, sent, strict=False):
                found.sent[row].append(ProfileRecord.of(each, order.profile))
                renewed[row] = False
            answered += sent
        result.sent += answered
        result.unsent = len(planned.orders) - len(answered)
        if not answered:
            return False
        was_troubled = any(each.refusals or each.possible for each in self.in_force)
        self.in_force = profiles_in_force(found, self.settings)
        is_refused = any((row.result or row.answer) != Answer.ACCEPTED for row in answered)
        if (
            self.live
            and (is_refused or was_troubled)
            and (is_stirred := self.live.stirred(self.in_force)).any()
        ):
            self.live.plan(self.in_force, is_stirred)
            is_refused = True
        return not result.unsent and (is_refused or bool(planned.is_waiting.any()))

    def _store(self) -> None:
        store_changes(self.installation, self.found, self.in_force, self.stored)
        self.stored = self.found.states.copy()

    def _store_sites(self, *, everyone: bool) -> None:
        live, concluded = self.live, {}
        if live or not len(self.found):
            store_drawn(
                self.installation, self.found, live.drawn if live else [], everyone=everyone
            )
        if live and live.watch and live.market.sites:
            concluded = live.watch.metering.concluded(self.in_force, live.market.sites)
        store_meters(self.installation, concluded)

    def _next_moment(self) -> datetime | None:
        """When a back-off ends or a result is overdue, or soon if profiles are yet to be sent."""
        found, standing = self.found, [self.in_force[row] for row in self.found.open]
        moments = [each.left_alone_until for each in standing]
        if found.states["is_waiting"][found.open].any():
            moments += [np.ceil(each.result_due or 0) for each in standing]
        moments += [found.now + 1] * bool(self.result.unsent)
        later = [moment for moment in moments if moment > found.now]
        return from_seconds(min(later)) if later else None

    def _limits(self, planned: DispatchPlan) -> list[Limit]:
        found, start = self.found, self.found.now // QUARTER_SECONDS * QUARTER_SECONDS
        starts = [
            from_seconds(start + QUARTER_SECONDS * q) for q in range(planned.limits_kw.shape[1])
        ]
        return [
            Limit(found.ids[row], start, QUARTER_SECONDS // 60, limit_kw, found.site[row] or None)
            for row, limits_kw in zip(found.open, (planned.limits_kw + 0.0).tolist(), strict=True)
            for start, limit_kw in zip(starts, limits_kw, strict=True)
        ]
