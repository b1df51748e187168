"""Storing each profile before it leaves, and again with its answer."""

from datetime import datetime

from db.steering.dispatches import add_profiles, mark_steered, packed_periods, store_answers
from db.tables.steering import Answer, SentProfile
from jobs.dispatch.channels.protocol import Order
from jobs.exports.outbound import StatusError
from jobs.installation import Installation

_TOO_MANY_REQUESTS = 429


def announce(
    installation: Installation, now: datetime, channel: str, orders: list[Order]
) -> list[SentProfile]:
    """After a crash, these rows say what the chargers may have been told."""
    shared = {"sent_at": now, "channel": channel, "answer": Answer.UNANSWERED, "detail": ""}
    values = [
        {"vehicle_id": o.vehicle_id, "plug_in": o.plug_in, "periods": packed_periods(o.profile)}
        | shared
        for o in orders
    ]
    with installation.database.writing() as session:
        return add_profiles(session, values)


def record(installation: Installation, rows: list[SentProfile]) -> None:
    """Store their answers. A result that has overtaken its answer stays."""
    with installation.database.writing() as session:
        store_answers(session, rows)
        mark_steered(session, (r for r in rows if r.answer == Answer.ACCEPTED and not r.result_due))


def answer_to(error: Exception) -> Answer:
    is_too_often = isinstance(error, StatusError) and error.status == _TOO_MANY_REQUESTS
    return Answer.TOO_OFTEN if is_too_often else Answer.FAILED
