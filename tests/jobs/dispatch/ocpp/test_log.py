"""What chargers say, and the sessions that it becomes. These go straight to the ledger."""

import random
from datetime import timedelta
from itertools import permutations

import pytest

from db.fleet.erased import remember_erased
from db.tables.fleet import ChargingSession, RejectedRow, Vehicle
from db.tables.ocpp import OcppCharger, OcppTransaction
from db.upkeep.pruning import prune
from jobs.dispatch.channels.ocpp.ledger import TransactionBook
from jobs.dispatch.channels.ocpp.samples import samples_of
from tests.support.installations import installation_on
from tests.support.ocpp import EVENING, stamp
from tests.support.operations import TODAY, rows


class Desk:
    """Takes messages as the central system does, ten hours after the evening began."""

    def __init__(self, database):
        self.installation, self.now = installation_on(database), EVENING + timedelta(hours=10)

    def say(self, action, payload, charger="A"):
        with self.installation.database.writing() as session:
            version = "2.0.1" if charger.startswith("NEW") else "1.6"
            row = session.get(OcppCharger, charger)
            session.add(
                row := row or OcppCharger(charger_id=charger, password_hash="", version=version)
            )
            ledger = TransactionBook(session, self.now)
            transaction = ledger.note(row, action, payload)
            if action == "StartTransaction" and not transaction.transaction_id:
                transaction.transaction_id = ledger.new_transaction_id()
            ledger.close()
        return transaction and transaction.transaction_id

    def start(self, minutes, wh, card="CARD", charger="A", connector=1):
        time = stamp(minutes) if isinstance(minutes, int) else minutes
        payload = {"connectorId": connector, "idTag": card, "meterStart": wh, "timestamp": time}
        return int(self.say("StartTransaction", payload, charger))

    def read(self, quoted, minutes, wh, *more, charger="A"):
        sample = {"timestamp": stamp(minutes), "sampledValue": [*more, {"value": str(wh)}]}
        named = {"transactionId": quoted} if quoted else {}
        self.say("MeterValues", {"connectorId": 1, "meterValue": [sample], **named}, charger)

    def stop(self, quoted, minutes, wh, charger="A", **more):
        time = stamp(minutes) if isinstance(minutes, int) else minutes
        payload = {"transactionId": quoted, "meterStop": wh, "timestamp": time, **more}
        self.say("StopTransaction", payload, charger)

    def status(self, minutes, status):
        self.say(
            "StatusNotification", {"connectorId": 1, "status": status, "timestamp": stamp(minutes)}
        )

    def log(self):
        """Each session's vehicle, start and end in minutes, and energy."""

        def minutes(moment):
            return moment and (moment - EVENING).total_seconds() / 60

        found = sorted(rows(self.installation, ChargingSession), key=lambda row: row.plug_in)
        return [
            (r.vehicle_id, minutes(r.plug_in), minutes(r.plug_out), r.energy_kwh) for r in found
        ]


@pytest.fixture
def desk(database):
    return Desk(database)


def event(kind, number, minutes, wh, name="T", **more):
    sample = {"timestamp": stamp(minutes), "sampledValue": [{"value": wh}]}
    info = {"transactionId": name} | more.pop("info", {})
    about = {"eventType": kind, "seqNo": number, "timestamp": stamp(minutes)}
    return about | {"transactionInfo": info, "meterValue": [sample], **more}


def test_repeated_messages_give_one_session_with_its_whole_energy(any_database):
    desk = Desk(any_database)
    quoted = desk.start(0, 5000)
    desk.read(quoted, 30, 8000)
    assert desk.start(0, 5000) == quoted
    assert desk.log() == [("CARD", 0, None, 3.0)]
    for _ in range(2):
        desk.stop(quoted, 60, 12_500)
        desk.read(quoted, 30, 8000)
        assert desk.start(0, 5000) == quoted
        assert desk.log() == [("CARD", 0, 60, 7.5)]


