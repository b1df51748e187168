"""The status in Prometheus's text format, for node_exporter's textfile collector."""

from collections import Counter
from datetime import datetime

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from aggregator.calendar import market_moment
from jobs.monitoring.findings import AlertKind
from jobs.monitoring.status import Status


def metrics_text(status: Status) -> bytes:
    bid, settled = status.bid, status.last_settled
    figures: list[tuple[str, str, datetime | float | None]] = [
        ("checked_timestamp_seconds", "When this file was written.", status.now),
        ("must_act", "1 if someone must act.", status.must_act),
        ("tomorrow_is_bid", "1 if tomorrow has a live bid.", bid is not None),
        ("tomorrow_is_handed_over", "1 if every channel has taken it.", status.handed_over),
        ("gate_timestamp_seconds", "The gate for tomorrow.", status.gate),
        ("bid_solve_seconds", "How long tomorrow's bid took.", bid.seconds if bid else None),
        ("bid_vehicles", "Vehicles in tomorrow's bid.", bid.vehicles if bid else None),
        (
            "settled_day_timestamp_seconds",
            "The start of the last live day that is settled.",
            market_moment(settled) if settled else None,
        ),
        ("log_timestamp_seconds", "The last plug-in or plug-out.", status.last_event),
        ("queued_mail", "Messages that are not sent yet.", status.queued_mail),
    ]
    registry = CollectorRegistry()
    for name, meaning, value in figures:
        if value is not None:
            gauge = Gauge(f"aggregator_{name}", meaning, ["zone"], registry=registry)
            gauge.labels(status.zone).set(
                value.timestamp() if isinstance(value, datetime) else value
            )
    found = Counter(finding.problem for finding in status.findings)
    gauge = Gauge("aggregator_findings", "Open findings.", ["zone", "problem"], registry=registry)
    for problem in AlertKind:
        gauge.labels(status.zone, problem).set(found[problem])
    return generate_latest(registry)
