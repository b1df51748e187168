"""The profiles that chargers end up holding, judged by what they then allow."""

import random

import numpy as np
import pytest

from aggregator.dispatch.connection import Connection
from aggregator.dispatch.profiles import FREE
from db.fleet.sites import store_sites
from db.tables.ocpp import OcppCharger
from db.tables.steering import SentProfile, SteeredSession
from jobs.dispatch.channels.ocpp.accounts import change_charger, list_chargers, remove_charger
from jobs.dispatch.channels.ocpp.schedules import default_schedules
from jobs.dispatch.channels.ocpp.shares import share_out
from jobs.dispatch.channels.ocpp.wording import request
from jobs.dispatch.drivers import charge_now
from jobs.dispatch.steer import dispatch
from jobs.research.simulated_chargers import SimulatedCharger
from jobs.settings.chargers import ChargerSettings
from tests.support.ocpp import EVENING, VERSIONS, rejecting, stamp, yard_of
from tests.support.operations import rows, wait_for

UNITS = ("ChargingScheduleAllowedChargingRateUnit", "RateUnit")


def allowed_kw(charger, *minutes, phases=3):
    moments = [EVENING.timestamp() + 60 * each for each in minutes]
    return [round(charger.limit_kw(moment, phases), 2) for moment in moments]


def plugged(yard, name="A", version="1.6", **options):
    charger = yard.add(name, version, **options)
    charger.start(f"CAR-{name}")
    return charger


@pytest.mark.parametrize("version", VERSIONS)
def test_a_profile_is_obeyed_and_free_is_spelled_out(yard, version):
    charger = plugged(yard, version=version, site="OPEN")
    assert yard.order("CAR-A", 0, 6.9, FREE).answer == "accepted"
    assert allowed_kw(charger, -2, 0, 15, 30, 600) == [0, 0, 6.9, 22.08, 22.08]
    yard.order("CAR-A", 3.68, phases=1)
    assert allowed_kw(charger, 0, phases=1) == [3.68] and len(charger.profiles) == 1


@pytest.mark.parametrize("version", VERSIONS)
def test_a_newcomer_waits_until_what_was_lent_has_come_back(yard, version):
    first, second = plugged(yard, version=version), yard.add("B", version)
    yard.order("CAR-A", 20.7)
    yard.stop()
    yard.go(1)
    second.start("LATE")
    assert allowed_kw(first, 1, 59, 60, 900) == [20.7, 20.7, 10.35, 10.35]
    assert allowed_kw(second, 1, 60, 61, 900) == [0, 0, 10.35, 10.35]


def test_a_loan_is_renewed_only_while_the_dispatcher_runs(yard):
    charger, _ = plugged(yard), yard.add("B")
    row = yard.order("CAR-A", 20.7)
    state = SteeredSession(vehicle_id="CAR-A", plug_in=row.plug_in, seen_at=EVENING)
    for minutes, profiles in ((15, 1), (30, 1), (45, 2), (60, 2)):
        yard.go(minutes)
        with yard.database.writing() as session:
            session.merge(state.sqlmodel_update({"seen_at": yard.clock()}))
        yard.settle()
        assert len(charger.sent()) == profiles
    assert allowed_kw(charger, 104, 105) == [20.7, 10.35]
    yard.go(105)
    yard.settle()
    assert len(charger.sent()) == 2
    assert rows(yard.installation, SentProfile)[0].result == "cancelled"


@pytest.mark.parametrize("seed", range(25))
def test_the_defaults_keep_every_limit_and_leave_no_car_at_zero(seed):
    lot = random.Random(seed)
    limits_kw = {site: lot.choice([3.7, 7, 11, 21, 44, 150]) for site in "XY"}
    feeder_kw, chargers = lot.choice([FREE, FREE, 9, 30, 500]), []
    for number in range(lot.randint(1, 24)):
        told = {"connectors": lot.choice("1112"), "periods": lot.choice(["3", "5", "24", ""])}
        site, phases = lot.choice("XxYZ"), lot.choice([None, None, 1])
        chargers.append(
            OcppCharger(charger_id=str(number), site=site, phases=phases, abilities=told)
        )
    connection = Connection.of(np.array([*limits_kw.values()]), feeder_kw)
    shares = share_out(chargers, connection, list(limits_kw), 11, ChargerSettings())
    moments = EVENING.timestamp() + np.arange(3600, 25 * 3600, 120)
    site_kw = {site: np.zeros(len(moments)) for site in "XYZ"}
    for charger in (each for each in chargers if shares[each.charger_id].kw < FREE):
        form, _ = next(default_schedules(charger, shares[charger.charger_id], EVENING))
        assert all(len(each.periods) <= int(charger.abilities["periods"] or 99) for each in form)
        for connector in range(1, int(charger.abilities["connectors"]) + 1):
            outlet = SimulatedCharger("", "", "", "1.6", lambda: EVENING)
            outlet.start("CAR")
            for each in (each for each in form if each.connector in (0, connector)):
                outlet.answer("SetChargingProfile", request(each, "1.6", "A", 230))
            drawn_kw = np.array([outlet.limit_kw(at, charger.phases or 3) for at in moments])
            assert drawn_kw.max() >= 6 * 0.23 * form[0].phases - 1e-9
            site_kw[charger.site.upper()] += drawn_kw
    assert all(site_kw[site].max() <= limit_kw + 1e-9 for site, limit_kw in limits_kw.items())
    assert sum(site_kw.values()).max() <= feeder_kw + 1e-9


