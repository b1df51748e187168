"""Sessions that a channel reports while they run."""

from datetime import timedelta
from random import Random

import pytest
from sqlmodel import select

from db.fleet.erased import ERASED, remember_erased
from db.fleet.erasure import erase_vehicle
from db.fleet.live_sessions import ReportedSession, store_reported, withdraw_reported
from db.fleet.log import read_log
from db.tables.fleet import ChargingSession, Vehicle
from db.tables.steering import SentProfile, SteeredSession
from tests.support.operations import at


def minute(number):
    return None if number is None else at("18:00") + timedelta(minutes=number)


def report(key, start, end=None, kwh=0.0, card="CARD"):
    return ReportedSession(f"test:{key}", card, minute(start), minute(end), kwh)


def store(database, *reports):
    with database.writing() as session:
        return store_reported(session, reports)


def stored(database, table=ChargingSession):
    with database.reading() as session:
        return session.exec(select(table)).all()


def names(database):
    return {row.record_id.removeprefix("test:"): row.vehicle_id for row in stored(database)}


def logged(database):
    with database.reading() as session:
        return read_log(session, minute(-9999), minute(9999))


def test_a_corrected_start_moves_the_row_and_what_was_sent_to_it(any_database):
    store(any_database, report("a", 0))
    with any_database.writing() as session:
        key = {"vehicle_id": "CARD", "plug_in": minute(0)}
        session.add(SentProfile(**key, sent_at=minute(1), channel="test", periods="[[0,0]]"))
        session.add(SteeredSession(**key, seen_at=minute(1), pauses=3))
    store(any_database, report("a", 5 / 60, kwh=2))
    [row], [profile] = stored(any_database), stored(any_database, SentProfile)
    assert (row.plug_in, row.energy_kwh, profile.plug_in) == (minute(5 / 60), 2, row.plug_in)
    with any_database.reading() as session:
        assert session.get(SteeredSession, ("CARD", row.plug_in)).pauses == 3


def test_cars_on_one_card_each_have_a_row_and_the_cards_power(any_database):
    with any_database.writing() as session:
        session.add(Vehicle(vehicle_id="CARD", charge_kw=11))
    store(any_database, *(report(key, 0, kwh=1) for key in "abc"))
    store(any_database, *(report(key, 0, 600, 30) for key in "cab"))
    log = logged(any_database)
    assert log.fleet.ids.tolist() == ["CARD", "CARD (car 2)", "CARD (car 3)"]
    assert log.fleet.charge_kw.tolist() == [11] * 3 and log.sessions.energy_kwh.sum() == 90
    with any_database.writing() as session:
        assert erase_vehicle(session, "CARD")["sessions"] == 3
        remember_erased(session, "CARD")
    assert store(any_database, report("d", 700)) == [ERASED] and not stored(any_database)


@pytest.mark.parametrize("failed_at", [-2, 2])
@pytest.mark.parametrize("failed_until", [None, 900])
def test_a_failed_start_does_not_keep_the_cards_name(database, failed_at, failed_until):
    store(database, report("real", 0), report("failed", failed_at, failed_until))
    store(database, report("real", 0, kwh=0.5), report("failed", failed_at, failed_until))
    assert names(database) == {"real": "CARD", "failed": "CARD (car 2)"}
    with database.writing() as session:
        withdraw_reported(session, ["test:failed"])
    assert names(database) == {"real": "CARD"}


@pytest.mark.parametrize("end", [None, 2000])
def test_nor_does_a_session_whose_end_was_lost(database, end):
    store(database, report("old", 0, kwh=30))
    store(database, report("new", 1440, end, kwh=0 if end is None else 9))
    store(database, report("old", 0, kwh=30))
    assert names(database) == {"old": "CARD (car 2)", "new": "CARD"}
    store(database, report("old", 0, 700, 30))
    assert names(database) == {"old": "CARD", "new": "CARD"}


def test_a_session_that_a_file_brought_first_is_not_counted_twice(database):
    with database.writing() as session:
        for start, end, kwh in ((0, 60, 7.0), (100, 160, 5.0), (200, None, None)):
            times = {"plug_in": minute(start), "plug_out": minute(end)}
            session.add(ChargingSession(vehicle_id="CARD", **times, energy_kwh=kwh))
    store(database, report("a", 0.5, 60, 7.01), report("b", 103, 160, 5), report("c", 200, 260, 3))
    assert logged(database).sessions.energy_kwh.tolist() == [7, 5, 3]


def test_an_impossible_energy_costs_only_that_reading(database):
    store(database, report("a", 0, kwh=4))
    assert store(database, report("a", 0, kwh=4000)) == [""]
    faults = store(database, report("a", 0, 60, 4000), report("b", 100, 160, 4000))
    assert all("more energy" in fault for fault in faults)
    assert [(row.plug_out, row.energy_kwh) for row in stored(database)] == [(minute(60), 4)]


@pytest.mark.parametrize("seed", range(8))
def test_in_any_order_every_session_has_one_row_and_all_energy_reaches_the_log(database, seed):
    random, lives, total_kwh = Random(seed), [], 0
    for key in range(14):
        start, card = 30 * random.randrange(60), random.choice("AB")
        end, kwh = start + random.choice([30, 600, 1500]), random.choice([0, 0, 10, 20])
        lives.append(
            [
                report(key, start + random.choice([0, 30, -1]), card=card),
                report(key, start, kwh=kwh / 2, card=card),
                report(key, start, end, kwh, card),
            ]
        )
        total_kwh += kwh
    seen = set()
    while lives := [life for life in lives if life]:
        some = [life.pop(0) for life in random.sample(lives, min(len(lives), random.randint(1, 5)))]
        assert not any(store(database, *some))
        seen |= {each.record_id for each in some}
        rows = stored(database)
        assert sorted(row.record_id for row in rows) == sorted(seen)
        plugged = [row.vehicle_id for row in rows if row.plug_out is None]
        assert len(plugged) == len(set(plugged))
    sessions = logged(database).sessions
    assert (len(sessions), sessions.energy_kwh.sum()) == (14, total_kwh)
