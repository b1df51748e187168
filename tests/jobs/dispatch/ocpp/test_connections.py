"""Who gets in, what may be sent, and what is never lost."""

import json
import logging
import sqlite3
import time
from base64 import b64encode
from contextlib import closing

import pytest
from websockets.exceptions import InvalidStatus
from websockets.protocol import State

from db.tables.fleet import Vehicle
from db.upkeep.copying import copy_database
from db.upkeep.schema import open_database
from jobs.dispatch.channels.ocpp.accounts import change_charger
from jobs.inputs.erasure.job import erase
from tests.support.ocpp import VERSIONS, yard_of
from tests.support.operations import wait_for


def login(user, password):
    return {
        "additional_headers": {
            "Authorization": f"Basic {b64encode(user + b':' + password).decode()}"
        }
    }


def refusal(charger, **options):
    with pytest.raises(InvalidStatus) as refused:
        charger.connect(**options)
    return refused.value.response.status_code


def test_only_a_known_charger_with_its_own_password_gets_in(yard):
    charger, other = yard.add("RDAM 1:2", connects=False), yard.add("B", connects=False)
    name, password = charger.name.encode(), charger.password.encode()
    assert refusal(charger, additional_headers={}) == 401
    assert refusal(charger, additional_headers={"Authorization": "Basic ?"}) == 401
    assert refusal(charger, **login(name, b"")) == 401
    assert refusal(charger, **login(name, other.password.encode())) == 401
    assert refusal(charger, **login(b"B", other.password.encode())) == 401
    assert refusal(charger, subprotocols=["ocpp1.5"]) == 400
    other.url += "x"
    assert refusal(other) == 404
    for spelling in (password.hex().encode(), password):
        charger.connect(**login(name, spelling))
        assert "currentTime" in charger.call("Heartbeat", {})
    assert charger.password not in str(yard.stored(charger))
    change_charger(yard.installation, charger.name, new_password=True)
    wait_for(lambda: charger.socket.state is State.CLOSED)
    assert refusal(charger) == 401


def test_a_charger_with_no_subprotocol_and_broken_json_is_served(yard):
    charger = yard.add("A", connects=False)
    charger.connect(subprotocols=None)
    for frame in ("", "{", "[]", "[3]", "[3, [], {}]", "[" * 100_000, b"\xff", '[4, "x", 1, 2]'):
        charger.socket.send(frame)
    charger.socket.send('[2, "7", "MeterValues", {"connectorId": }]')
    assert charger._answers.get(timeout=20)[:3] == [4, "7", "FormationViolation"]
    assert charger.call("Frobnicate", {}) == {"error": "NotImplemented"}
    assert charger.call("StopTransaction", {"transactionId": -1}) == {}
    assert charger.call("DataTransfer", {"vendorId": "x"}) == {"status": "UnknownVendorId"}
    charger.start("CAR")
    assert len(yard.sessions()) == 1


def test_size_and_rate_are_bounded_for_that_charger_alone(yard, monkeypatch):
    monkeypatch.setattr("jobs.dispatch.channels.ocpp.link._BURST_MESSAGES", 20)
    large, quick, other = (yard.add(name) for name in "ABC")
    assert large.call("DataTransfer", {"vendorId": "x" * 600_000}) is None
    began = time.monotonic()
    for number in range(200):
        quick.socket.send(json.dumps([2, str(number), "Heartbeat", {}]))
    other.start("CAR")
    assert len(yard.sessions()) == 1
    assert quick._answers.qsize() <= 21 + 20 * (time.monotonic() - began)
    quick.socket.socket.shutdown(2)


def test_a_charger_that_answers_no_pings_stays_until_it_answers_nothing(database, monkeypatch):
    monkeypatch.setattr("jobs.dispatch.channels.ocpp.link.PING_SECONDS", 0.05)
    with yard_of(database, chargers={"timeout_seconds": 1}) as yard:
        charger = yard.add("A")
        send_frame = charger.socket.protocol.send_frame
        charger.socket.protocol.send_frame = lambda f: f.opcode.name == "PONG" or send_frame(f)
        wait_for(lambda: [action for action, _ in charger.calls].count("TriggerMessage") > 1)
        assert yard.is_online(charger)
        charger.quirk = lambda *_: ""
        wait_for(lambda: not yard.is_online(charger))


@pytest.mark.parametrize("version", VERSIONS)
def test_an_hour_offline_loses_and_doubles_nothing(yard, version):
    charger = yard.add("A", version)
    charger.start("FIRST")
    charger.disconnect()
    for minutes, card in ((20, "SECOND"), (50, "THIRD")):
        yard.go(minutes)
        charger.register_wh += 100 * minutes
        charger.stop()
        charger.start(card)
    yard.go(60)
    charger.queue.extend(list(charger.queue))
    charger.connect()
    logged = [(row.vehicle_id, row.energy_kwh, bool(row.plug_out)) for row in yard.sessions()]
    assert logged == [("FIRST", 2, True), ("SECOND", 5, True), ("THIRD", None, False)]


def test_what_cannot_be_stored_is_not_acknowledged(yard):
    charger = yard.add("A")
    yard.settle()
    with closing(sqlite3.connect(yard.database.file, isolation_level=None, timeout=20)) as raw:
        raw.execute("ALTER TABLE sessions RENAME TO away")
        charger.start("CAR")
        assert len(charger.queue) == 1 and charger.socket is None
        raw.execute("ALTER TABLE away RENAME TO sessions")
    charger.connect()
    assert not charger.queue and len(yard.sessions()) == 1


@pytest.mark.parametrize("version", VERSIONS)
def test_the_operator_may_admit_only_listed_cards(database, version):
    with yard_of(database, ocpp={"admits_any_card": False}) as yard:
        with database.writing() as session:
            session.add(Vehicle(vehicle_id="van"))
            session.add(Vehicle(vehicle_id="old", retired_at=yard.clock()))
        charger = yard.add("A", version)
        for card, status in (("VAN", "Accepted"), ("old", "Invalid"), ("other", "Invalid")):
            asked = {"idTag": card} if version == "1.6" else {"idToken": {"idToken": card}}
            assert list(charger.call("Authorize", asked).values()) == [{"status": status}]


def test_a_card_is_in_no_log_and_erasing_it_leaves_its_car_steered(yard, caplog):
    caplog.set_level(logging.DEBUG, "jobs")
    charger = yard.add("A")
    charger.start("04A1B2C3")
    yard.order("04A1B2C3", 0)
    erase(yard.installation, ["04A1B2C3"])
    yard.go(1)
    charger.report(0, "SuspendedEVSE")
    assert yard.order("charger:A/1", 6.9).answer == "accepted"
    files = b"".join(path.read_bytes() for path in yard.database.file.parent.glob("*.db*"))
    assert b"04A1B2C3" not in files and "04A1B2C3" not in caplog.text


def test_a_copy_on_postgresql_goes_on_where_the_original_stopped(yard, postgres):
    charger = yard.add("A")
    charger.start("CAR")
    yard.order("CAR", 6.9)
    yard.stop()
    copy_database(yard.database, url := postgres.new_url())
    with closing(open_database(url)) as copy, yard_of(copy) as moved:
        charger.url = f"{moved.installation.settings.ocpp.url}/A"
        charger.connect()
        assert moved.order("CAR", 0).answer == "accepted"
        yard.go(30)
        charger.register_wh += 2000
        charger.stop()
        assert [row.energy_kwh for row in moved.sessions()] == [2]
