from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from aggregator.errors import InputError, TryLaterError
from db.operations.mail import waiting_mail
from jobs.mail import send_report
from jobs.mail.messages import text_message
from jobs.mail.queue import queue, send_queued
from jobs.reports import Report
from tests.support.installations import installation_on
from tests.support.smtp import MailServer

NOW = datetime(2026, 3, 10, 7, tzinfo=UTC)
REPORT = Report(
    name="report",
    subject="Flotte à Liège\r\nBcc: spy@example.org",
    text="Cost: 12 €",
    page="<p>page</p>",
    mail_html='<p>Cost: 12 €</p><img src="cid:chart">',
    images={"chart": b"\x89PNG"},
    files={"bids.csv": "vehicle\nZoë\n".encode()},
)


@pytest.fixture
def serve(tmp_path):
    with ExitStack() as stack:
        yield lambda *how, **more: stack.enter_context(MailServer(tmp_path, *how, **more))


def enqueue(database, subject, alert=False):
    with database.writing() as session:
        queue(session, text_message(subject, "Text.", NOW), NOW, alert=alert)


def waiting(database, now=NOW):
    with database.reading() as session:
        return waiting_mail(session, now)


@pytest.mark.parametrize("security", ["starttls", "tls", "none"])
def test_a_report_arrives_whole(database, serve, security):
    server = serve(security)
    send_report(installation_on(database, mail=server.settings), NOW, REPORT)
    (message,) = server.messages
    assert message["Subject"] == "Flotte à Liège Bcc: spy@example.org"
    assert server.envelopes[0].rcpt_tos == ["desk@example.org"]
    assert message.get_body(("plain",)).get_content().strip() == REPORT.text
    assert message.get_body(("html",)).get_content().strip() == REPORT.mail_html
    assert [part["Content-ID"] for part in message.walk() if part["Content-ID"]] == ["<chart>"]
    (csv,) = message.iter_attachments()
    assert (csv.get_filename(), csv.get_content()) == ("bids.csv", "vehicle\nZoë\n")


def test_a_password_may_hold_any_letters(database, serve):
    server = serve(password="wachtwoord-één")
    send_report(installation_on(database, mail=server.settings), NOW, REPORT)
    assert len(server.messages) == 1


@pytest.mark.parametrize(
    ("server_options", "settings", "message"),
    [
        ({}, {"ca_file": None}, "certificate that is not trusted"),
        ({"security": "tls"}, {"ca_file": None}, "certificate that is not trusted"),
        ({"certified_for": "other.example.org"}, {}, "certificate that is not trusted"),
        ({"security": "none"}, {"security": "starttls"}, "Check mail.security"),
        ({}, {"password": "a wrong one"}, "refused the sign-in"),
    ],
)
def test_mail_stays_queued_rather_than_go_insecurely(
    database, serve, server_options, settings, message
):
    server = serve(**server_options)
    with pytest.raises(TryLaterError, match=message):
        send_report(installation_on(database, mail=server.settings | settings), NOW, REPORT)
    assert server.messages == []
    assert message in waiting(database)[0].error


def test_the_queue_outlives_an_outage_and_sends_alerts_first(any_database, serve):
    server = serve()
    mail = server.settings | {"alert_recipients": ["pager@example.org"]}
    installation = installation_on(any_database, mail=mail)
    enqueue(any_database, "report")
    enqueue(any_database, "alert", alert=True)
    server.stop()
    with pytest.raises(TryLaterError, match="cannot be reached"):
        send_queued(installation, NOW)
    assert [mail.attempts for mail in waiting(any_database)] == [1, 1]
    server.start()
    assert [send_queued(installation, NOW + timedelta(days=2)) for _ in range(2)] == [2, 0]
    assert server.subjects == ["alert", "report"]
    assert [len(envelope.rcpt_tos) for envelope in server.envelopes] == [2, 1]


def test_a_refused_message_holds_up_no_other_and_is_given_up_in_the_end(database, serve):
    server = serve()
    server.refuses = ["first"]
    enqueue(database, "first")
    enqueue(database, "second")
    with pytest.raises(TryLaterError, match="Not wanted"):
        send_queued(installation_on(database, mail=server.settings), NOW)
    assert server.subjects == ["second"]
    assert [mail.subject for mail in waiting(database)] == ["first"]
    assert waiting(database, NOW + timedelta(days=15)) == []


def test_a_recipient_who_is_put_off_gets_it_later_and_nobody_gets_it_twice(database, serve):
    server = serve()
    server.replies = {"pager@example.org": "451 Greylisted", "gone@example.org": "550 Unknown"}
    here = installation_on(database, mail=server.settings | {"alert_recipients": [*server.replies]})
    enqueue(database, "trouble", alert=True)
    for _ in range(2):
        with pytest.raises(TryLaterError, match="pager@"):
            send_queued(here, NOW)
    del server.replies["pager@example.org"]
    send_queued(here, NOW)
    recipients = [envelope.rcpt_tos for envelope in server.envelopes]
    assert (recipients, waiting(database)) == ([["desk@example.org"], ["pager@example.org"]], [])


def test_mailing_without_a_server_says_what_to_set(database):
    with pytest.raises(InputError, match=r"Set mail\.host"):
        send_report(installation_on(database), NOW, REPORT)
