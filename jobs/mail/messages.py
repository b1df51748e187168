"""Composing messages. They are addressed when sent, so a corrected setting reaches old mail."""

from collections.abc import Mapping
from datetime import datetime
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, make_msgid
from typing import Protocol, cast

from jobs.common.redaction import redact

# Not every server takes 8-bit bodies.
POLICY = SMTP.clone(cte_type="7bit")


class MailableReport(Protocol):
    """What a report offers to be mailed: `mail_html` refers to `images` by their content ids."""

    @property
    def subject(self) -> str: ...
    @property
    def text(self) -> str: ...
    @property
    def mail_html(self) -> str: ...
    @property
    def images(self) -> Mapping[str, bytes]: ...
    @property
    def attachments(self) -> Mapping[str, bytes]: ...


def text_message(subject: str, text: str, now: datetime) -> EmailMessage:
    message = EmailMessage(POLICY)
    message["Subject"] = " ".join(redact(subject).split())
    message["Date"] = format_datetime(now)
    # Fixed now, so that a mailbox can drop the copy that a crash in mid-send would cause.
    message["Message-ID"] = make_msgid(domain="ev-aggregator.invalid")
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(redact(text))
    return message


def report_message(report: MailableReport, now: datetime) -> EmailMessage:
    message = text_message(report.subject, report.text, now)
    message.add_alternative(report.mail_html, subtype="html")
    html = cast(EmailMessage, message.get_body(("html",)))
    for content_id, png in report.images.items():
        html.add_related(png, "image", "png", cid=f"<{content_id}>", disposition="inline")
    for name, content in report.attachments.items():
        message.add_attachment(content, "text", "csv", filename=name, params={"charset": "utf-8"})
    return message
