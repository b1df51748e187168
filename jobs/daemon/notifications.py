"""The duties that tell the outside how things stand."""

from datetime import datetime, timedelta

from aggregator.errors import AggregatorError, TryLaterError
from db.operations.mail import waiting_mail
from jobs.common.files import write_atomically
from jobs.daemon.duty import Duty
from jobs.exports.outbound import call_url
from jobs.mail.queue import send_queued
from jobs.monitoring.alerts import new_findings, raise_alert
from jobs.monitoring.findings import find_problems
from jobs.monitoring.metrics import metrics_text
from jobs.monitoring.status import read_status

_HEARTBEAT_TIMEOUT_SECONDS = 10


class Alerts(Duty):
    name = "alerts"
    pause_after_failure = timedelta(minutes=1)

    def is_due(self, now: datetime) -> bool:
        return bool(new_findings(self.installation, now))

    def run(self, now: datetime) -> str:
        findings = new_findings(self.installation, now)
        for finding in findings:
            raise_alert(self.installation, now, finding)
        return f"Raised alerts: {', '.join(sorted({finding.problem for finding in findings}))}."


class SendMail(Duty):
    name = "mail"
    pause_after_failure = timedelta(minutes=3)

    def is_due(self, now: datetime) -> bool:
        with self.database.reading() as session:
            return bool(self.settings.mail.host and waiting_mail(session, now))

    def run(self, now: datetime) -> str:
        return f"Messages sent: {send_queued(self.installation, now)}."


class Metrics(Duty):
    name = "metrics"
    pause_after_failure = timedelta(minutes=5)
    is_recorded = False

    def is_due(self, now: datetime) -> bool:
        return self.settings.monitoring.metrics_file is not None

    def run(self, now: datetime) -> str:
        assert self.settings.monitoring.metrics_file
        text = metrics_text(read_status(self.installation, now))
        write_atomically(self.settings.monitoring.metrics_file, text)
        return "Wrote the metrics."


class Heartbeat(Duty):
    """Pings an outside monitor. It stops while someone must act, so a failed mail is noticed."""

    name = "heartbeat"
    pause_after_failure = timedelta(minutes=1)
    pause_after_success = timedelta(minutes=5)
    is_recorded = False

    def is_due(self, now: datetime) -> bool:
        if self.settings.monitoring.heartbeat_url is None:
            return False
        return not any(finding.must_act for finding in find_problems(self.installation, now))

    def run(self, now: datetime) -> str:
        assert self.settings.monitoring.heartbeat_url
        url = self.settings.monitoring.heartbeat_url.get_secret_value()
        try:
            call_url(url, _HEARTBEAT_TIMEOUT_SECONDS)
        except AggregatorError as error:
            raise TryLaterError(str(error)) from None
        return "Sent the heartbeat."
