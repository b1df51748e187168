"""OCPI's sessions and charging profiles as a channel."""

from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from datetime import datetime, timedelta
from time import monotonic

from sqlmodel import Session

from aggregator.errors import AggregatorError
from db.access.locks import take_turns
from db.steering.ocpi import open_sessions, with_record_ids
from db.tables.steering import Answer, OcpiSession, SentProfile, SessionStage
from jobs.common.failures import describe
from jobs.dispatch.channels.files import deliver
from jobs.dispatch.channels.journal import announce, answer_to, record
from jobs.dispatch.channels.messages import ocpi_profile
from jobs.dispatch.channels.ocpi.client import Peer
from jobs.dispatch.channels.ocpi.link import AT_ONCE, connect, is_stale, response_url
from jobs.dispatch.channels.ocpi.tracking import give_up
from jobs.dispatch.channels.protocol import Charger, Order
from jobs.exports.outbound import StatusError, UnreachableError
from jobs.installation import Installation
from jobs.settings import Settings

_STORED_TOGETHER = 2 * AT_ONCE
# In multiples of `chargers.timeout_seconds`. The next dispatch sends the rest, by fresh readings.
_TIMEOUTS_FOR_SENDING = 3
_LONGEST_RESULT_SECONDS = 120
# These are about the back end or about us, and not about one session.
_NOT_NOW = (401, 429, 502, 503, 504)
# A session that the back end has not known for this long, and that has drawn nothing, is over.
_DISOWNED_FOR = timedelta(hours=2)


@dataclass(frozen=True)
class OcpiChannel:
    """While it sends the limits, the outbox, the command and the webhook only get a copy."""

    settings: Settings
    reaches_all = False

    @property
    def name(self) -> str:
        return " ".join([*self.settings.chargers.channels, "ocpi"])

    @property
    def sends_limits(self) -> bool:
        return self.settings.ocpi.sends_limits

    def chargers(self, session: Session, now: datetime) -> Mapping[int, Charger]:
        listed = open_sessions(session)
        latest = {tracked.address: tracked for _, tracked, _, _ in listed}
        efficiency = self.settings.vehicle.efficiency
        return {
            row: Charger(
                tracked,
                tracked.session_id,
                tracked.read_at,
                _charge_percent(tracked, max_kwh, own_efficiency or efficiency),
            )
            for row, tracked, max_kwh, own_efficiency in listed
            # A profile for an earlier session with the same id would reach the wrong charger.
            if latest[tracked.address] is tracked
        }

    def why_stale(self, session: Session, now: datetime) -> str | None:
        return "The OCPI feed is stale" if is_stale(session, self.settings, now) else None

    def send(
        self, installation: Installation, now: datetime, orders: list[Order]
    ) -> list[SentProfile]:
        try:
            with connect(installation, "chargingprofiles") as peer:
                tried = _Sending(installation, now, self.name, peer).send(orders)
        except AggregatorError as error:
            tried = announce(installation, now, self.name, orders[:AT_ONCE])
            for row in tried:
                row.answer, row.detail = answer_to(error), describe(error)
            record(installation, tried)
        _note_answers(installation, now, list(zip(tried, orders, strict=False)))
        if self.settings.chargers.channels and tried:
            answer, detail = deliver(self.settings, now, tried, orders[: len(tried)])
            if answer != Answer.ACCEPTED:
                raise AggregatorError(
                    f"The limits went out over OCPI, but not their copy. {detail}"
                )
        return tried


class _Sending:
    """Requests side by side. One that is slow takes up one place, and holds up no other."""

    def __init__(self, installation: Installation, now: datetime, name: str, peer: Peer) -> None:
        self._installation, self._now, self._name, self._peer = installation, now, name, peer
        self._started = monotonic()
        self._outages_in_a_row = 0

    def send(self, orders: list[Order]) -> list[SentProfile]:
        seconds = _TIMEOUTS_FOR_SENDING * self._installation.settings.chargers.timeout_seconds
        tried: list[SentProfile] = []
        under_way: set[Future[SentProfile]] = set()
        with ThreadPoolExecutor(AT_ONCE) as pool:
            while len(tried) < len(orders) and monotonic() - self._started < seconds:
                if self._outages_in_a_row >= AT_ONCE:
                    break
                some = orders[len(tried) :][: _STORED_TOGETHER if tried else AT_ONCE]
                rows = announce(self._installation, self._now, self._name, some)
                tried += rows
                under_way |= {
                    pool.submit(self._put, *each) for each in zip(rows, some, strict=True)
                }
                self._record_answers(under_way, leaving=AT_ONCE - 1)
            self._record_answers(under_way, leaving=0)
        return tried

    def _record_answers(self, under_way: set[Future[SentProfile]], leaving: int) -> None:
        """Wait until only so many are under way, or while nothing gets through, until none is."""
        answered = []
        while len(under_way) > (0 if self._outages_in_a_row else leaving):
            done, _ = wait(under_way, return_when=FIRST_COMPLETED)
            under_way -= done
            answered += [each.result() for each in done]
        record(self._installation, answered)

    def _put(self, row: SentProfile, order: Order) -> SentProfile:
        settings = self._installation.settings
        profile, url = ocpi_profile(order, settings.chargers), response_url(settings, row.id)
        try:
            reply = self._peer.put_profile(order.charger.address, profile, url)
        except AggregatorError as error:
            row.answer, row.detail = answer_to(error), describe(error)
            is_refused = isinstance(error, StatusError) and error.status in _NOT_NOW
            is_outage = is_refused or isinstance(error, UnreachableError)
            self._outages_in_a_row = (self._outages_in_a_row + 1) * is_outage
            return row
        row.answer, self._outages_in_a_row = Answer(reply.result.lower()), 0
        if row.answer == Answer.ACCEPTED:
            wait_seconds = max(0, min(_LONGEST_RESULT_SECONDS, reply.timeout))
            row.result_due = self._now + timedelta(
                seconds=monotonic() - self._started + wait_seconds
            )
        return row


def _charge_percent(tracked: OcpiSession, max_kwh: object, efficiency: object) -> float | None:
    """The state of charge as of the energy's reading, which may be later than its own."""
    percent, at_kwh = tracked.charge_percent, tracked.percent_at_kwh
    if percent is None or at_kwh is None or tracked.kwh is None:
        return percent
    if not (isinstance(max_kwh, float) and isinstance(efficiency, float) and max_kwh > 0):
        return percent
    return max(0.0, min(100.0, percent + 100 * efficiency * (tracked.kwh - at_kwh) / max_kwh))


def _note_answers(
    installation: Installation, now: datetime, answered: list[tuple[SentProfile, Order]]
) -> None:
    """Keep the phases that each limit was meant for, and which sessions the back end disowns."""
    news = {}
    for row, order in answered:
        tracked, is_disowned = order.charger.address, row.answer == Answer.UNKNOWN_SESSION
        is_owned_again = tracked.disowned_at and row.answer != Answer.FAILED
        if is_disowned or is_owned_again or tracked.phases != order.phases:
            news[tracked.record_id] = row.answer, order.phases
    if not news:
        return
    with installation.database.writing() as session:
        take_turns(session, "sessions")
        lost = []
        for tracked in with_record_ids(session, news):
            answer, tracked.phases = news[tracked.record_id]
            if answer == Answer.UNKNOWN_SESSION and tracked.stage == SessionStage.OPEN:
                tracked.disowned_at = tracked.disowned_at or now
                lost += [tracked] * (now - tracked.disowned_at >= _DISOWNED_FOR)
            elif answer != Answer.FAILED:
                tracked.disowned_at = None
        give_up(session, lost)
