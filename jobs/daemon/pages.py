"""The duties behind the operator's and the drivers' pages."""

import sys
from datetime import datetime, timedelta
from http import HTTPStatus

from flask import Response

from db.steering.drivers import unspoken_weeks
from db.tables.operations import RunOutcome
from jobs.common.phrases import count
from jobs.daemon.duty import Clock, Duty
from jobs.dispatch.expectations import apply_weeks
from jobs.installation import Installation
from jobs.web.pages.app import pages_app
from jobs.web.pages.overview import OverviewKeeper
from jobs.web.receiver import Server

# A page gives way to a busy thread at each row that it reads, by default for five times as long.
_SWITCH_SECONDS = 0.001


class ServePages(Duty):
    """A port that is taken stops nothing else, and is tried again."""

    name = "pages"
    pause_after_failure = timedelta(minutes=1)

    def __init__(self, installation: Installation, clock: Clock, dispatch: Duty) -> None:
        super().__init__(installation)
        self._clock, self._dispatch, self.keeper = clock, dispatch, OverviewKeeper(installation)
        self._server: Server | None = None

    def is_due(self, now: datetime) -> bool:
        return self._server is None and self.settings.web.port is not None

    def run(self, now: datetime) -> str:
        web, app = self.settings.web, pages_app(self.installation, self._clock, self.keeper)
        assert web.port
        app.after_request(self._hurry_dispatch)
        self._server = Server(app, web.listen, web.port)
        sys.setswitchinterval(_SWITCH_SECONDS)
        return f"Serving the pages at {web.url}."

    def _hurry_dispatch(self, response: Response) -> Response:
        """Someone who has changed something is waiting to see it happen."""
        if (
            response.status_code == HTTPStatus.SEE_OTHER
            and self._dispatch.outcome == RunOutcome.DONE
        ):
            self._dispatch.end_pause()
        return response

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None


class RefreshPages(Duty):
    name = "overview"
    is_recorded = False
    pause_after_failure = timedelta(minutes=1)

    def __init__(self, installation: Installation, keeper: OverviewKeeper) -> None:
        super().__init__(installation)
        self._keeper = keeper

    def is_due(self, now: datetime) -> bool:
        return self.settings.web.port is not None and self._keeper.is_due(now)

    def run(self, now: datetime) -> str:
        self._keeper.refresh(now)
        return "Refreshed what the pages show."


class ApplyWeeks(Duty):
    """A driver's time for the weekday becomes an `expects` when the car is plugged in."""

    name = "weeks"
    is_recorded = False
    pause_after_failure = timedelta(minutes=1)

    def is_due(self, now: datetime) -> bool:
        if self.settings.web.port is None:
            return False
        with self.database.reading() as session:
            return bool(unspoken_weeks(session))

    def run(self, now: datetime) -> str:
        return f"Said the usual time for {count(apply_weeks(self.installation, now), 'vehicle')}."