def test_events_in_any_order_give_the_same_session(desk):
    card = {"idToken": {"idToken": "CARD"}}
    for number, order in enumerate(permutations(range(4))):
        at, name = -200 * number, f"T{number}"
        events = [
            event(
                "Started", 0, at, 1000, name, evse={"id": 1}, info={"chargingState": "EVConnected"}
            ),
            event("Updated", 1, at + 1, 1000, name, info={"chargingState": "Charging"}, **card),
            event("Updated", 2, at + 60, 9000, name, info={"chargingState": "SuspendedEV"}),
            event("Ended", 3, at + 120, 9010, name, info={"chargingState": "Idle"}),
        ]
        for each in (*order, order[0]):
            desk.say("TransactionEvent", events[each], "NEW")
        assert desk.log()[0] == ("CARD", at, at + 120, 8.01), order
    assert [row.was_full for row in rows(desk.installation, ChargingSession)] == [True] * 24


def test_an_id_that_is_used_again_after_a_boot_is_another_transaction(desk):
    for at, wh in ((0, 0), (100, 4000)):
        desk.say("TransactionEvent", event("Started", 0, at, wh, "1", evse={"id": 2}), "NEW")
        desk.say("TransactionEvent", event("Ended", 1, at + 50, wh + 4000, "1"), "NEW")
    assert desk.log() == [("charger:NEW/2", 0, 50, 4.0), ("charger:NEW/2", 100, 150, 4.0)]


def test_a_new_charger_may_report_outside_its_transaction_events(desk):
    desk.say("TransactionEvent", event("Started", 0, 0, 1000, evse={"id": 1}), "NEW")
    desk.say("MeterValues", event("", 0, 30, 4000, evseId=1), "NEW")
    assert desk.log() == [("charger:NEW/1", 0, None, 3.0)]


def test_a_lost_stop_is_made_up_from_the_status_and_the_next_start(desk):
    desk.read(desk.start(0, 0), 30, 3000)
    desk.status(45, "Available")
    assert desk.log() == [("CARD", 0, 45, 3.0)]
    desk.read(desk.start(100, 5500, "SECOND"), 120, 6500)
    desk.start(200, 6500, "THIRD")
    assert desk.log() == [
        ("CARD", 0, 45, 5.5),
        ("SECOND", 100, 120, 1.0),
        ("THIRD", 200, None, None),
    ]


def test_a_status_that_overtakes_the_queue_loses_nothing(desk):
    first = desk.start(0, 1000)
    desk.status(300, "Available")
    desk.read(first, 30, 4000)
    desk.stop(first, 60, 6000)
    desk.stop(desk.start(100, 6000), 160, 9000)
    assert desk.log() == [("CARD", 0, 60, 5.0), ("CARD", 100, 160, 3.0)]


def test_a_charger_that_never_got_its_id_stops_with_minus_one(desk):
    desk.start(0, 1000)
    desk.stop(-1, 20, 500)
    assert desk.log() == [("CARD", 0, None, None)]
    desk.read(-1, 30, 3000)
    desk.stop(-1, 60, 6000, idTag="card")
    assert desk.log() == [("CARD", 0, 60, 5.0)]


def test_a_transaction_from_before_our_time_counts_from_its_first_reading(desk):
    desk.status(0, "Charging")
    desk.read(77, 10, 50_000)
    assert desk.log() == [("charger:A/1", 10, None, None)]
    desk.stop(77, 70, 57_000, idTag="CARD")
    desk.stop(78, 80, 60_000)
    assert desk.log() == [("CARD", 10, 70, 7.0)]


def test_one_charger_cannot_touch_the_transaction_of_another(desk):
    quoted = desk.start(0, 1000)
    desk.read(quoted, 10, 9000, charger="B")
    desk.stop(quoted, 20, 9900, charger="B")
    desk.say("TransactionEvent", event("Ended", 1, 20, 9900, str(quoted)), "NEW")
    assert desk.log() == [("CARD", 0, None, None)]


