"""Handing each live bid to whoever trades it: the outbox, then a command and a webhook."""

import logging
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from pathlib import Path
from time import monotonic

from aggregator.calendar import market_day, to_seconds
from aggregator.errors import AggregatorError
from db.access.locks import JobBusyError, job_lock
from db.market.bids import bid_periods, current_bids
from db.market.handovers import expect_handovers, handovers_of, record_handover
from db.tables.bids import Bid, Kind
from jobs.bidding.hold import is_too_early
from jobs.bidding.receipts import write_receipt
from jobs.common.failures import describe
from jobs.common.files import write_atomically
from jobs.exports.orders import order_files, revision_of
from jobs.exports.outbound import call_url, run_program
from jobs.installation import Installation
from jobs.timetable import tomorrow

logger = logging.getLogger(__name__)


@dataclass
class HandoverResult:
    files: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def hand_over(
    installation: Installation, now: datetime, far_day: date | None = None
) -> HandoverResult:
    """Do whatever is left for each live bid whose gate is open. A failure is kept and retried.

    A bid that was made too far ahead waits until the day before, unless it is for `far_day`.
    """
    result = HandoverResult()
    try:
        with job_lock(installation.database, "handover"):
            for bid, channels in pending_handovers(installation, now, far_day):
                _hand_over_bid(installation, now, bid, channels, result)
    except JobBusyError:
        logger.info("Another process is handing bids over.")
    return result


def pending_handovers(
    installation: Installation, now: datetime, far_day: date | None = None
) -> list[tuple[Bid, list[str]]]:
    """The live bids whose gate is open, each with the channels that have not yet taken it."""
    wanted = installation.settings.handover.channels
    pending = []
    with installation.database.reading() as session:
        for bid in current_bids(session, market_day(now), kind=Kind.LIVE):
            rows = handovers_of(session, bid)
            left = [name for name in wanted if not (name in rows and rows[name].done_at)]
            is_wanted = bid.day in (tomorrow(now), far_day) or any(
                r.attempts for r in rows.values()
            )
            may_leave = is_wanted or not is_too_early(installation.settings, bid)
            if left and may_leave and now < installation.calendar.gate(bid.day):
                pending.append((bid, left))
    return pending


def idempotency_key(zone: str, bid: Bid) -> str:
    """It holds the bid's time, since a revision's number can come round again after a restore."""
    return f"{zone}-{bid.day}-r{bid.revision}-{to_seconds(bid.made_at)}"


def _hand_over_bid(
    installation: Installation, now: datetime, bid: Bid, channels: list[str], result: HandoverResult
) -> None:
    started, gate = monotonic(), installation.calendar.gate(bid.day)
    folder = installation.settings.handover.outbox
    files = {folder / name: content for name, content in order_files(installation, bid).items()}
    is_written = "outbox" not in channels

    def clock() -> datetime:
        return now + timedelta(seconds=monotonic() - started)

    write_receipt(installation, bid)
    for channel in channels:
        if clock() >= gate or (channel == "command" and not is_written):
            continue
        failure = None
        try:
            _CHANNELS[channel](installation, bid, files)
            logger.info("The bid for %s went to the %s.", bid.day, channel)
        except (AggregatorError, OSError) as error:
            failure = f"The bid for {bid.day} did not reach the {channel}. {describe(error)}"
            result.failures.append(failure)
        with installation.database.writing() as session:
            expect_handovers(session, bid, channels)
            record_handover(session, bid, channel, clock(), failure)
        write_receipt(installation, bid)
        if channel == "outbox" and not failure:
            is_written = True
            result.files += files


def _write_outbox(installation: Installation, bid: Bid, files: dict[Path, bytes]) -> None:
    for path in installation.settings.handover.outbox.glob(f"{bid.day}-r*"):
        if revision_of(path.name) > bid.revision:
            raise AggregatorError(
                f"{path} would outrank it, but is unknown to the database. If that was restored "
                "from a backup, remove the file and tell whoever trades."
            )
    for path, content in files.items():
        write_atomically(path, content)


def _run_command(installation: Installation, bid: Bid, files: dict[Path, bytes]) -> None:
    settings = installation.settings.handover
    for path, content in files.items():
        if not path.exists():  # It may have been taken away since a try that failed.
            write_atomically(path, content)
    variables = {"BID_DAY": str(bid.day), "BID_REVISION": str(bid.revision)}
    run_program([*settings.command, *map(str, files)], settings.timeout_seconds, variables)


def _post_webhook(installation: Installation, bid: Bid, files: dict[Path, bytes]) -> None:
    settings, zone = installation.settings.handover, installation.settings.zone
    assert settings.webhook_url
    with installation.database.reading() as session:
        periods = bid_periods(session, bid)
    body = {
        "zone": zone,
        "day": bid.day.isoformat(),
        "revision": bid.revision,
        "method": bid.method,
        "fallback": bid.fallback,
        "doubted": bid.is_doubted,
        "gate": installation.calendar.gate(bid.day).isoformat(),
        "minutes": bid.minutes,
        "periods": [
            {"start_utc": p.start_utc.isoformat(), "power_kw": p.power_kw} for p in periods
        ],
        "files": [path.name for path in files],
    }
    headers = {"Idempotency-Key": idempotency_key(zone, bid)}
    if settings.webhook_token:
        headers["Authorization"] = f"Bearer {settings.webhook_token.get_secret_value()}"
    call_url(settings.webhook_url.get_secret_value(), settings.timeout_seconds, body, headers)


_CHANNELS = {"outbox": _write_outbox, "command": _run_command, "webhook": _post_webhook}
