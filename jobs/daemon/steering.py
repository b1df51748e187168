"""The duties that steer the chargers."""

from collections.abc import Callable
from datetime import datetime, timedelta

from aggregator.calendar import QUARTER_SECONDS, to_seconds
from aggregator.errors import TryLaterError
from aggregator.moved import keep_old_names
from db.steering.dispatches import latest_news, plugged_since
from jobs.common.phrases import count
from jobs.daemon.duty import Duty
from jobs.dispatch.channels.ocpi.feed import pull_sessions
from jobs.dispatch.channels.registry import channels_of
from jobs.dispatch.metering import out_of_band
from jobs.dispatch.plugged import EARLY_SECONDS
from jobs.dispatch.steer import dispatch
from jobs.installation import Installation
from jobs.web.receiver import Server, listen, needs_receiver

# Plug-ins that come close together share a dispatch.
_TICKS_BETWEEN_DISPATCHES = 3


class Receiver(Duty):
    """A port that is taken stops neither the bid nor the limits, and is tried again."""

    name = "receiver"
    pause_after_failure = timedelta(minutes=1)

    def __init__(self, installation: Installation, clock: Callable[[], datetime]) -> None:
        super().__init__(installation)
        self._clock = clock
        self._server: Server | None = None

    def is_due(self, now: datetime) -> bool:
        return self._server is None and needs_receiver(self.settings)

    def run(self, now: datetime) -> str:
        self._server = listen(self.installation, self._clock)
        return f"Listening on {self.settings.chargers.listen}, port {self.settings.chargers.port}."

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None


class Pull(Duty):
    """Too frequent for the `runs` table: the link keeps its last success and its last failure."""

    name = "pull"
    is_recorded = False

    def __init__(self, installation: Installation) -> None:
        super().__init__(installation)
        pause = timedelta(seconds=self.settings.ocpi.pull_seconds)
        self.pause_after_success = pause
        self.pause_after_failure = min(2 * pause, self.pause_after_failure)

    def is_due(self, now: datetime) -> bool:
        return self.settings.ocpi.versions_url is not None

    def run(self, now: datetime) -> str:
        return f"Pulled {count(pull_sessions(self.installation, now), 'session')}."


class DispatchDuty(Duty):
    """Every quarter-hour, and in between for a car that comes or goes, a word, or a meter."""

    name = "dispatch"

    def __init__(self, installation: Installation) -> None:
        super().__init__(installation)
        pause = timedelta(seconds=_TICKS_BETWEEN_DISPATCHES * self.settings.daemon.tick_seconds)
        self.pause_after_success, self.pause_after_failure = pause, 4 * pause
        self._quarter: int | None = None
        self._news: object = None
        self._again_at: datetime | None = None

    def is_ready(self, now: datetime) -> bool:
        """The pause after a plug-in does not put the quarter-hour's dispatch off."""
        is_new_quarter = _quarter_of(now) != _quarter_of(self.last_tried_at)
        return self.is_due(now) if is_new_quarter else super().is_ready(now)

    def is_due(self, now: datetime) -> bool:
        if not channels_of(self.settings):
            return False
        is_awaited = self._again_at is not None and now >= self._again_at
        if is_awaited or _quarter_of(now) != self._quarter or self._read_news(now) != self._news:
            return True
        with self.database.reading() as session:
            return self.settings.dispatch.steering and out_of_band(session, to_seconds(now))

    def run(self, now: datetime) -> str:
        news, everyone = self._read_news(now), _quarter_of(now) != self._quarter
        self._quarter = None  # After a dispatch that did not finish, the next looks at everyone.
        done = dispatch(self.installation, now, everyone=everyone)
        self._quarter = _quarter_of(now)
        self._news, self._again_at = news, done.again_at
        if done.failure:
            raise TryLaterError(f"No limit got through. {done.failure}")
        return done.describe()

    def _read_news(self, now: datetime) -> object:
        oldest = now - timedelta(hours=self.settings.estimation.max_open_hours)
        with self.database.reading() as session:
            latest = now + timedelta(seconds=EARLY_SECONDS)
            return plugged_since(session, oldest, latest), latest_news(session, now)


def _quarter_of(moment: datetime) -> int:
    return to_seconds(moment) // QUARTER_SECONDS


keep_old_names(__name__)
