"""Talking to the SMTP server."""

import smtplib
import ssl
from base64 import b64encode
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage

from aggregator.errors import TryLaterError
from jobs.common.redaction import conceal, redact
from jobs.settings.operations import MailSettings


class MailServerError(TryLaterError):
    """No message can be sent for now."""


class MessageRefusedError(TryLaterError):
    """The server refused this message, and may take others."""


@contextmanager
def connect(settings: MailSettings) -> Iterator[smtplib.SMTP]:
    """A connection, secured and signed in as the settings ask. It never falls back to plain."""
    try:
        with closing(_open(settings)) as server:
            if settings.security == "starttls":
                server.starttls(context=_verifying(settings))
            server.ehlo_or_helo_if_needed()
            if settings.username:
                _sign_in(server, settings)
            yield server
            with suppress(OSError):
                server.quit()
    except OSError as error:
        place = f"{settings.host}:{settings.server_port}"
        raise MailServerError(redact(f"The mail server {place} {_failure(error)}")) from None


def send(
    server: smtplib.SMTP,
    settings: MailSettings,
    message: EmailMessage,
    alert: bool,
    only_to: list[str] | None = None,
) -> dict[str, int]:
    """Send a message. If only some recipients are refused, return them with their reply codes."""
    recipients = settings.recipients + (settings.alert_recipients if alert else ())
    message["From"] = settings.sender
    message["To"] = ", ".join(dict.fromkeys(recipients))
    try:
        refused = server.send_message(message, to_addrs=only_to)
    except (smtplib.SMTPRecipientsRefused, smtplib.SMTPSenderRefused, smtplib.SMTPDataError) as why:
        raise MessageRefusedError(redact(f"The mail server refused a message: {why}")) from None
    return {address: code for address, (code, _) in refused.items()}


def _open(settings: MailSettings) -> smtplib.SMTP:
    address = (settings.host or "", settings.server_port)
    if settings.security == "tls":
        context = _verifying(settings)
        return smtplib.SMTP_SSL(*address, timeout=settings.timeout_seconds, context=context)
    return smtplib.SMTP(*address, timeout=settings.timeout_seconds)


def _verifying(settings: MailSettings) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise MailServerError(f"Cannot use mail.ca_file {settings.ca_file}: {error}.") from None


def _sign_in(server: smtplib.SMTP, settings: MailSettings) -> None:
    username = settings.username or ""
    password = settings.password.get_secret_value() if settings.password else ""
    plain = b64encode(f"\0{username}\0{password}".encode()).decode()
    # A server may quote what it was sent.
    conceal(plain)
    conceal(b64encode(password.encode()).decode())
    if (username + password).isascii():
        server.login(username, password)
        return
    code, answer = server.docmd("AUTH", f"PLAIN {plain}")  # smtplib's login knows only ASCII.
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, answer)


def _failure(error: OSError) -> str:
    match error:
        case smtplib.SMTPAuthenticationError():
            return (
                f"refused the sign-in ({error.smtp_code}). Check mail.username and mail.password."
            )
        case ssl.SSLCertVerificationError():
            reason = error.verify_message
            return f"has a certificate that is not trusted ({reason}). Check mail.host and ca_file."
        case smtplib.SMTPNotSupportedError() | ssl.SSLError():
            return f"does not suit the settings ({error}). Check mail.security and mail.port."
        case _:
            return f"cannot be reached: {error}."
