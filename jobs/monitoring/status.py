"""Is tomorrow bid, and must anyone act?"""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

from aggregator.calendar import market_day
from db.books.settlements import settled_bids
from db.fleet.log import last_event
from db.market.bids import live_bid
from db.market.handovers import handovers_of
from db.operations.alerts import alerts_since
from db.operations.mail import waiting_mail
from db.tables.bids import Bid, Kind
from db.tables.operations import Alert
from jobs import timetable
from jobs.installation import Installation
from jobs.monitoring.findings import AlertKind, Finding, find_problems
from jobs.timetable import market_clock

# Such alerts come from an event, which leaves no lasting state to find.
_EVENTS = AlertKind.FILE_REFUSED, AlertKind.ROWS_LOST


@dataclass(frozen=True)
class Status:
    zone: str
    now: datetime
    day: date
    due: datetime
    gate: datetime
    bid: Bid | None
    handed_over: bool
    last_settled: date | None
    last_event: datetime | None
    queued_mail: int
    findings: list[Finding]
    recent_alerts: list[Alert]

    @property
    def must_act(self) -> bool:
        return any(finding.must_act for finding in self.findings)

    @property
    def state(self) -> str:
        if self.bid:
            return "bid"
        if self.now >= self.gate:
            return "missed"
        return "due" if self.now >= self.due else "not_due"


def read_status(installation: Installation, now: datetime) -> Status:
    settings, day = installation.settings, timetable.tomorrow(now)
    findings = find_problems(installation, now)
    with installation.database.reading() as session:
        bid = live_bid(session, day)
        channels = handovers_of(session, bid).values() if bid else []
        settled = settled_bids(session, market_day(now) - timetable.CATCH_UP)
        return Status(
            zone=settings.zone,
            now=now,
            day=day,
            due=timetable.bid_due_at(settings, day),
            gate=settings.calendar.gate(day),
            bid=bid,
            handed_over=bool(channels) and all(channel.done_at for channel in channels),
            last_settled=max((b.day for b, _ in settled if b.kind == Kind.LIVE), default=None),
            last_event=last_event(session, now),
            queued_mail=len(waiting_mail(session, now)),
            findings=sorted(findings, key=lambda finding: not finding.must_act),
            recent_alerts=alerts_since(session, now - timedelta(days=1)),
        )


def status_document(status: Status) -> dict[str, object]:
    shown = {
        "method",
        "revision",
        "made_at",
        "fallback",
        "fallback_cause",
        "status",
        "gap",
        "doubt",
    }
    return {
        "ok": not status.must_act,
        "zone": status.zone,
        "now": status.now.isoformat(),
        "tomorrow": {
            "day": status.day.isoformat(),
            "state": status.state,
            "due": status.due.isoformat(),
            "gate": status.gate.isoformat(),
            "bid": status.bid and status.bid.model_dump(mode="json", include=shown),
            "handed_over": status.handed_over,
        },
        "last_settled": status.last_settled and status.last_settled.isoformat(),
        "last_log_event": status.last_event and status.last_event.isoformat(),
        "queued_mail": status.queued_mail,
        "findings": [
            {"problem": f.problem, "must_act": f.must_act, "text": str(f)} for f in status.findings
        ],
        "recent_alerts": [alert.model_dump(mode="json") for alert in status.recent_alerts],
    }


def status_text(status: Status) -> str:
    heard = market_clock(status.last_event) if status.last_event else "none"
    lines = [
        f"{status.zone} at {market_clock(status.now)}",
        f"Tomorrow, {status.day}: {describe_tomorrow(status)}",
        f"Last live day settled: {status.last_settled or 'none'}",
        f"Last event in the log: {heard}",
        f"Mail in the queue: {status.queued_mail}",
        "",
    ]
    lines += [f"{'ACT ' if f.must_act else 'note'}  {f}" for f in status.findings]
    lines += [f"note  {a.text}" for a in status.recent_alerts if a.kind in _EVENTS]
    return "\n".join([*lines, "Someone must act." if status.must_act else "Nobody needs to act."])


def describe_tomorrow(status: Status) -> str:
    if bid := status.bid:
        made = f"bid with {bid.method} at {market_clock(bid.made_at)}, revision {bid.revision}"
        return f"{made}, {'handed over' if status.handed_over else 'not handed over'}"
    if status.state == "missed":
        return f"no bid; the gate was missed at {market_clock(status.gate)}"
    return f"no bid yet; due at {market_clock(status.due)}, gate at {market_clock(status.gate)}"
