"""Settings of the daemon: its timetable, hand-over, e-mail, alerts and monitoring."""

from datetime import time
from email.utils import parseaddr
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from jobs.settings.section import SettingsTable

_MAIL_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def _check_address(text: str) -> str:
    mailbox, _, domain = parseaddr(text)[1].rpartition("@")
    if not (mailbox and domain and text.isprintable()):
        raise ValueError("write one address, such as desk@example.org")
    return text


def _check_url(secret: SecretStr) -> SecretStr:
    parts = urlsplit(secret.get_secret_value())
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("write a URL that begins with https:// or http://")
    return secret


def _check_market_time(clock: time) -> time:
    if clock.tzinfo:
        raise ValueError('write a market time such as "06:00", with no offset')
    return clock


MarketTime = Annotated[time, AfterValidator(_check_market_time)]
Address = Annotated[str, AfterValidator(_check_address)]
# The path of a webhook or heartbeat URL is usually its password.
SecretUrl = Annotated[SecretStr, AfterValidator(_check_url)]


class DaemonSettings(SettingsTable):
    """The timetable of `run`, in market time (CET/CEST) whatever the host's zone."""

    bid_lead_minutes: int = Field(
        90, ge=10, le=600, description="Tomorrow's bid is due this long before the gate."
    )
    settle_at: MarketTime = Field(
        time(6), description="When delivered days are settled and reported."
    )
    fetch_at: MarketTime = Field(
        time(13), description="When to begin asking for tomorrow's prices."
    )
    tick_seconds: float = Field(5, ge=0.1, le=60, description="How often to look for due work.")
    reports_folder: Path = Field(Path("reports"), description="Where daily reports are written.")
    keep_detail_days: int | None = Field(
        None, ge=90, le=36500, description="Prune older per-vehicle detail; by default never."
    )


class HandoverSettings(SettingsTable):
    """How each live bid leaves for whoever trades it."""

    outbox: Path = Field(Path("outbox"), description="The folder that order files are written to.")
    command: tuple[str, ...] = Field(
        (), description="A program and its arguments, run with no shell. The files are appended."
    )
    webhook_url: SecretUrl | None = Field(None, description="The bid is posted here as JSON.")
    webhook_token: SecretStr | None = Field(None, description="Sent to it as a bearer token.")
    timeout_seconds: float = Field(
        60, gt=0, le=600, description="How long the command or the webhook may take."
    )

    @property
    def channels(self) -> list[str]:
        in_use = {"outbox": self.outbox, "command": self.command, "webhook": self.webhook_url}
        return [name for name, setting in in_use.items() if setting]


class MailSettings(SettingsTable):
    """E-mail for the daily report and alerts. Without a host, none is sent."""

    host: str | None = Field(None, description="The SMTP server.")
    port: int | None = Field(
        None, ge=1, le=65535, description="By default 587, 465 or 25, to match security."
    )
    security: Literal["starttls", "tls", "none"] = Field(
        "starttls", description="starttls, tls or none. Certificates are always verified."
    )
    ca_file: Path | None = Field(None, description="Trust these certificates, not the system's.")
    username: str | None = Field(None, description="The account to sign in with.")
    password: SecretStr | None = Field(None, description="Its password.")
    sender: Address | None = Field(None, description="The From address.")
    recipients: tuple[Address, ...] = Field((), description="Who gets reports and alerts.")
    alert_recipients: tuple[Address, ...] = Field((), description="Who gets alerts as well.")
    timeout_seconds: float = Field(30, gt=0, le=600, description="How long to wait for an answer.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.host and not (self.sender and self.recipients):
            raise ValueError("with a host, also set sender and recipients")
        if self.recipients and not self.host:
            raise ValueError("with recipients, also set host")
        if self.username and self.security == "none" and self.host not in _LOOPBACK:
            raise ValueError('the password would travel in clear; use security = "starttls"')
        return self

    @property
    def server_port(self) -> int:
        return self.port or _MAIL_PORTS[self.security]


class AlertSettings(SettingsTable):
    """When someone is told."""

    no_bid_minutes: int = Field(
        30, ge=1, le=600, description="Alert if there is no bid this long before the gate."
    )
    log_silent_hours: float = Field(
        48, gt=0, le=8760, description="Alert if no vehicle plugs in or out for this long."
    )
    deviation_share: float = Field(
        0.5, gt=0, description="Alert if a day's short plus surplus exceeds this share of its need."
    )
    deviation_kwh: float = Field(100, ge=0, description="It must also exceed this much energy.")
    min_free_mb: float = Field(500, ge=0, description="Alert if less disk space is free.")

    def tolerated_kwh(self, need_kwh: float) -> float:
        """Of a day's short plus surplus energy."""
        return max(self.deviation_kwh, self.deviation_share * need_kwh)


class MonitoringSettings(SettingsTable):
    """Watching from outside."""

    metrics_file: Path | None = Field(
        None, description="A Prometheus text file to keep current, such as aggregator.prom."
    )
    heartbeat_url: SecretUrl | None = Field(
        None, description="Requested every five minutes for as long as nobody needs to act."
    )
