"""One dispatch: look at the open sessions, decide, and send what has changed."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from aggregator.calendar import QUARTER_SECONDS, from_seconds
from db.access.locks import job_lock
from db.steering.dispatches import mark_steered
from db.tables.steering import Answer, SentProfile
from jobs.common.phrases import count
from jobs.dispatch.channels.registry import channels_of, open_channels
from jobs.dispatch.planning import DispatchPlan, plan
from jobs.dispatch.plugged import SessionUpdates, survey
from jobs.dispatch.profiles import ProfilesInForce
from jobs.dispatch.watching import rate
from jobs.installation import Installation

# Lower, raise, and once more if a charger refuses.
_MOST_ROUNDS = 4
# The bid must never wait long for the database.
_STATES_A_TRANSACTION = 2000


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
    result = Dispatch()
    if not installation.settings.dispatch.steering:
        result.notes.append("dispatch.steering is false, so every car charges at once.")
        return result
    with job_lock(installation.database, "dispatch"):
        for _ in range(_MOST_ROUNDS):
            if not _one_round(installation, now, everyone, result):
                break
    return result


def _one_round(installation: Installation, now: datetime, everyone: bool, result: Dispatch) -> bool:
    """Adds to the result, and says whether the answers call for another round at once."""
    settings = installation.settings
    with installation.database.reading() as session:
        found = survey(session, settings, now)
        planned = plan(session, settings, now, found, everyone=everyone) if found.plugged else None
    result.plugged, result.notes = len(found.plugged), []
    if planned:
        result.limits = _limits(found, planned)
        if planned.released:
            result.notes.append(f"{planned.released}, so cars charge at once within their limits.")
    if not channels_of(settings):
        result.notes.append("No channel is set, so nothing is sent. See [chargers] and [ocpi].")
        return False
    _store(installation, found, planned)
    if not planned:
        return False
    sent = []
    for channel in open_channels(settings):
        if orders := [order for by, order in planned.orders if by == channel]:
            sent += channel.send(installation, now, orders)
    result.sent += sent
    result.unsent = len(planned.orders) - len(sent)
    is_unfinished = planned.is_waiting.any() or result.unsent > 0
    ends = [car.left_alone_until(now) for car in found.plugged]
    ends += [ProfilesInForce.of([row], now).left_alone_until for row in sent]
    ends += [car.awake_at for car in found.plugged if car.awake_at > now]
    soon = now + timedelta(seconds=1) if is_unfinished else None
    result.again_at = min(filter(None, [soon, *ends]), default=None)
    is_refused = any(row.answer != Answer.ACCEPTED for row in sent)
    is_confirmed = any(row.answer == Answer.ACCEPTED and not row.result_due for row in sent)
    return not result.unsent and (is_refused or (is_confirmed and bool(is_unfinished)))


def _store(installation: Installation, found: SessionUpdates, planned: DispatchPlan | None) -> None:
    if planned:
        columns = planned.top_kw.tolist(), planned.is_waiting.tolist()
        for car, top_kw, is_waiting in zip(found.plugged, *columns, strict=True):
            rate(car.state, top_kw, installation.settings.chargers)
            car.state.is_waiting = is_waiting
    for first in range(0, len(found.states), _STATES_A_TRANSACTION):
        with installation.database.writing() as session:
            session.add_all(found.states[first : first + _STATES_A_TRANSACTION])
    with installation.database.writing() as session:
        mark_steered(session, (row for car in found.plugged for row in car.standing.accepted))


def _limits(found: SessionUpdates, planned: DispatchPlan) -> list[Limit]:
    quarters = range(planned.limits_kw.shape[1])
    starts = [from_seconds(planned.start + QUARTER_SECONDS * quarter) for quarter in quarters]
    return [
        Limit(car.state.vehicle_id, start, QUARTER_SECONDS // 60, limit_kw, car.site or None)
        for car, row in zip(found.plugged, (planned.limits_kw.round(3) + 0.0).tolist(), strict=True)
        for start, limit_kw in zip(starts, row, strict=True)
    ]
