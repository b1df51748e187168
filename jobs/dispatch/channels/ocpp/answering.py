"""Answering a charger ourselves, when there is no upstream back end."""

from functools import partial

from ocpp.messages import Call, CallError, CallResult

from jobs.dispatch.channels.ocpp.clerk import Clerk
from jobs.dispatch.channels.ocpp.events import card_of
from jobs.dispatch.channels.ocpp.ledger import TransactionBook
from jobs.dispatch.channels.ocpp.link import ChargerLink
from jobs.dispatch.channels.ocpp.payloads import V16, Json
from jobs.exports.writing import iso_time

STORED = {
    *("BootNotification", "StatusNotification", "MeterValues"),
    *("StartTransaction", "StopTransaction", "TransactionEvent"),
}
_HEARTBEAT_SECONDS = 60
_ONLY_ACKNOWLEDGED: dict[str, Json] = {
    "DataTransfer": {"status": "UnknownVendorId"},
    "NotifyEVChargingNeeds": {"status": "Rejected"},
    "NotifyEVChargingSchedule": {"status": "Accepted"},
    "SignCertificate": {"status": "Rejected"},
    **{
        action: {}
        for action in (
            *("DiagnosticsStatusNotification", "FirmwareStatusNotification", "NotifyReport"),
            *("SignedFirmwareStatusNotification", "PublishFirmwareStatusNotification"),
            *("SecurityEventNotification", "LogStatusNotification", "NotifyEvent"),
            *("NotifyChargingLimit", "ClearedChargingLimit", "ReportChargingProfiles"),
            *("NotifyMonitoringReport", "NotifyCustomerInformation", "NotifyDisplayMessages"),
            "ReservationStatusUpdate",
        )
    },
}


async def answer_calls(link: ChargerLink, clerk: Clerk, *, admits_any_card: bool) -> None:
    """A request is stored before it is answered, so a charger repeats what we did not store."""
    async for _, call in link.frames():
        if not isinstance(call, Call):
            continue
        payload = _ONLY_ACKNOWLEDGED.get(call.action)
        if call.action == "Heartbeat":
            payload = {"currentTime": iso_time(clerk.clock())}
        elif call.action in STORED or call.action == "Authorize":
            payload = await clerk.write(partial(_store, link, call, admits_any_card))
            if payload is None:
                continue
        answer = _error(link, call) if payload is None else CallResult(call.unique_id, payload)
        await link.socket.send(answer.to_json())
        link.is_booting = False


def _store(
    link: ChargerLink, call: Call, admits_any_card: bool, ledger: TransactionBook
) -> Json | None:
    """The answer. A removed charger gets none, and keeps its transactions for its next server."""
    charger, answer = ledger.charger(link.charger_id), Json()
    if call.action == "BootNotification":
        time = iso_time(ledger.now)
        answer = {"status": "Accepted", "currentTime": time, "interval": _HEARTBEAT_SECONDS}
    if charger.is_removed:
        return answer or None
    transaction = ledger.note(charger, call.action, call.payload)
    if transaction and call.action == "StartTransaction":
        transaction.transaction_id = transaction.transaction_id or ledger.new_transaction_id()
        answer["transactionId"] = int(transaction.transaction_id)
    has_card = "idTag" in call.payload or "idToken" in call.payload
    if has_card or call.action in ("Authorize", "StartTransaction"):
        is_admitted = admits_any_card or ledger.is_known(card_of(call.payload))
        verdict = {"status": "Accepted" if is_admitted else "Invalid"}
        answer["idTagInfo" if link.version == V16 else "idTokenInfo"] = verdict
    return answer


def _error(link: ChargerLink, call: Call) -> CallError:
    malformed = "FormationViolation" if link.version == V16 else "FormatViolation"
    return CallError(call.unique_id, "NotImplemented" if call.action else malformed, "", {})
