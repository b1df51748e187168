"""What a message of either version says about a transaction."""

from dataclasses import dataclass
from typing import Literal

from jobs.dispatch.channels.ocpp.payloads import V16, Json, connector_number, number, text
from jobs.dispatch.channels.ocpp.samples import MeterSample, samples_of

Step = Literal["start", "update", "stop"]
_STEPS: dict[str | None, Step] = {"Started": "start", "Ended": "stop"}


@dataclass(frozen=True)
class TransactionEvent:
    """One message about a transaction. `register_wh` is the meter at its start or its stop."""

    step: Step
    stamp: str | None
    transaction_id: str | None
    connector: int | None
    samples: list[MeterSample]
    card: str | None = None
    register_wh: float | None = None
    plug: int | None = None
    sequence_number: int = 0
    state: str | None = None

    @property
    def mark(self) -> str:
        """Equal for a start and its repeats."""
        return f"{self.connector} {self.stamp} {self.register_wh}"


def card_of(payload: Json) -> str | None:
    return text(payload, "idTag") or text(payload, "idToken", "idToken")


def event_of(version: str, action: str, payload: Json) -> TransactionEvent | None:
    stamp, card = text(payload, "timestamp"), card_of(payload)
    connector = connector_number(payload, "connectorId" if version == V16 else "evseId") or None
    # A charger that was never given an id quotes -1 or 0.
    quoted = text(payload, "transactionId") if (number(payload, "transactionId") or 0) > 0 else None
    match action:
        case "StartTransaction":
            register_wh = number(payload, "meterStart")
            return TransactionEvent("start", stamp, None, connector, [], card, register_wh)
        case "StopTransaction":
            samples, register_wh = (
                samples_of(payload, "transactionData"),
                number(payload, "meterStop"),
            )
            return TransactionEvent("stop", stamp, quoted, None, samples, card, register_wh)
        case "MeterValues" if connector or quoted:
            samples = samples_of(payload, "meterValue")
            stamp = samples[-1].stamp if samples else None
            return TransactionEvent("update", stamp, quoted, connector, samples)
        case "TransactionEvent" if quoted := text(payload, "transactionInfo", "transactionId"):
            step = _STEPS.get(text(payload, "eventType"), "update")
            samples = samples_of(payload, "meterValue")
            registers = [each.register_wh for each in samples if each.register_wh is not None]
            return TransactionEvent(
                step,
                stamp,
                quoted,
                connector_number(payload, "evse", "id") or None,
                samples,
                card,
                registers[0] if registers and step == "start" else None,
                connector_number(payload, "evse", "connectorId"),
                int(min(max(number(payload, "seqNo") or 0, 0), 2**31 - 1)),
                text(payload, "transactionInfo", "chargingState"),
            )
    return None