def test_turns_are_sent_once_and_again_only_when_the_limit_changes(database):
    with yard_of(database, {"YARD": 9}) as yard:
        chargers = [yard.add(name, VERSIONS[name > "B"], connects=False) for name in "ABCD"]
        for charger in chargers:
            charger.connect(boots=True)
            charger.start(charger.name)
        yard.settle()
        day = np.array([allowed_kw(each, *range(0, 1440, 10)) for each in chargers])
        assert day[:, :6].max() == 0 and day.sum(axis=0).max() == 8.28
        assert (day > 0).mean(axis=1) == pytest.approx(0.48, abs=0.03)
        told = [len(each.calls) for each in chargers]
        yard.stop()
        yard.start()
        for charger in chargers:
            charger.connect()
        yard.settle()
        assert [len(each.calls) for each in chargers] == told
        for limit_kw, expected_kw, held in ((44, 10.35, 1), (FREE, FREE, 0)):
            with database.writing() as session:
                store_sites(session, {"YARD": limit_kw})
            yard.settle()
            assert all(allowed_kw(each, 70) == [expected_kw] for each in chargers)
            assert all(len(each.profiles) == held for each in chargers)


def in_unit(unit):
    return rejecting(lambda profile: profile["chargingRateUnit"] != unit)


def of_kind(kind):
    return rejecting(lambda profile: profile["chargingProfileKind"] != kind)


QUIRKS = {
    "only watts, and says so": ({"told": dict.fromkeys(UNITS, "Power")}, in_unit("W"), 0),
    "only watts, and does not say": ({"told": dict.fromkeys(UNITS, "")}, in_unit("W"), 0),
    "only amperes, and says both": ({"told": dict.fromkeys(UNITS, "A,W")}, in_unit("A"), 0),
    "only relative": ({}, of_kind("Relative"), 1),
    "only relative, by its setting": ({"kind": "Relative"}, of_kind("Relative"), 0),
    "only absolute": ({}, of_kind("Absolute"), 0),
    "only level 0": ({}, rejecting(lambda profile: profile["stackLevel"] > 0), 0),
    "no phases, being DC": (
        {"told": dict.fromkeys(UNITS, "W")},
        rejecting(lambda profile: "numberPhases" in profile["chargingSchedulePeriod"][0]),
        0,
    ),
    "two periods at most": (
        {"told": {"ChargingScheduleMaxPeriods": "2", "PeriodsPerSchedule": "2"}},
        rejecting(lambda profile: len(profile["chargingSchedulePeriod"]) > 2),
        0,
    ),
}


@pytest.mark.parametrize(("number", "name"), list(enumerate(QUIRKS)))
def test_a_charger_is_steered_in_the_way_that_it_takes(yard, number, name):
    options, quirk, refusals = QUIRKS[name]
    yard.add("B", connects=False)
    charger = plugged(yard, version=VERSIONS[number % 2], quirk=quirk, **options)
    yard.go(20)
    for _ in range(2):
        assert yard.order("CAR-A", 0, 13.8).answer == "accepted"
    assert allowed_kw(charger, 20, 35) == [0, 13.8] and allowed_kw(charger, 75) == [10.35]
    assert len(charger.sent()) == 2 + refusals
    assert yard.stored(charger).default_kw == pytest.approx(10.35)
    assert charger.sent("ChargePointMaxProfile") == []


@pytest.mark.parametrize(
    ("quirk", "answer"),
    [
        (rejecting(lambda _: True), "rejected"),
        (rejecting(lambda _: True, "NotSupported"), "not_supported"),
        (lambda *_: '[4, "ID", "NotImplemented", "", {}]', "not_supported"),
        (lambda *_: '[3, "ID", {"status": }]', "unanswered"),
        (lambda *_: "", "unanswered"),
    ],
)
def test_a_charger_that_takes_nothing_feeds_the_log_and_costs_the_others_room(
    database, quirk, answer
):
    with yard_of(database, {"YARD": 22}, chargers={"timeout_seconds": 0.3}) as yard:
        charger, other = plugged(yard, quirk=quirk), plugged(yard, "B")
        assert yard.order("CAR-A", 0).answer == answer
        tried = len(charger.sent())
        assert yard.order("CAR-A", 0).answer == answer and len(charger.sent()) == tried + 1
        assert yard.known()["CAR-A"].default_kw == FREE
        assert allowed_kw(other, 70) == [14.49]
        assert list_chargers(yard.installation)[0]["last_answer"] == answer


