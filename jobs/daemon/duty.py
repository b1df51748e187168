"""One thing that the daemon does, and how any of them is attempted."""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from time import monotonic
from typing import ClassVar

from aggregator.errors import RefusedError, TryLaterError
from db.access.locks import JobBusyError, job_lock
from db.operations.runs import record_run
from db.tables.operations import RunOutcome
from jobs.common.failures import describe, explain
from jobs.common.logs import set_up_logging
from jobs.installation import Installation, reopened_in_child
from jobs.settings import Settings
from jobs.workers.supervisor import call_in_child

logger = logging.getLogger(__name__)

Clock = Callable[[], datetime]
Job = Callable[[Installation, datetime], str]
_NEVER = datetime.min.replace(tzinfo=UTC)


class Duty(ABC):
    """Pauses are kept in memory alone: a restart, like each `run --once`, tries again at once."""

    name: ClassVar[str]
    pause_after_failure = timedelta(minutes=15)
    pause_after_success = timedelta(0)
    is_recorded: ClassVar[bool] = True
    # Beyond this it has hung, and the process is better restarted.
    stuck_after = timedelta(hours=1)

    def __init__(self, installation: Installation) -> None:
        self.installation = installation
        self.settings = installation.settings
        self.database = installation.database
        self.outcome: RunOutcome | None = None
        self.could_not_record = False
        self.busy_since: float | None = None
        self.last_tried_at = self._paused_until = _NEVER

    @property
    def job(self) -> str:
        """Its name in the `runs` table, and its lock's."""
        return f"daemon.{self.name}"

    @abstractmethod
    def is_due(self, now: datetime) -> bool:
        """Asked on every tick, so it has to be cheap."""

    @abstractmethod
    def run(self, now: datetime) -> str:
        """Do it, and say what was done."""

    def is_ready(self, now: datetime) -> bool:
        # A clock that is set back ends the pause.
        return not self.last_tried_at <= now < self._paused_until and self.is_due(now)

    def end_pause(self) -> None:
        self._paused_until = _NEVER

    @property
    def is_stuck(self) -> bool:
        since = self.busy_since
        return since is not None and monotonic() - since > self.stuck_after.total_seconds()

    def attempt(self, clock: Clock, stopping: threading.Event) -> None:
        """Run it if it is ready and no other process is at it. Failures are recorded."""
        self.busy_since = monotonic()
        try:
            self._attempt(clock, stopping)
        finally:
            self.busy_since = None

    def _attempt(self, clock: Clock, stopping: threading.Event) -> None:
        now, started = clock(), monotonic()
        try:
            if not self.is_ready(now):
                return
            with job_lock(self.database, self.job):
                if not self.is_due(now):  # Another process did it in the meantime.
                    return
                outcome, detail = RunOutcome.DONE, self.run(now)
            logger.log(logging.INFO if self.is_recorded else logging.DEBUG, "%s", detail)
        except JobBusyError as busy:
            logger.debug("%s", busy)
            return
        except Exception as error:
            if stopping.is_set():  # Cut short on purpose; the next start does it again.
                return
            outcome, detail = self._judge(error), describe(error)
        self.outcome = outcome
        pause = self.pause_after_success if outcome == RunOutcome.DONE else self.pause_after_failure
        self.last_tried_at, self._paused_until = now, clock() + pause
        if self.is_recorded:
            self._record(now, monotonic() - started, outcome, detail)

    def _judge(self, error: Exception) -> RunOutcome:
        if isinstance(error, TryLaterError):
            logger.warning("The %s job has to wait. %s", self.name, describe(error))
            return RunOutcome.WAITING
        traceback = None if explain(error) else error
        logger.error("The %s job failed. %s", self.name, describe(error), exc_info=traceback)
        return RunOutcome.REFUSED if isinstance(error, RefusedError) else RunOutcome.FAILED

    def _record(self, now: datetime, seconds: float, outcome: RunOutcome, detail: str) -> None:
        try:
            with self.database.writing() as session:
                record_run(session, self.job, None, now, seconds, outcome, detail)
        except Exception as error:
            self.could_not_record = True
            logger.error("The %s job could not be recorded. %s", self.name, describe(error))


def in_child(job: Job, installation: Installation, now: datetime, limit: timedelta) -> str:
    """Run a job where it can hang, crash or exhaust memory without taking the bid with it."""
    settings = installation.settings
    return call_in_child(_open_and_run, job, settings, now, seconds=limit.total_seconds())


def _open_and_run(job: Job, settings: Settings, now: datetime) -> str:
    set_up_logging(timestamps=True)
    with reopened_in_child(settings) as installation:
        return job(installation, now)
