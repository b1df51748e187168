"""The duty that keeps the central system for OCPP running."""

import socket
import threading
from contextlib import suppress
from datetime import datetime, timedelta
from time import monotonic

from sqlalchemy.exc import DBAPIError

from aggregator.errors import AggregatorError
from db.steering.chargers import mark_offline
from jobs.daemon.duty import Clock, Duty
from jobs.dispatch.channels.ocpp.central import run_central_system
from jobs.installation import Installation
from jobs.workers.supervisor import call_in_child


class HostChargers(Duty):
    """In a child process, no number of sockets can hold up the bid or a dispatch."""

    name = "ocpp"
    pause_after_failure = timedelta(seconds=5)

    def __init__(self, installation: Installation, clock: Clock) -> None:
        super().__init__(installation)
        self._clock = clock
        self._supervisor: threading.Thread | None = None
        self._failure: AggregatorError | None = None

    def is_due(self, now: datetime) -> bool:
        is_running = self._supervisor is not None and self._supervisor.is_alive()
        return self.settings.ocpp.port is not None and not is_running

    def run(self, now: datetime) -> str:
        host, port = self.settings.ocpp.listen, self.settings.ocpp.port or 0
        failure, self._failure = self._failure, None
        self._mark_all_offline()
        if failure:
            raise AggregatorError(f"The central system for OCPP has ended. {failure}")
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            socket.create_server((host, port), family=family).close()
        except OSError as error:
            raise AggregatorError(
                f"Chargers cannot connect on {host}, port {port}: {error.strerror}. "
                "Check ocpp.listen and ocpp.port."
            ) from None
        self._supervisor = threading.Thread(target=self._supervise, daemon=True)
        self._supervisor.start()
        return f"Listening for chargers on {host}, port {port}."

    def close(self) -> None:
        if self._supervisor:
            self._mark_all_offline()

    def _mark_all_offline(self) -> None:
        with suppress(DBAPIError), self.database.writing() as session:
            mark_offline(session)

    def _supervise(self) -> None:
        arguments = self.settings, self._clock(), monotonic()
        try:
            call_in_child(run_central_system, *arguments, seconds=threading.TIMEOUT_MAX)
        except AggregatorError as error:
            self._failure = error