def test_one_card_at_two_connectors_in_either_case_gives_two_sessions(desk):
    first, second = desk.start(0, 0, "ab12"), desk.start(5, 0, "AB12", connector=2)
    desk.stop(first, 60, 7000)
    desk.stop(second, 50, 3000)
    assert desk.log() == [("ab12", 0, 60, 7.0), ("ab12 (car 2)", 5, 50, 3.0)]


BEGIN = {"value": "800000", "context": "Transaction.Begin"}


@pytest.mark.parametrize(
    ("start_wh", "readings", "stop_wh"),
    [
        pytest.param(0, [(2000,), (None, 812_000)], 5000, id="the lifetime value outside it"),
        pytest.param(800_000, [(2000,)], 805_000, id="samples that count from zero"),
        pytest.param(800_000, [(2000,)], 5000, id="a stop that counts from zero"),
        pytest.param(0, [(800_000,), (802_000,)], 805_000, id="a start that says zero"),
        pytest.param(800_000, [(802_000, BEGIN)], 805_000, id="the first reading repeated"),
        pytest.param(800_000, [(802_000,), (0,), (9e9,)], 805_000, id="a dip and a spike"),
    ],
)
def test_odd_registers(desk, start_wh, readings, stop_wh):
    quoted = desk.start(0, start_wh)
    for minutes, reading in enumerate(readings, start=30):
        desk.read(
            *((None, minutes, reading[1]) if reading[0] is None else (quoted, minutes, *reading))
        )
    assert desk.log() == [("CARD", 0, None, 2.0)]
    desk.stop(quoted, 60, stop_wh)
    assert desk.log() == [("CARD", 0, 60, 5.0)]


@pytest.mark.parametrize("is_named", [True, False])
def test_the_last_reading_may_follow_the_stop(desk, is_named):
    quoted = desk.start(0, 1000)
    desk.read(quoted, 59, 5900)
    desk.stop(quoted, 60, 5900)
    desk.read(quoted if is_named else None, 60, 6000)
    desk.read(None, 90, 6300)
    desk.stop(quoted, 60, 5900)
    assert desk.log() == [("CARD", 0, 60, 5.0)]


def test_a_stop_after_a_power_cut_keeps_the_energy_that_was_read(desk):
    quoted = desk.start(0, 1000)
    desk.read(quoted, 30, 4000)
    desk.stop(quoted, 40, 0, reason="PowerLoss")
    assert desk.log() == [("CARD", 0, 40, 3.0)]


@pytest.mark.parametrize(
    ("start", "stop"),
    [
        ("1970-01-01T00:00:07Z", "1970-01-01T01:00:07Z"),
        ("1970-01-01T00:00:07Z", stamp(660)),
        (stamp(720), stamp(780)),
        ("yesterday", "today"),
    ],
)
def test_a_wrong_clock_is_set_by_ours(desk, start, stop):
    quoted = desk.start(start, 0)
    desk.now += timedelta(hours=1)
    desk.stop(quoted, stop, 7000)
    assert desk.start(start, 0) == quoted
    assert desk.log() == [("CARD", 600, 660, 7.0)]


POWER = {"measurand": "Power.Active.Import", "value": "7000"}


@pytest.mark.parametrize(
    ("statuses", "sampled", "was_full"),
    [
        ([], [], None),
        ([(1, "Charging")], [POWER], False),
        ([(1, "Charging"), (40, "SuspendedEV"), (60, "Finishing")], [], True),
        ([(1, "Charging"), (40, "SuspendedEV"), (50, "SuspendedEVSE")], [], True),
        ([(1, "SuspendedEV"), (2, "Charging"), (40, "SuspendedEVSE")], [], False),
        ([(1, "Charging"), (60, "SuspendedEV")], [POWER], False),
        ([(1, "Charging")], [{"measurand": "SoC", "value": "100"}], True),
    ],
)
def test_whether_the_car_left_full(desk, statuses, sampled, was_full):
    quoted = desk.start(0, 0)
    desk.read(quoted, 30, 4000, *sampled)
    for each in statuses:
        desk.status(*each)
    desk.stop(quoted, 60, 5000)
    assert rows(desk.installation, ChargingSession)[0].was_full is was_full


