"""The kinds of trouble that a check can find."""

from dataclasses import dataclass
from enum import StrEnum

from aggregator.moved import keep_old_names


class AlertKind(StrEnum):
    """docs/alerts.md says what to do about each."""

    BID_OVERDUE = "bid_overdue"
    NO_BID = "no_bid"
    MISSED_GATE = "missed_gate"
    FALLBACK = "fallback"
    BID_DOUBTED = "bid_doubted"
    BID_OUTDATED = "bid_outdated"
    STALE_PRICES = "stale_prices"
    LOG_SILENT = "log_silent"
    SITE_SILENT = "site_silent"
    VEHICLES_SILENT = "vehicles_silent"
    ROWS_LEFT_OUT = "rows_left_out"
    HANDOVER_FAILED = "handover_failed"
    TOKEN_REFUSED = "token_refused"
    PRICES_MISSING = "prices_missing"
    UNSETTLED = "unsettled"
    DEVIATION = "deviation"
    FILE_REFUSED = "file_refused"
    JOB_FAILED = "job_failed"
    DISK_LOW = "disk_low"
    MAIL_STUCK = "mail_stuck"
    DATABASE_DOWN = "database_down"
    RESTORED = "restored"
    ROWS_LOST = "rows_lost"
    IMPORT_UNFINISHED = "import_unfinished"
    NOT_STEERED = "not_steered"
    FEED_STALE = "feed_stale"
    LIMITS_IGNORED = "limits_ignored"
    CHARGERS_OFFLINE = "chargers_offline"
    VEHICLES_AT_RISK = "vehicles_at_risk"
    METER_SILENT = "meter_silent"


@dataclass(frozen=True)
class Finding:
    """A problem is alerted once per `occasion`, and never if that is None."""

    problem: AlertKind
    occasion: str | None
    headline: str
    advice: str
    must_act: bool = True

    def __str__(self) -> str:
        return f"{self.headline}. {self.advice}"


keep_old_names(__name__)
