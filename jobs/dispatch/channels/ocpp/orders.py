"""A profile's way through the database: from a dispatch to the central system, and back."""

from datetime import datetime

from sqlmodel import Session

from aggregator.fleet.cards import card_of
from db.steering.chargers import IS_OPEN, transactions_of
from db.steering.dispatches import record_result
from db.tables.fleet import Vehicle
from db.tables.ocpp import OcppTransaction
from db.tables.steering import Answer, SentProfile
from jobs.dispatch.channels.ocpp.ledger import TransactionBook


def claim(
    record_id: str, ledger: TransactionBook
) -> tuple[OcppTransaction, SentProfile, int, float] | None:
    """The profile to send for this transaction, with its phases and its vehicle's power."""
    transaction = ledger.session.get(OcppTransaction, record_id)
    if transaction is None or transaction.ended_at:
        return None
    due, transaction.due_profile_id = transaction.due_profile_id, None
    transaction.is_renewable = False
    row = ledger.session.get(SentProfile, due or transaction.held_profile_id or 0)
    if row is None:
        transaction.held_profile_id = None
        return None
    vehicle = ledger.session.get(Vehicle, card_of(row.vehicle_id))
    car_kw = vehicle.charge_kw if vehicle and isinstance(vehicle.charge_kw, float) else 0.0
    return transaction, row, transaction.due_phases if due else transaction.held_phases, car_kw


def store_answer(
    ledger: TransactionBook,
    record_id: str,
    profile_id: int,
    answer: Answer,
    phases: int,
    until: datetime | None,
) -> None:
    transaction = ledger.session.get(OcppTransaction, record_id)
    row = ledger.session.get(SentProfile, profile_id)
    if transaction is None or row is None:
        return
    if profile_id != transaction.held_profile_id:
        row.answer, row.detail = answer, ""
        record_result(ledger.session, profile_id, answer, ledger.now)
    elif answer != Answer.ACCEPTED and transaction.is_held_in_doubt:
        cancel_held(ledger.session, transaction, ledger.now)
    if answer == Answer.ACCEPTED:
        transaction.held_profile_id, transaction.held_phases = profile_id, phases
        transaction.held_until, transaction.is_held_in_doubt = until, False
        transaction.is_renewable = True


def cancel_held(session: Session, transaction: OcppTransaction, now: datetime) -> None:
    """Tell the dispatcher that this car has only its charger's default."""
    if transaction.held_profile_id:
        record_result(session, transaction.held_profile_id, Answer.CANCELLED, now)
    transaction.held_profile_id = transaction.held_until = None


def forget_profiles(charger_id: str, ledger: TransactionBook) -> None:
    """After all of them were cleared. That is the end of a charger that was removed."""
    charger = ledger.charger(charger_id)
    charger.offered_share, charger.refuses_share, charger.default_kw = "", False, None
    for each in transactions_of(ledger.session, charger_id, IS_OPEN):
        cancel_held(ledger.session, each, ledger.now)
    if charger.is_removed and charger in ledger.session:
        ledger.session.delete(charger)
