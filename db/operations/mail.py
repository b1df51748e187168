"""The queue of outgoing mail."""

from datetime import datetime, timedelta

from sqlalchemy.orm import defer
from sqlmodel import Session, col, select

from db.tables.operations import Mail

GIVE_UP_AFTER = timedelta(days=14)


def waiting_mail(session: Session, now: datetime) -> list[Mail]:
    """What is still to be sent, alerts first and then oldest first, without its content."""
    query = (
        select(Mail)
        .options(defer(Mail.content))  # type: ignore[arg-type]
        .where(col(Mail.sent_at).is_(None), Mail.queued_at > now - GIVE_UP_AFTER)
        .order_by(col(Mail.is_alert).desc(), col(Mail.id))
    )
    return list(session.exec(query))


def mail_content(session: Session, mail: Mail) -> bytes:
    return session.exec(select(Mail.content).where(Mail.id == mail.id)).one()


def record_attempt(
    session: Session, mail: Mail, now: datetime, error: str | None, put_off: list[str] | None = None
) -> None:
    """Calling it again with the same `mail` revises the attempt, and does not count another."""
    stored = session.get_one(Mail, mail.id)
    stored.attempts = mail.attempts + 1
    stored.tried_at, stored.error = now, error
    if put_off:
        stored.put_off = "\n".join(put_off)
    if error is None:
        stored.sent_at, stored.content = now, b""