@pytest.mark.parametrize(
    "values",
    [
        [{"value": "1.5", "unit": "kWh"}],
        [{"value": 15, "unitOfMeasure": {"unit": "Wh", "multiplier": 2}}],
        [{"value": "500", "phase": phase} for phase in ("L1", "L2-N", "L3", "N")],
        [{"value": "400", "phase": "L1"}, {"value": "1500"}],
        [{"value": "9", "location": "Inlet"}, {"value": "1500", "location": "Outlet"}],
        [{"value": "99", "format": "SignedData"}, {"value": "nan"}, {"value": "1500"}],
    ],
)
def test_the_spellings_of_a_register(values):
    (sample,) = samples_of({"meterValue": [{"sampledValue": values}]}, "meterValue")
    assert sample.register_wh == 1500


def test_an_impossible_session_is_ended_and_kept_among_the_rejected_rows(desk):
    desk.stop(desk.start(0, 0), 1, 900_000)
    assert desk.log() == [("CARD", 0, 1, 0)]
    assert "more energy" in rows(desk.installation, RejectedRow)[0].reason


def test_an_erased_card_is_not_stored_and_its_car_still_counts(desk):
    with desk.installation.database.writing() as session:
        remember_erased(session, "GONE")
        session.add(Vehicle(vehicle_id="Kept"))
    desk.stop(desk.start(0, 0, "gone"), 60, 5000, idTag="GONE")
    desk.start(70, 5000, "KEPT")
    assert [row[0] for row in desk.log()] == ["charger:A/1", "Kept"]
    assert "gone" not in str(rows(desk.installation, OcppTransaction)).lower()


def test_pruning_drops_old_transactions_and_keeps_their_sessions(desk):
    desk.stop(desk.start(0, 0), 60, 5000)
    desk.start(590, 5000)
    prune(desk.installation.database, TODAY + timedelta(days=1))
    assert len(rows(desk.installation, OcppTransaction)) == 1 and len(desk.log()) == 2


def test_no_nonsense_raises(any_database):
    desk, lot = Desk(any_database), random.Random(1)
    junk = [None, True, -1, 0, 1, 2, 10**30, 1e308, "", "x\0\ud800", "1", [], [[]], {}, {"id": {}}]
    junk += [stamp(5), "9999-12-31T23:59:59-23:00", "0001-01-01T00:00:00Z", "Started", "Ended"]

    def spoilt(value):
        if lot.random() < 0.2:
            return lot.choice(junk)
        if isinstance(value, dict):
            return {key: spoilt(each) for key, each in value.items()}
        return [spoilt(each) for each in value] if isinstance(value, list) else value

    value = {"value": 5, "measurand": "SoC", "phase": "L1", "context": "", "location": "Outlet"}
    value |= {"unitOfMeasure": {"multiplier": 1, "unit": "Wh"}}
    whole = event(
        "Started", 1, 5, 100, evse={"id": 1, "connectorId": 1}, info={"chargingState": "Charging"}
    )
    whole["meterValue"][0]["sampledValue"].append(value)
    whole |= {"connectorId": 1, "evseId": 1, "idTag": "C", "meterStart": 1, "meterStop": 9}
    whole |= {"transactionId": 1, "status": "Available", "connectorStatus": "Available"}
    actions = ("StartTransaction", "StopTransaction", "MeterValues", "StatusNotification")
    for _ in range(120):
        action = lot.choice([*actions, "TransactionEvent", "TransactionEvent"])
        desk.say(action, {k: spoilt(v) for k, v in whole.items()}, lot.choice(["A", "NEW"]))
    assert all(energy_kwh is None or 0 <= energy_kwh <= 300 for *_, energy_kwh in desk.log())
    assert desk.log()
