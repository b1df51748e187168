"""A charger with one connector that speaks OCPP. It shares no code with the central system."""

import json
import math
import threading
import uuid
from base64 import b64encode
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import datetime
from queue import Empty, SimpleQueue
from typing import Any

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection, connect
from websockets.typing import Subprotocol

from aggregator.calendar import DAY_SECONDS
from jobs.exports.writing import iso_time

Json = dict[str, Any]

_VOLTS = 230
_ANSWER_SECONDS = 30
_SETTINGS = {
    "ChargingScheduleAllowedChargingRateUnit": "Current",
    "RateUnit": "A,W",
    "ChargingScheduleMaxPeriods": "24",
    "PeriodsPerSchedule": "24",
    "ChargeProfileMaxStackLevel": "3",
    "ProfileStackLevel": "3",
}


class SimulatedCharger:
    """It queues a transaction's messages until each is answered, and keeps its profiles offline."""

    def __init__(
        self, name: str, url: str, password: str, version: str, clock: Callable[[], datetime]
    ) -> None:
        self.name, self.url, self.password = name, url, password
        self.version, self.clock = version, clock
        self.settings = dict(_SETTINGS)
        self.profiles: dict[int, Json] = {}
        self.register_wh = 1_000_000.0
        self.started_at: float | None = None
        # Each message with its transaction, which in 1.6 has an id only once its start is answered.
        self.queue: deque[tuple[str, Json, Json]] = deque()
        self.socket: ClientConnection | None = None
        self._transaction: Json = {}
        self._state, self._events = "Available", 0
        self._answers: SimpleQueue[list[Any]] = SimpleQueue()
        self._open = ExitStack()

    def connect(self, *, boots: bool = False, **options: Any) -> None:
        self.disconnect()
        login = b64encode(f"{self.name}:{self.password}".encode()).decode()
        usual: Json = {
            "subprotocols": [Subprotocol(f"ocpp{self.version}")],
            "additional_headers": {"Authorization": f"Basic {login}"},
        }
        opening = connect(self.url, proxy=None, close_timeout=1, **usual | options)
        self.socket, self._answers = self._open.enter_context(opening), SimpleQueue()
        threading.Thread(
            target=self._listen, args=(self.socket, self._answers), daemon=True
        ).start()
        if boots:
            old = {"chargePointVendor": "Simulated", "chargePointModel": "One"}
            new = {
                "reason": "PowerUp",
                "chargingStation": {"vendorName": "Simulated", "model": "One"},
            }
            self.call("BootNotification", old if self.version == "1.6" else new)
        self._tell_status()
        self.flush()

    def disconnect(self) -> None:
        self.socket = None
        self._open.close()

    def call(self, action: str, payload: Json) -> Json | None:
        """The answer, or None if it is offline."""
        if socket := self.socket:
            with suppress(ConnectionClosed, Empty):
                socket.send(json.dumps([2, uuid.uuid4().hex, action, payload]))
                if answer := self._answers.get(timeout=_ANSWER_SECONDS):
                    return answer[2] if answer[0] == 3 else {"error": answer[2]}
            self.disconnect()
        return None

    def flush(self) -> None:
        while self.queue:
            action, payload, transaction = self.queue[0]
            quoted = transaction if action in ("MeterValues", "StopTransaction") else {}
            if (answer := self.call(action, payload | quoted)) is None:
                return
            if action == "StartTransaction":
                transaction["transactionId"] = answer.get("transactionId", -1)
            self.queue.popleft()

    def start(self, card: str) -> None:
        self.started_at, self._events = self.clock().timestamp(), 0
        self._transaction = {} if self.version == "1.6" else {"transactionId": uuid.uuid4().hex}
        self._state = "Charging"
        old = {"connectorId": 1, "idTag": card, "meterStart": round(self.register_wh)}
        new = {
            "idToken": {"idToken": card, "type": "ISO14443"},
            "evse": {"id": 1, "connectorId": 1},
        }
        self._enqueue("StartTransaction", old | self._stamp(), "Started", new)
        self._tell_status()

    def report(self, power_kw: float, state: str = "Charging") -> None:
        """Send a reading. `state` may also be SuspendedEV or SuspendedEVSE."""
        has_changed, self._state = state != self._state, state
        old = {"connectorId": 1, "meterValue": self._meter(power_kw)}
        self._enqueue("MeterValues", old, "Updated", {"meterValue": old["meterValue"]})
        if has_changed and self.version == "1.6":
            self._tell_status()

    def stop(self) -> None:
        self.started_at, self._state = None, "Available"
        self.profiles = {key: each for key, each in self.profiles.items() if not _is_own(each)}
        old = {"meterStop": round(self.register_wh), **self._stamp()}
        self._enqueue("StopTransaction", old, "Ended", {})
        self._tell_status()

    def limit_kw(self, moment: float, phases: int = 3) -> float:
        """What its profiles then allow a car that has that many phases."""
        ranked = sorted(self.profiles.values(), key=lambda p: (_is_own(p), p["stackLevel"]))
        for profile in reversed(ranked):
            schedule = profile["chargingSchedule"]
            schedule = schedule[0] if isinstance(schedule, list) else schedule
            elapsed = moment - (self.started_at or moment)
            if profile["chargingProfileKind"] != "Relative":
                elapsed = moment - datetime.fromisoformat(schedule["startSchedule"]).timestamp()
            if profile["chargingProfileKind"] == "Recurring":
                elapsed %= DAY_SECONDS
            if 0 <= elapsed < schedule.get("duration", math.inf):
                *_, period = (
                    p for p in schedule["chargingSchedulePeriod"] if p["startPeriod"] <= elapsed
                )
                named = period.get("numberPhases", 3)
                watts = _VOLTS if schedule["chargingRateUnit"] == "A" else 1 / named
                return float(period["limit"] * watts * min(phases, named) / 1000)
        return math.inf

    def answer(self, action: str, payload: Json) -> Json:
        """Its answer to a call of the central system."""
        match action:
            case "GetConfiguration":
                known = [key for key in payload["key"] if key in self.settings]
                found = [{"key": k, "readonly": False, "value": self.settings[k]} for k in known]
                return {"configurationKey": found}
            case "GetVariables":
                (asked,) = payload["getVariableData"]
                value = self.settings.get(asked["variable"]["name"])
                told = {"attributeStatus": "Accepted", "attributeValue": value}
                told = told if value else {"attributeStatus": "UnknownVariable"}
                return {"getVariableResult": [asked | told]}
            case "ChangeConfiguration":
                self.settings[payload["key"]] = payload["value"]
            case "SetVariables":
                (change,) = map(dict, payload["setVariableData"])
                self.settings[change["variable"]["name"]] = change.pop("attributeValue")
                return {"setVariableResult": [change | {"attributeStatus": "Accepted"}]}
            case "SetChargingProfile":
                profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
                is_running = profile.get("transactionId") == self._transaction.get("transactionId")
                if _is_own(profile) and not (self.started_at and is_running):
                    return {"status": "Rejected"}
                key = profile.get("chargingProfileId") or profile["id"]
                self.profiles = self.profiles | {key: profile}
            case "ClearChargingProfile":
                cleared = payload.get("id") or payload["chargingProfileId"]
                self.profiles = {k: each for k, each in self.profiles.items() if k != cleared}
        return {"status": "Accepted"}

    def take(self, socket: ClientConnection, call: list[Any]) -> None:
        socket.send(json.dumps([3, call[1], self.answer(call[2], call[3])]))

    def _listen(self, socket: ClientConnection, answers: SimpleQueue[list[Any]]) -> None:
        with suppress(ConnectionClosed):
            for message in map(json.loads, socket):
                self.take(socket, message) if message[0] == 2 else answers.put(message)
        answers.put([])

    def _enqueue(self, action: str, old: Json, event: str, new: Json) -> None:
        if self.version != "1.6":
            state = "Idle" if self._state == "Available" else self._state
            reason = {"Started": "Authorized", "Ended": "EVDeparted"}.get(
                event, "MeterValuePeriodic"
            )
            info = self._transaction | {"chargingState": state}
            about = {"eventType": event, "triggerReason": reason, "seqNo": self._events}
            about |= {"transactionInfo": info, "meterValue": self._meter(0), **self._stamp()}
            action, old, self._events = "TransactionEvent", about | new, self._events + 1
        self.queue.append((action, old, self._transaction))
        self.flush()

    def _tell_status(self) -> None:
        old = {"errorCode": "NoError", "status": self._state}
        new = {"evseId": 1, "connectorStatus": "Occupied" if self.started_at else "Available"}
        status = old if self.version == "1.6" else new
        self.call("StatusNotification", {"connectorId": 1, **status, **self._stamp()})

    def _meter(self, power_kw: float) -> list[Json]:
        spelled = str if self.version == "1.6" else int
        power = {"measurand": "Power.Active.Import", "value": spelled(round(1000 * power_kw))}
        return [
            self._stamp() | {"sampledValue": [{"value": spelled(round(self.register_wh))}, power]}
        ]

    def _stamp(self) -> Json:
        return {"timestamp": iso_time(self.clock())}


def _is_own(profile: Json) -> bool:
    return bool(profile["chargingProfilePurpose"] == "TxProfile")
