"""Between a charger and a billing back end on loopback."""

import json
import threading
from base64 import b64decode
from contextlib import contextmanager, suppress

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.server import serve

from tests.support.ocpp import VERSIONS, stamp, yard_of
from tests.support.operations import wait_for

TRANSACTIONS = ("StartTransaction", "MeterValues", "StopTransaction", "TransactionEvent")


class Billing:
    """It keeps each frame that it answered. While it is down it drops whoever says anything."""

    def __init__(self):
        self.frames, self.answers, self.is_down, self.boot = [], {}, False, "Accepted"

    def admit(self, socket, request):
        self.request = request
        return socket.respond(503, "") if self.is_down else None

    def attend(self, socket):
        self.socket = socket
        with suppress(ConnectionClosed):
            for frame in socket:
                kind, unique_id, *rest = json.loads(frame)
                if self.is_down:
                    return
                if kind != 2:
                    self.answers[unique_id] = rest[0]
                    continue
                self.frames.append(frame)
                started = {
                    "transactionId": 900 + len(self.frames),
                    "idTagInfo": {"status": "Accepted"},
                }
                booted = {"status": self.boot, "currentTime": stamp(0), "interval": 300}
                answer = {"StartTransaction": started, "BootNotification": booted}.get(rest[0], {})
                socket.send(json.dumps([3, unique_id, answer]))

    def call(self, action, payload):
        self.socket.send(json.dumps([2, action, action, payload]))
        wait_for(lambda: action in self.answers)
        return self.answers.pop(action)


@contextmanager
def relayed(database, versions=("ocpp1.6", "ocpp2.0.1")):
    billing = Billing()
    options = {"subprotocols": versions, "process_request": billing.admit}
    with serve(billing.attend, "127.0.0.1", 0, **options) as server:
        threading.Thread(target=server.serve_forever).start()
        url = f"ws://127.0.0.1:{server.socket.getsockname()[1]}/billing/"
        with yard_of(database, {"YARD": 22}, ocpp={"upstream_url": url}) as yard:
            yield yard, billing


def record_frames(charger, sent):
    send = charger.socket.send
    charger.socket.send = lambda frame: (sent.append(frame), send(frame))


@pytest.mark.parametrize("version", VERSIONS)
def test_billing_gets_every_transaction_as_it_was_sent_also_across_its_outage(database, version):
    with relayed(database) as (yard, billing):
        charger, sent = yard.add("A 1", version), []
        record_frames(charger, sent)
        charger.start("FIRST")
        assert yard.order("FIRST", 6.9).answer == "accepted"
        billing.is_down = True
        for minutes, card in ((30, "SECOND"), (60, None)):
            yard.go(minutes)
            charger.register_wh += 3000
            charger.report(6.9)
            charger.stop()
            card and charger.start(card)
        with pytest.raises(InvalidStatus):
            charger.connect()
        billing.is_down, queued = False, charger.queue.copy()
        charger.queue.clear()
        charger.connect()
        record_frames(charger, sent)
        charger.queue = queued
        charger.flush()
        sent, billed = (
            [f for f in all if json.loads(f)[2] in TRANSACTIONS] for all in (sent, billing.frames)
        )
        assert len(billed) == 6 and billed == [sent[0], *sent[2:]]
        assert [(r.vehicle_id, r.energy_kwh) for r in yard.sessions()] == [
            ("FIRST", 3),
            ("SECOND", 3),
        ]
        assert billing.request.path == "/billing/A%201" and billing.answers == {}
        login = b64decode(billing.request.headers["Authorization"].split()[1]).decode()
        assert login == f"A 1:{charger.password}"


def test_billing_keeps_its_say_but_for_limits_and_the_password(database):
    with relayed(database, ["ocpp1.6"]) as (yard, billing):
        billing.boot = "Pending"
        charger = yard.add("A", connects=False)
        charger.connect(boots=True, subprotocols=["ocpp2.0.1", "ocpp1.6"])
        assert charger.socket.subprotocol == "ocpp1.6"
        assert billing.call("Reset", {"type": "Soft"}) == {"status": "Accepted"}
        start = {"idTag": "CARD", "chargingProfile": {"stackLevel": 9}}
        assert billing.call("RemoteStartTransaction", start) == {"status": "Accepted"}
        assert billing.call("SetChargingProfile", {}) == {"status": "Rejected"}
        assert billing.call("ClearChargingProfile", {}) == {"status": "Unknown"}
        change = {"key": "AuthorizationKey", "value": "00" * 16}
        assert billing.call("ChangeConfiguration", change) == {"status": "Rejected"}
        assert charger.calls == [
            ("Reset", {"type": "Soft"}),
            ("RemoteStartTransaction", {"idTag": "CARD"}),
        ]
        billing.boot = "Accepted"
        charger.call("BootNotification", {})
        wait_for(lambda: charger.profiles)
