"""Storing what the chargers say: each message goes to its charger and its transaction."""

import secrets
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from sqlmodel import Session, col

from aggregator.calendar import to_seconds
from db.fleet.erased import are_erased
from db.steering import chargers as stored
from db.steering.dispatches import sent_limits
from db.tables.fleet import Vehicle
from db.tables.ocpp import OcppCharger, OcppTransaction
from db.tables.steering import SentProfile
from jobs.dispatch.channels.ocpp import transactions
from jobs.dispatch.channels.ocpp.events import TransactionEvent, event_of
from jobs.dispatch.channels.ocpp.logbook import write_sessions
from jobs.dispatch.channels.ocpp.payloads import V16, Json, connector_number, text

_WAS_NEVER_QUOTED = ~col(OcppTransaction.has_stop) & ~col(OcppTransaction.has_own_readings)
_SETTLING = timedelta(seconds=30)
_LARGEST_ID = 2**31 - 1


class TransactionBook:
    """The work of one database transaction. `close` carries its changes into the log."""

    def __init__(self, session: Session, now: datetime) -> None:
        self.session, self.now = session, now.replace(microsecond=0)
        self._changed: dict[str, OcppTransaction] = {}

    def close(self) -> None:
        write_sessions(self.session, list(self._changed.values()), self.now)

    def charger(self, charger_id: str) -> OcppCharger:
        """One that was deleted a moment ago is a removed one, whose changes are not kept."""
        charger = self.session.get(OcppCharger, charger_id)
        return charger or OcppCharger(charger_id=charger_id, password_hash="", is_removed=True)

    def note(self, charger: OcppCharger, action: str, payload: Json) -> OcppTransaction | None:
        """Store a charger's request, and give the transaction that it was about."""
        if action == "BootNotification":
            charger.is_asked, charger.offered_share = False, charger.offered_share and "?"
            for each in stored.transactions_of(self.session, charger.charger_id, stored.IS_OPEN):
                each.is_held_in_doubt = True
        elif action == "StatusNotification":
            self._note_status(charger, payload)
        elif event := event_of(charger.version or V16, action, payload):
            return self._note_event(charger, event)
        return None

    def end_all(self, charger: OcppCharger) -> None:
        for each in stored.transactions_of(self.session, charger.charger_id, stored.IS_OPEN):
            each.ended_at = self.now
            self._changed[each.record_id] = each

    def is_known(self, card: str | None) -> bool:
        vehicle = self.session.get(Vehicle, stored.stored_spelling(self.session, card or ""))
        return vehicle is not None and not (vehicle.retired_at and vehicle.retired_at <= self.now)

    def new_transaction_id(self) -> str:
        """Drawn by lot, so that not even a restored backup makes us issue one twice."""
        while stored.is_id_in_use(self.session, drawn := str(1 + secrets.randbelow(_LARGEST_ID))):
            pass
        return drawn

    def _note_status(self, charger: OcppCharger, payload: Json) -> None:
        is_old = charger.version == V16
        connector = connector_number(payload, "connectorId" if is_old else "evseId")
        status = text(payload, "status" if is_old else "connectorStatus")
        stamp = text(payload, "timestamp")
        since = to_seconds(min(transactions.believed(stamp, self.now), self.now))
        running = self._on_connector(charger, connector, stored.IS_OPEN)
        is_other_cable = any(t.plug not in (None, payload.get("connectorId")) for t in running)
        if connector is None or not status or is_other_cable:
            return
        before, before_since = charger.statuses.get(str(connector), ("", 0))
        if since >= before_since:
            charger.statuses = charger.statuses | {str(connector): (status, since)}
        elif before in transactions.CHARGING_STATES:
            return
        for each in running:
            at = transactions.time_of(each, stamp, self.now)
            if status in ("Available", "Finishing"):
                if at > each.started_at and at >= (each.read_at or at):
                    each.ended_at = at
            elif status in transactions.CHARGING_STATES:
                transactions.enter_state(each, status, at)
                self._doubt_rest(each, at)
            self._changed[each.record_id] = each

    def _note_event(self, charger: OcppCharger, event: TransactionEvent) -> OcppTransaction | None:
        transaction = self._find(charger, event) or self._begin(charger, event)
        if transaction is None:
            return None
        transactions.apply(transaction, event, self.now)
        if event.state:
            self._doubt_rest(transaction, transaction.rested_at or self.now)
        last = event.samples[-1] if event.samples else None
        is_in_doubt = charger.wording[:1] == ["A"] and transaction.measured_phases != 3
        if last and last.power_kw and not last.phases and is_in_doubt:
            self._infer_phases(transaction, last.power_kw)
        self._name(transaction, event)
        if event.step == "start" or (event.connector and not transaction.has_own_readings):
            self._end_predecessors(charger, transaction)
        self._changed[transaction.record_id] = transaction
        return transaction

    def _find(self, charger: OcppCharger, event: TransactionEvent) -> OcppTransaction | None:
        """Only ever one of this charger's own."""
        own, at = (self.session, charger.charger_id), transactions.believed(event.stamp, self.now)
        if event.transaction_id:
            has_id = OcppTransaction.transaction_id == event.transaction_id
            found = stored.transactions_of(*own, has_id)
            if event.step == "start":  # Some chargers count their ids from 1 after each boot.
                found = [each for each in found if each.start_mark in (None, event.mark)]
            found = [each for each in found if each.started_at <= at] or found[-1:]
        elif event.step == "start":
            found = stored.transactions_of(*own, OcppTransaction.start_mark == event.mark)
        elif event.step == "update":
            has_begun = col(OcppTransaction.started_at) <= at
            found = self._on_connector(charger, event.connector, has_begun)
        else:  # It never got our answer to its start, so the meter and the card must tell.
            found = stored.transactions_of(*own, _WAS_NEVER_QUOTED)
            found = [each for each in found if _may_be_stopped_by(each, event, at)]
            found = found if len(found) == 1 else []
        return found[0] if found else None

    def _begin(self, charger: OcppCharger, event: TransactionEvent) -> OcppTransaction | None:
        """Also without a start, which may be late or have gone to an earlier back end."""
        if event.step != "start":
            quoted = event.transaction_id
            if not quoted or (charger.version == V16 and stored.is_id_in_use(self.session, quoted)):
                return None
        at = transactions.believed(event.stamp, self.now)
        transaction = OcppTransaction(
            record_id=f"ocpp:{secrets.token_hex(12)}",
            charger_id=charger.charger_id,
            site=charger.site,
            transaction_id=event.transaction_id,
            vehicle_id="",
            started_at=at,
        )
        self.session.add(transaction)
        # A status may overtake the start.
        status, since = charger.statuses.get(str(event.connector), ("", 0))
        is_about_it = event.step != "start" or since >= at.timestamp() - 1
        if status in transactions.CHARGING_STATES and is_about_it:
            transactions.enter_state(transaction, status, at)
        return transaction

    def _name(self, transaction: OcppTransaction, event: TransactionEvent) -> None:
        """An erased card is not stored, but its car still counts against its site."""
        card = event.card if event.step == "start" or not transaction.has_card else None
        if card and not are_erased(self.session, [card])[0]:
            transaction.vehicle_id = stored.stored_spelling(self.session, card)
            transaction.has_card = True
        elif not transaction.has_card:
            connector = f"{transaction.charger_id}/{transaction.connector or 1}"
            transaction.vehicle_id = f"charger:{connector}"

    def _end_predecessors(self, charger: OcppCharger, transaction: OcppTransaction) -> None:
        """A connector has one transaction at a time, so each ends by the time the next starts."""
        latest_first = self._on_connector(charger, transaction.connector)
        for later, earlier in pairwise(latest_first):
            is_concerned = transaction.record_id in (later.record_id, earlier.record_id)
            if is_concerned and not earlier.has_stop:
                transactions.end_before(earlier, later)
                self._changed[earlier.record_id] = earlier

    def _doubt_rest(self, transaction: OcppTransaction, at: datetime) -> None:
        """Some chargers say that the car rests when it is our profile that pauses it."""
        if transaction.rested_at == at and self._held_kw(transaction, at, at) == 0:
            transaction.rested_at, transaction.state = None, "SuspendedEVSE"

    def _infer_phases(self, transaction: OcppTransaction, power_kw: float) -> None:
        """Under a steady limit in amperes, the power shows whether one phase draws or more."""
        at = transaction.read_at or self.now
        if limit_kw := self._held_kw(transaction, at - _SETTLING, at):
            phases = power_kw / (limit_kw / transaction.held_phases)
            shown = 3 if phases > 1.25 else 1 if phases > 0.85 else 0
            transaction.measured_phases = max(shown, transaction.measured_phases or 0) or None

    def _held_kw(
        self, transaction: OcppTransaction, since: datetime, until: datetime
    ) -> float | None:
        """The limit of its own profile, if that was one and the same throughout."""
        held = self.session.get(SentProfile, transaction.held_profile_id or 0)
        if held is None or (held.result_at or held.sent_at) > since:
            return None
        stretches = list(sent_limits(held).stretches(since.timestamp(), until.timestamp() + 1))
        return stretches[0][2] if len(stretches) == 1 else None

    def _on_connector(
        self, charger: OcppCharger, connector: int | None, *conditions: Any
    ) -> list[OcppTransaction]:
        is_there = OcppTransaction.connector == (connector or -1)
        return stored.transactions_of(self.session, charger.charger_id, is_there, *conditions)


def _may_be_stopped_by(transaction: OcppTransaction, stop: TransactionEvent, at: datetime) -> bool:
    is_same_card = not stop.card or stop.card.lower() == transaction.vehicle_id.lower()
    has_risen = (stop.register_wh or 0) >= (transaction.first_wh or 0)
    return is_same_card and has_risen and transaction.started_at <= at
