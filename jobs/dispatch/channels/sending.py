"""Sending profiles, and storing each one before it leaves and again with its answer."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic

from aggregator.calendar import to_seconds
from aggregator.errors import AggregatorError
from db.steering.dispatches import mark_steered
from db.tables.steering import Answer, SentProfile
from jobs.common.failures import describe
from jobs.common.files import write_atomically
from jobs.dispatch.channels.messages import message, ocpi_profile
from jobs.dispatch.channels.ocpi.link import connect, response_url
from jobs.dispatch.planning import Order
from jobs.exports.outbound import StatusError, call_url, run_program
from jobs.exports.writing import iso_time
from jobs.installation import Installation
from jobs.settings import Settings

_AT_ONCE, _STORED_TOGETHER = 8, 64
# The next quarter-hour's dispatch must find the lane free.
_LONGEST_SENDING_SECONDS = 600
_LONGEST_RESULT_SECONDS = 120
_TOO_MANY_REQUESTS = 429


def channels_of(settings: Settings) -> list[str]:
    """The channels that limits go to. With none, nobody steers."""
    wanted = settings.chargers.channels + ["ocpi"] * settings.ocpi.steers
    return wanted if settings.dispatch.steering else []


def send(installation: Installation, now: datetime, orders: list[Order]) -> list[SentProfile]:
    """Those that were tried, with their answers. Beside OCPI, other channels only get a copy."""
    if installation.settings.ocpi.steers:
        return _send_by_ocpi(installation, now, orders)
    rows = _announce(installation, now, orders)
    answer, detail = _deliver(installation.settings, now, rows, orders)
    for row in rows:
        row.answer, row.detail = answer, detail
    _record(installation, rows)
    return rows


def _announce(installation: Installation, now: datetime, orders: list[Order]) -> list[SentProfile]:
    """After a crash, these rows say what the chargers may have been told."""
    rows = [
        SentProfile(
            vehicle_id=order.car.state.vehicle_id,
            plug_in=order.car.state.plug_in,
            sent_at=now,
            channel=" ".join(channels_of(installation.settings)),
            periods=order.profile.as_json(),
        )
        for order in orders
    ]
    with installation.database.writing() as session:
        session.add_all(rows)
    return rows


def _record(installation: Installation, rows: list[SentProfile]) -> None:
    """Only changed columns are written, so a result that has overtaken its answer stays."""
    with installation.database.writing() as session:
        session.add_all(rows)
        mark_steered(session, (r for r in rows if r.answer == Answer.ACCEPTED and not r.result_due))


def _deliver(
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
        answer = _answer_to(error) if len(chargers.channels) == 1 else Answer.FAILED
        return answer, describe(error)
    return Answer.ACCEPTED, ""


def _send_by_ocpi(
    installation: Installation, now: datetime, orders: list[Order]
) -> list[SentProfile]:
    settings, started = installation.settings, monotonic()

    def put(row: SentProfile, order: Order) -> None:
        assert order.car.remote
        profile = ocpi_profile(order, settings.chargers)
        try:
            reply = peer.put_profile(order.car.remote, profile, response_url(settings, row.id))
        except AggregatorError as error:
            row.answer, row.detail = _answer_to(error), describe(error)
            return
        row.answer = Answer(reply.result.lower())
        if row.answer == Answer.ACCEPTED:
            seconds = monotonic() - started + min(max(reply.timeout, 0), _LONGEST_RESULT_SECONDS)
            row.result_due = now + timedelta(seconds=seconds)

    tried: list[SentProfile] = []
    with connect(installation) as peer, ThreadPoolExecutor(_AT_ONCE) as pool:
        while len(tried) < len(orders) and monotonic() - started < _LONGEST_SENDING_SECONDS:
            # A few go first, to find out whether the back end is there.
            some = orders[len(tried) :][: _STORED_TOGETHER if tried else _AT_ONCE]
            rows = _announce(installation, now, some)
            list(pool.map(put, rows, some))
            _record(installation, rows)
            tried += rows
            if all(row.detail for row in rows):
                break
    if settings.chargers.channels:
        answer, detail = _deliver(settings, now, tried, orders[: len(tried)])
        if answer != Answer.ACCEPTED:
            raise AggregatorError(f"The limits went out over OCPI, but not their copy. {detail}")
    return tried


def _answer_to(error: Exception) -> Answer:
    is_too_often = isinstance(error, StatusError) and error.status == _TOO_MANY_REQUESTS
    return Answer.TOO_OFTEN if is_too_often else Answer.FAILED
