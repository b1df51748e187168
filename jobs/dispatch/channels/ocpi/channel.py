"""OCPI's sessions and charging profiles as a channel."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta
from time import monotonic

from sqlmodel import Session

from aggregator.errors import AggregatorError
from db.steering.dispatches import ocpi_sessions
from db.tables.steering import Answer, SentProfile
from jobs.common.failures import describe
from jobs.dispatch.channels.files import deliver
from jobs.dispatch.channels.journal import announce, answer_to, record
from jobs.dispatch.channels.messages import ocpi_profile
from jobs.dispatch.channels.ocpi.link import connect, is_stale, response_url
from jobs.dispatch.channels.protocol import Charger, Order
from jobs.installation import Installation
from jobs.settings import Settings

_AT_ONCE, _STORED_TOGETHER = 8, 64
# The next quarter-hour's dispatch must find the lane free.
_LONGEST_SENDING_SECONDS = 600
_LONGEST_RESULT_SECONDS = 120


@dataclass(frozen=True)
class OcpiChannel:
    """While it sends the limits, the outbox, the command and the webhook only get a copy."""

    settings: Settings
    can_discharge = reaches_all = False

    @property
    def name(self) -> str:
        return " ".join([*self.settings.chargers.channels, "ocpi"])

    @property
    def sends_limits(self) -> bool:
        return self.settings.ocpi.sends_limits

    def chargers(self, session: Session, now: datetime) -> Mapping[int, Charger]:
        return {
            row: Charger(remote, remote.session_id, remote.updated_at, remote.charge_percent)
            for row, remote in ocpi_sessions(session).items()
            if row is not None
        }

    def why_stale(self, session: Session, now: datetime) -> str | None:
        return "The OCPI feed is stale" if is_stale(session, self.settings, now) else None

    def send(
        self, installation: Installation, now: datetime, orders: list[Order]
    ) -> list[SentProfile]:
        settings, started = self.settings, monotonic()

        def put(row: SentProfile, order: Order) -> None:
            profile, url = ocpi_profile(order, settings.chargers), response_url(settings, row.id)
            try:
                reply = peer.put_profile(order.charger.address, profile, url)
            except AggregatorError as error:
                row.answer, row.detail = answer_to(error), describe(error)
                return
            row.answer = Answer(reply.result.lower())
            if row.answer == Answer.ACCEPTED:
                wait_seconds = min(max(reply.timeout, 0), _LONGEST_RESULT_SECONDS)
                row.result_due = now + timedelta(seconds=monotonic() - started + wait_seconds)

        tried: list[SentProfile] = []
        with connect(installation) as peer, ThreadPoolExecutor(_AT_ONCE) as pool:
            while len(tried) < len(orders) and monotonic() - started < _LONGEST_SENDING_SECONDS:
                # A few go first, to find out whether the back end is there.
                some = orders[len(tried) :][: _STORED_TOGETHER if tried else _AT_ONCE]
                rows = announce(installation, now, self.name, some)
                list(pool.map(put, rows, some))
                record(installation, rows)
                tried += rows
                if all(row.detail for row in rows):
                    break
        if settings.chargers.channels:
            answer, detail = deliver(settings, now, tried, orders[: len(tried)])
            if answer != Answer.ACCEPTED:
                raise AggregatorError(
                    f"The limits went out over OCPI, but not their copy. {detail}"
                )
        return tried
