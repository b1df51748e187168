"""Transactions as sessions of the log."""

import hashlib
from datetime import datetime, timedelta

from sqlmodel import Session

from db.fleet.erased import ERASED
from db.fleet.live_sessions import ReportedSession, store_reported
from db.fleet.rejects import store_rejects
from db.tables.ocpp import OcppTransaction
from jobs.dispatch.channels.ocpp.transactions import CHARGING_STATES, was_full


def write_sessions(session: Session, transactions: list[OcppTransaction], now: datetime) -> None:
    """One that the log cannot take is kept among the rejected rows."""
    reports = [_report(each) for each in transactions if _has_car(each)]
    for report, fault in zip(reports, store_reported(session, reports), strict=True):
        if fault and fault != ERASED:
            content = f"{report.card},{report.plug_in},{report.plug_out},{report.energy_kwh}"
            row = {"line": 1, "vehicle_id": report.card, "reason": fault, "content": content}
            digest = hashlib.sha256(report.record_id.encode()).hexdigest()
            store_rejects(session, now, "sessions", "OCPP", digest, {k: [row[k]] for k in row})


def _has_car(transaction: OcppTransaction) -> bool:
    """In 2.0.1 a transaction may begin with only a card, or with only a cable."""
    if transaction.energy_kwh > 0 or transaction.state in CHARGING_STATES:
        return True
    lacks_card = transaction.state == "EVConnected" and not transaction.has_card
    return bool(transaction.start_mark) and transaction.state != "Idle" and not lacks_card


def _report(transaction: OcppTransaction) -> ReportedSession:
    plug_in, ended_at = transaction.started_at, transaction.ended_at
    # Until a reading follows the start, nobody knows what it has taken.
    is_metered = ended_at or transaction.energy_kwh or (transaction.read_at or plug_in) > plug_in
    return ReportedSession(
        transaction.record_id,
        transaction.vehicle_id,
        plug_in,
        ended_at and max(ended_at, plug_in + timedelta(seconds=1)),
        round(transaction.energy_kwh, 6) if is_metered else None,
        transaction.site,
        was_full(transaction),
    )
