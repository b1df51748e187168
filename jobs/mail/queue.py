"""Queueing messages, and sending what waits."""

import logging
from datetime import datetime
from email import message_from_bytes
from email.message import EmailMessage
from smtplib import SMTP

from sqlmodel import Session

from aggregator.errors import InputError, TryLaterError
from db.access.locks import job_lock
from db.operations.mail import mail_content, record_attempt, waiting_mail
from db.tables.operations import Mail
from jobs.installation import Installation
from jobs.mail.messages import POLICY, MailableReport, report_message
from jobs.mail.server import MailServerError, MessageRefusedError, connect, send

logger = logging.getLogger(__name__)

# Reply codes from here up are final. Lower ones, as in greylisting, ask for another try.
_FOR_GOOD = 500


def send_report(installation: Installation, now: datetime, report: MailableReport) -> None:
    """Queue the report and send it. After a `TryLaterError` it is still queued."""
    if not installation.settings.mail.host:
        raise InputError("No e-mail is set up. Set mail.host, mail.sender and mail.recipients.")
    with installation.database.writing() as session:
        queue(session, report_message(report, now), now)
    try:
        send_queued(installation, now)
    except TryLaterError as error:
        raise TryLaterError(f"{error} The report is queued, and `run` will send it.") from None


def queue(session: Session, message: EmailMessage, now: datetime, *, alert: bool = False) -> None:
    subject, content = str(message["Subject"]), message.as_bytes()
    session.add(Mail(subject=subject, is_alert=alert, content=content, queued_at=now))


def send_queued(installation: Installation, now: datetime) -> int:
    """Send all that waits, and say how many. One refused message does not hold the others up."""
    with job_lock(installation.database, "mail"):
        with installation.database.reading() as session:
            waiting = waiting_mail(session, now)
        total, refusal = len(waiting), None
        try:
            with connect(installation.settings.mail) as server:
                while waiting:
                    refusal = _send_one(installation, now, server, waiting[0]) or refusal
                    del waiting[0]
        except MailServerError as error:
            with installation.database.writing() as session:
                for mail in waiting:
                    record_attempt(session, mail, now, str(error))
            raise
    if refusal:
        raise MessageRefusedError(refusal)
    return total


def _send_one(installation: Installation, now: datetime, server: SMTP, mail: Mail) -> str | None:
    # Noting the attempt first proves that the database can be written. If it could not, the
    # message would go out again on every try.
    with installation.database.writing() as session:
        record_attempt(session, mail, now, "The server has not answered yet.")
        message = message_from_bytes(mail_content(session, mail), policy=POLICY)
    refusal, put_off = None, mail.put_off.splitlines() if mail.put_off else None
    try:
        refused = send(server, installation.settings.mail, message, mail.is_alert, put_off)
    except MessageRefusedError as error:
        refusal = str(error)
    else:
        logger.info("Mailed: %s", mail.subject)
        if refused:
            logger.warning("The mail server refused these recipients: %s.", ", ".join(refused))
        if put_off := [address for address, code in refused.items() if code < _FOR_GOOD]:
            refusal = f"The mail server put off {', '.join(put_off)}."
    with installation.database.writing() as session:
        record_attempt(session, mail, now, refusal, put_off)
    return refusal
