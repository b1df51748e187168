"""What the log holds after the back end's sessions, however it states them."""

import json

import pytest

from aggregator.errors import AggregatorError
from db.fleet.log import read_log
from db.fleet.sites import store_sites
from db.tables.fleet import RejectedRow, Vehicle
from tests.support.ocpi import connected, minute, restate, stamp, van
from tests.support.operations import rows


def stays(ends):
    return [(row.plug_in, row.plug_out, row.energy_kwh) for row in ends.log()]


@pytest.mark.parametrize("seconds", [5, -5, 1800, -7200])
def test_a_corrected_start_keeps_one_row(database, seconds):
    with connected(database, [car := van("A")]) as ends:
        ends.pull()
        restate(car, start_date_time=stamp(-60 + seconds / 60))
        ends.pull(30)
        assert stays(ends) == [(minute(-60 + seconds / 60), None, 16.5)]
        ends.pull(800)
        assert stays(ends) == [(minute(-60 + seconds / 60), minute(720), 30)]


@pytest.mark.parametrize("card", ["A", "B"])
def test_an_id_that_is_used_again_ends_its_last_session_until_that_tells_its_own_end(
    any_database, card
):
    first, second = van("A", leaves=20), van("A", arrives=40, card=card)
    with connected(any_database, [first]) as ends:
        ends.pull()
        ends.go(30)
        ends.back_end.cars = [second]
        ends.pull(100)
        assert stays(ends) == [(minute(-60), minute(0), 11), (minute(40), None, 11)]
        assert [row.vehicle_id for row in ends.log()] == ["NL*SIM*A", f"NL*SIM*{card}"]
        assert [each.read_at for each in ends.chargers().values()] == [minute(100)]
        ends.back_end.cars = [second, first]
        first.updated_at = lambda now: now
        ends.pull(101)
        assert stays(ends)[0] == (minute(-60), minute(20), pytest.approx(14.6667))
        assert [row.plug_out for row in ends.log()] == [minute(20), None]


def test_two_chargers_that_count_alike_keep_a_row_each(database):
    cars = [van("1", card="A"), restate(van("1", arrives=-30, card="B"), evse_uid="other")]
    with connected(database, cars) as ends:
        for minutes in (0, 15):
            ends.pull(minutes)
        assert stays(ends) == [(minute(-60), None, 13.75), (minute(-30), None, 8.25)]


