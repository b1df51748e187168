"""The duties in lanes. A lane runs its duties in order, and never waits long for another lane."""

import logging
import threading
from datetime import timedelta

from sqlalchemy.exc import DBAPIError

from db.operations.runs import record_run
from db.tables.operations import RunOutcome
from db.upkeep.health import ping
from jobs.common.failures import describe
from jobs.daemon import bookkeeping, notifications, pages, steering, trading, upkeep
from jobs.daemon.chargers import HostChargers
from jobs.daemon.duty import Clock, Duty
from jobs.daemon.early_prices import EarlyPrices
from jobs.inputs.in_force import note_in_force
from jobs.installation import Installation
from jobs.monitoring.alerts import alert_without_database
from jobs.timetable import tomorrow

logger = logging.getLogger(__name__)

# After a start, the prices that a bid would learn from may be seconds away.
_FETCH_HEAD_START_SECONDS = 10
_NO_HEAD_START_WITHIN = timedelta(minutes=10)
# A feed that never pauses must not put settlement off for good.
_FRESH_INPUT = timedelta(minutes=10)


class Lanes:
    """Each public method is one pass down a lane."""

    def __init__(self, installation: Installation, clock: Clock) -> None:
        self.installation, self.clock = installation, clock
        self.stopping = threading.Event()
        self._has_fetched = threading.Event()
        self._is_cut_off = False
        self._has_noted_settings = False
        self.recovery = upkeep.Recover(installation)
        self.inbox = trading.Inbox(installation)
        self.live_bid = trading.LiveBid(installation)
        self.rebid = trading.Rebid(installation)
        self.handover = trading.HandOver(installation)
        self.gates = trading.MissedGates(installation)
        # The first one's lane may be busy with an import until past the gate.
        self.second_handover = trading.HandOver(installation)
        self.shadows = trading.Shadows(installation)
        self.receiver = steering.Receiver(installation, clock)
        self.central_system = HostChargers(installation, clock)
        self.pull = steering.Pull(installation)
        self.dispatch = steering.DispatchDuty(installation)
        self.pages = pages.ServePages(installation, clock, self.dispatch)
        self.overview = pages.RefreshPages(installation, self.pages.keeper)
        self.weeks = pages.ApplyWeeks(installation)
        self.early_prices = EarlyPrices(installation)
        self.prices = bookkeeping.Fetch(installation)
        self.settlement = bookkeeping.Settle(installation)
        self.report = bookkeeping.DailyReport(installation)
        self.pruning = bookkeeping.Prune(installation)
        self.clearing = upkeep.Clear(installation)
        self.backup = upkeep.Backup(installation)
        self.alerts = notifications.Alerts(installation)
        self.mail = notifications.SendMail(installation)
        self.metrics = notifications.Metrics(installation)
        self.heartbeat = notifications.Heartbeat(installation)

    @property
    def duties(self) -> list[Duty]:
        return [duty for duty in vars(self).values() if isinstance(duty, Duty)]

    @property
    def is_busy(self) -> bool:
        return any(duty.busy_since is not None for duty in self.duties)

    @property
    def has_failed(self) -> bool:
        failures = (RunOutcome.FAILED, RunOutcome.REFUSED)
        return self._is_cut_off or any(duty.outcome in failures for duty in self.duties)

    def trade(self) -> None:
        self._attempt(self.recovery, self.inbox)
        self._let_first_fetch_finish()
        self._attempt(self.live_bid, self.handover, self.gates)

    def shadow(self) -> None:
        """Solves that the bid and its hand-over must not wait for."""
        if not self._awaits_input() and self._is_ready(self.rebid):
            self._attempt(self.rebid, self.second_handover)
        self._attempt(self.shadows)

    def follow_sessions(self) -> None:
        self._attempt(self.receiver, self.pull, self.weeks)

    def send_limits(self) -> None:
        self._attempt(self.dispatch)

    def steer(self) -> None:
        """Those two lanes in order, for a single pass."""
        self.follow_sessions()
        self.send_limits()

    def host_chargers(self) -> None:
        """Only while running for good: a timer's short runs could hold no connection."""
        self._attempt(self.central_system)

    def serve_pages(self) -> None:
        """Only while running for good, too."""
        self._attempt(self.pages, self.overview)

    def fetch(self) -> None:
        try:
            self._attempt(self.early_prices, self.prices)
        finally:
            self._has_fetched.set()

    def keep_books(self) -> None:
        """Not while its input is on the way, nor while the bid needs the machine."""
        if self._awaits_input() or self._is_ready(self.live_bid) or self._is_ready(self.recovery):
            return
        if not self._has_noted_settings and self._database_answers():
            note_in_force(self.installation, self.clock())
            self._has_noted_settings = True
        self._attempt(self.settlement, self.report, self.pruning, self.clearing, self.backup)

    def watch(self) -> None:
        # Until a restored database has caught up, it shows gates as missed that were not.
        alerts = [] if self._is_ready(self.recovery) else [self.alerts]
        self._attempt(*alerts, self.metrics, self.heartbeat, self.mail)
        if self._is_cut_off or any(duty.could_not_record for duty in self.duties):
            self._check_database()

    def _attempt(self, *duties: Duty) -> None:
        if self._database_answers():
            for duty in duties:
                if not self.stopping.is_set():
                    duty.attempt(self.clock, self.stopping)

    def _database_answers(self) -> bool:
        """An outage is logged once and starts no duty's pause, so all resume as it ends."""
        try:
            ping(self.installation.database)
        except DBAPIError as error:
            if not self._is_cut_off:
                logger.error("Every job waits. %s", describe(error))
            self._is_cut_off = True
            return False
        self._is_cut_off = False
        return True

    def _awaits_input(self) -> bool:
        recently = self.clock() - _FRESH_INPUT
        awaited = [duty for duty in (self.inbox, self.prices) if duty.last_tried_at < recently]
        return any(map(self._is_ready, awaited))

    def _is_ready(self, duty: Duty) -> bool:
        try:
            return duty.is_ready(self.clock())
        except Exception:
            return False  # Its own lane reports that.

    def _let_first_fetch_finish(self) -> None:
        now = self.clock()
        to_gate = self.installation.calendar.gate(tomorrow(now)) - now
        if to_gate > _NO_HEAD_START_WITHIN and self._is_ready(self.live_bid):
            self._has_fetched.wait(_FETCH_HEAD_START_SECONDS)
            self._has_fetched.set()

    def _check_database(self) -> None:
        now = self.clock()
        try:
            with self.installation.database.writing() as session:
                record_run(session, "daemon.database", None, now, 0, RunOutcome.DONE, "It is back.")
        except Exception as error:
            alert_without_database(self.installation.settings, now, describe(error))
        else:
            for duty in self.duties:
                duty.could_not_record = False