@pytest.mark.parametrize("version", VERSIONS)
def test_a_reboot_brings_the_profiles_back_or_tells_the_dispatcher(yard, version):
    charger = plugged(yard, version=version)
    yard.order("CAR-A", 6.9)
    for quirk, held, result in ((None, 2, "accepted"), (rejecting(lambda _: True), 0, "cancelled")):
        charger.profiles, charger.quirk = {}, quirk or charger.quirk
        charger.connect(boots=True)
        yard.settle()
        assert len(charger.profiles) == held
        assert rows(yard.installation, SentProfile)[0].result == result
    assert len(yard.sessions()) == 1


def test_measurands_are_offered_once_to_a_charger_that_reboots_at_them(yard):
    def changes():
        return [
            payload["key"] for action, payload in charger.calls if action == "ChangeConfiguration"
        ]

    charger, untouched = yard.add("A"), yard.add("B", keeps_settings=True)
    yard.settle()
    assert changes() == ["MeterValueSampleInterval", "MeterValuesSampledData"]
    del charger.settings["MeterValuesSampledData"]
    charger.connect(boots=True)
    yard.settle()
    assert len(changes()) == 2
    assert "ChangeConfiguration" not in dict(untouched.calls)


@pytest.mark.parametrize("version", VERSIONS)
def test_turning_steering_off_or_removing_a_charger_clears_only_our_profiles(yard, version):
    kept, removed, away = (plugged(yard, name, version) for name in "ABC")
    for name in "ABC":
        yard.order(f"CAR-{name}", 0)
    kept.profiles[5] = kept.profiles[8200]
    away.disconnect()
    wait_for(lambda: not yard.is_online(away))
    assert remove_charger(yard.installation, yard.clock(), "B") and not removed.profiles
    assert not remove_charger(yard.installation, yard.clock(), "C")
    away.connect()
    wait_for(lambda: len(rows(yard.installation, OcppCharger)) == 1)
    assert not away.profiles and [bool(row.plug_out) for row in yard.sessions()].count(True) == 2
    yard.stop()
    yard.start(dispatch={"steering": False})
    kept.connect()
    yard.settle()
    assert list(kept.profiles) == [5]


def test_the_dispatcher_is_told_what_the_charger_says(yard):
    charger = plugged(yard)
    yard.go(10)
    amps = [
        {"measurand": "Current.Import", "phase": f"L{n}", "value": v}
        for n, v in enumerate("900", start=1)
    ]
    sample = {"timestamp": stamp(9), "sampledValue": [*amps, {"measurand": "SoC", "value": "55"}]}
    charger.call("MeterValues", {"connectorId": 1, "meterValue": [sample]})
    charger.report(0, "SuspendedEV")
    yard.settle()
    known = yard.known()["CAR-A"]
    assert (known.phases, known.charge_percent, known.is_car_resting) == (1, 55, True)
    assert (known.unit, known.most_periods, known.default_kw) == ("A", 24, FREE)
    assert known.read_at == yard.clock() and known.fault is None
    change_charger(yard.installation, "A", new_password=False, phases=0)
    assert (yard.known()["CAR-A"].unit, yard.known()["CAR-A"].phases) == ("W", 0)
    charger.call("StatusNotification", {"connectorId": 0, "status": "Faulted"})
    assert (yard.known()["CAR-A"].fault, yard.known()["CAR-A"].default_kw) == ("is faulted", 22)
    charger.disconnect()
    wait_for(lambda: yard.known()["CAR-A"].fault == "is offline")


@pytest.mark.parametrize(("powers_kw", "phases"), [([0.9], 3), ([2.3], 1), ([6.9, 2.3], 3)])
def test_in_amperes_a_car_has_three_phases_until_its_power_shows_one(yard, powers_kw, phases):
    charger = plugged(yard)
    yard.order("CAR-A", 6.9)
    assert yard.known()["CAR-A"].phases == 3
    for minutes, power_kw in enumerate(powers_kw, start=1):
        yard.go(minutes)
        charger.report(power_kw)
    assert yard.known()["CAR-A"].phases == phases


def test_a_car_that_we_paused_has_not_left_full_whatever_its_charger_says(yard):
    charger = plugged(yard)
    yard.order("CAR-A", 6.9, 0)
    charger.register_wh += 1700
    for minutes, step in ((15, lambda: charger.report(0, "SuspendedEV")), (25, charger.stop)):
        yard.go(minutes)
        step()
    assert yard.sessions()[0].was_full is False


def test_a_dispatch_ends_the_wait_of_a_car_whose_share_is_all_that_it_needs(database):
    with yard_of(database, {"YARD": 40}) as yard:
        charger, _ = plugged(yard), yard.add("B")
        yard.settle()
        assert allowed_kw(charger, 0, 60) == [0, 19.32]
        charge_now(yard.installation, EVENING, "CAR-A")
        assert dispatch(yard.installation, EVENING).accepted == 1
        assert min(allowed_kw(charger, 0, 30, 60)) >= 6.9