def test_history_on_one_card_reaches_the_log_whole_and_only_once(database):
    cars = [
        van(f"S{n}", -3000 + 1440 * (n // 4), -2400 + 1440 * (n // 4), card="X") for n in range(8)
    ]
    with connected(database, cars) as ends:
        for car in cars:
            car.updated_at = lambda now: now
        for minutes in (0, 1):
            assert ends.pull(minutes) == 8
    with database.reading() as session:
        log = read_log(session, minute(-4000), minute(0))
    assert (len(log.fleet), log.sessions.energy_kwh.tolist()) == (4, [30] * 8)


@pytest.mark.parametrize(
    "flaw",
    [b"caf\xe9", b"\xf0\x9f", b"\\ud83d", b"\\u0000", b"a\tb", b'", "cost": NaN, "more": "'],
)
def test_odd_text_costs_not_even_its_own_record(any_database, flaw):
    cars = [van("A"), van("B", site="<flaw>", card="B<flaw>"), van("C")]
    with connected(any_database, cars) as ends:
        ends.back_end.spoil = lambda page: page.set_data(page.data.replace(b"<flaw>", flaw))
        ends.pull()
        assert [row.energy_kwh for row in ends.log()] == [11] * 3
        assert [row.answer for row in ends.send(4.2)] == ["accepted"] * 3


def test_a_record_that_is_no_json_costs_only_itself_but_half_a_page_is_no_page(database):
    with connected(database, [van("A"), van("B", site="<flaw>"), van("C")]) as ends:
        ends.back_end.spoil = lambda page: page.set_data(page.data[:-200])
        with pytest.raises(AggregatorError, match="did not answer in OCPI"):
            ends.pull()
        ends.back_end.spoil = lambda page: page.set_data(page.data.replace(b"<flaw>", b'12" bay'))
        ends.pull()
        assert list(ends.chargers()) == ["A", "C"]


def test_a_running_session_counts_whatever_is_odd_about_it(any_database):
    dates = ["10/03/2026 18:00", "1970-01-01T00:00:00Z", "9999-12-31T23:59:59-12:00", stamp(90), {}]
    oddities = [{name: odd} for name in ("start_date_time", "last_updated") for odd in dates]
    oddities += [{"kwh": odd} for odd in (None, "many", -3, 1e300, [1])]
    oddities += [{"status": "Suspended"}, {"status": "PENDING"}, {"cdr_token": None}]
    oddities += [{"party_id": "é\n"}, {"charging_periods": [1, {"dimensions": [{"type": []}]}]}]
    cars = [restate(van(f"S{n}"), **odd) for n, odd in enumerate(oddities)]
    with connected(any_database, cars) as ends:
        for minutes in (0, 15):
            ends.pull(minutes)
            assert len(ends.log()) == len(ends.chargers()) == len(cars)
        assert all(row.plug_in <= minute(0) and row.site == "YARD" for row in ends.log())
        assert {row.answer for row in ends.send(11)} == {"accepted"}
        ends.pull(800)
        assert [row.plug_out for row in ends.log()] == [minute(720)] * len(cars)


def test_what_cannot_be_used_is_kept_as_a_reject_once(database):
    ended = restate(van("B", leaves=-1), start_date_time="soon")
    with connected(database, [van("A"), ended, junk := van("C")]) as ends:
        junk.as_session = lambda now: "junk"
        for _ in range(2):
            ends.pull()
        assert len(ends.log()) == 1
        first, second = rows(ends.installation, RejectedRow)
    assert "start_date_time" in first.reason and json.loads(first.content)["id"] == "B"
    assert (first.vehicle_id, second.content) == ("NL*SIM*B", '"junk"')


def test_a_completed_session_with_no_end_ended_when_it_was_last_updated(database):
    with connected(database, [restate(van("A", leaves=30), end_date_time=None)]) as ends:
        ends.pull()
        ends.pull(40)
        assert stays(ends) == [(minute(-60), minute(30), 16.5)]


@pytest.mark.parametrize("status", ["RESERVED", "RESERVATION", "PENDING"])
def test_a_reservation_is_no_car_until_one_comes(database, status):
    cars = [restate(van(name, need_kwh=0), status=status) for name in "AB"]
    with connected(database, cars) as ends:
        ends.pull()
        assert not ends.log()
        restate(cars[0], start_date_time=stamp(10), last_updated=stamp(20), kwh=1)
        restate(cars[1], status="COMPLETED", end_date_time=stamp(20), last_updated=stamp(20))
        for car in cars:
            car.updated_at = lambda now: now
        ends.pull(20)
        assert stays(ends) == [(minute(10), None, 1)]


def test_an_invalid_session_leaves_the_log(database):
    with connected(database, [car := van("A")]) as ends:
        ends.pull()
        restate(car, status="INVALID")
        ends.pull(5)
        assert not ends.log()


def test_locations_ignore_case_also_against_a_site_that_is_listed_later(any_database):
    cars = [
        van(n, site=site, need_kwh=1)
        for n, site in zip("ABC", ("loc1", "Loc2", "LOC2"), strict=True)
    ]
    with connected(any_database, cars, {"Loc1": 10}) as ends:
        ends.pull()
        assert [row.site for row in ends.log()] == ["Loc1", "Loc2", "Loc2"]
        with any_database.writing() as session:
            store_sites(session, {"loc2": 10})
        assert ends.pull(30) == 0
        assert [row.site for row in ends.log()] == ["Loc1", "loc2", "loc2"]


def period(minutes, **volumes):
    dimensions = [{"type": name, "volume": volume} for name, volume in volumes.items()]
    return {"start_date_time": stamp(minutes), "dimensions": dimensions}


@pytest.mark.parametrize(
    ("periods", "percent"),
    [
        ([period(-60, STATE_OF_CHARGE=20), period(-30, TIME=0.5)], 20 + 11),
        (
            [
                period(-60, ENERGY=6),
                period(-30, STATE_OF_CHARGE=40, ENERGY=3),
                period(-9, ENERGY=2),
            ],
            45,
        ),
        ([period(-10, STATE_OF_CHARGE=50), period(-30, STATE_OF_CHARGE=40)], 50),
        ([period(-30, STATE_OF_CHARGE=140)], None),
    ],
)
def test_the_state_of_charge_of_any_period_is_brought_up_to_the_reading(database, periods, percent):
    with database.writing() as session:
        session.add(Vehicle(vehicle_id="NL*SIM*A", max_kwh=90, efficiency=0.9))
    with connected(database, [restate(van("A"), charging_periods=periods)]) as ends:
        ends.pull()
        assert ends.chargers()["A"].charge_percent == pytest.approx(percent)


def test_a_reading_keeps_the_time_at_which_it_was_taken(database):
    with connected(database, [car := restate(van("A"), kwh=5, last_updated=stamp(-28))]) as ends:
        for minutes in (0, 10):
            ends.pull(minutes)
            assert ends.chargers()["A"].read_at == minute(-28)
        restate(car, kwh=None)
        ends.pull(20)
        assert ends.chargers()["A"].read_at == minute(-28)
        restate(car, last_updated=stamp(9000))
        ends.pull(30)
        assert ends.chargers()["A"].read_at == minute(30)


def test_a_session_that_stays_disowned_is_over_until_it_draws(database):
    cars = [van("failed", need_kwh=0), van("lost", need_kwh=5), van("real", need_kwh=5)]
    with connected(database, cars) as ends:
        ends.back_end.faults = dict.fromkeys(["failed", "lost"], "UNKNOWN_SESSION")
        for minutes, plugged in ((0, 3), (119, 3), (120, 1), (121, 1)):
            ends.pull(minutes)
            ends.send(11)
            assert sum(row.plug_out is None for row in ends.log()) == plugged
        assert [row.energy_kwh for row in ends.log()] == [5, 5]
        for car in cars:
            car.need_kwh = 9
        ends.pull(180)
        assert [row[1:] for row in stays(ends)] == [(None, 9)] * 3
