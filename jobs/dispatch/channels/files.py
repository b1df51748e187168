"""The channel of one JSON document, for the outbox, the command and the webhook."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlmodel import Session

from aggregator.calendar import to_seconds
from aggregator.errors import AggregatorError
from db.tables.steering import Answer, SentProfile
from jobs.common.failures import describe
from jobs.common.files import write_atomically
from jobs.dispatch.channels.journal import announce, answer_to, record
from jobs.dispatch.channels.messages import message
from jobs.dispatch.channels.protocol import Charger, Order
from jobs.exports.outbound import call_url, run_program
from jobs.exports.writing import iso_time
from jobs.installation import Installation
from jobs.settings import Settings


@dataclass(frozen=True)
class FileChannel:
    settings: Settings
    sends_limits = reaches_all = True

    @property
    def name(self) -> str:
        return " ".join(self.settings.chargers.channels)

    def chargers(self, session: Session, now: datetime) -> Mapping[int, Charger]:
        return {}

    def why_stale(self, session: Session, now: datetime) -> str | None:
        return None

    def send(
        self, installation: Installation, now: datetime, orders: list[Order]
    ) -> list[SentProfile]:
        rows = announce(installation, now, self.name, orders)
        answer, detail = deliver(self.settings, now, rows, orders)
        for row in rows:
            row.answer, row.detail = answer, detail
        record(installation, rows)
        return rows


def deliver(
    settings: Settings, now: datetime, rows: list[SentProfile], orders: list[Order]
) -> tuple[Answer, str]:
    """One document for the outbox, the command and the webhook, as far as each is set."""
    chargers = settings.chargers
    messages = [message(row.id, order, chargers) for row, order in zip(rows, orders, strict=True)]
    document = {"sent_at": iso_time(now), "format": chargers.format, "messages": messages}
    name = f"limits-{now:%Y%m%dT%H%M%SZ}-{rows[0].id:09}.json"
    try:
        with TemporaryDirectory() as scratch:
            path = (chargers.outbox or Path(scratch)) / name
            if chargers.outbox or chargers.command:
                write_atomically(path, json.dumps(document).encode() + b"\n")
            if chargers.command:
                run_program([*chargers.command, str(path)], chargers.timeout_seconds, {})
        if chargers.webhook_url:
            headers = {"Idempotency-Key": f"{settings.zone}-limits-{to_seconds(now)}-{rows[0].id}"}
            if chargers.webhook_token:
                headers["Authorization"] = f"Bearer {chargers.webhook_token.get_secret_value()}"
            url = chargers.webhook_url.get_secret_value()
            call_url(url, chargers.timeout_seconds, document, headers)
    except (AggregatorError, OSError) as error:
        # An earlier channel has taken them, so they may be in force whatever a later one says.
        answer = answer_to(error) if len(chargers.channels) == 1 else Answer.FAILED
        return answer, describe(error)
    return Answer.ACCEPTED, ""
