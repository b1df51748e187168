"""Profiles as OCPI and OCPP spell them."""

import json
from datetime import datetime
from decimal import Decimal
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import validate

from aggregator.calendar import to_seconds
from aggregator.dispatch.profiles import FREE, Profile
from jobs.dispatch.channels.messages import message, ocpi_profile, set_charging_profile
from jobs.dispatch.channels.protocol import Charger, Order
from jobs.research.simulated_cars import Car
from jobs.settings.chargers import ChargerSettings
from tests.support.operations import at

NOW = at("18:00")
START = to_seconds(NOW)
SCHEMAS = {
    "ocpp1.6": "v16/schemas/SetChargingProfile.json",
    "ocpp2.0.1": "v201/schemas/SetChargingProfileRequest.json",
}


def order(limits_kw, phases=1, **charger):
    profile = Profile([START + 900 * n for n in range(len(limits_kw))], limits_kw)
    return Order("van", NOW, None, Charger(**charger), profile, phases)


def schedule(order, **settings):
    body = set_charging_profile(order, ChargerSettings(**settings), "ocpp1.6")
    return body["csChargingProfiles"]["chargingSchedule"]


@given(
    st.lists(st.sampled_from([0, 2.3, 4.6, FREE]), min_size=1, max_size=6), st.sampled_from("WA")
)
def test_a_car_draws_the_same_limits_at_the_same_instants_and_on_a_slow_clock(limits_kw, unit):
    car = Car("1", "van", "yard", START - 3600, START + 86_400, 500)
    car.profile = ocpi_profile(order(limits_kw), ChargerSettings(unit=unit))
    assert car.power_kw(START - 300) == pytest.approx(min(limits_kw[0], 7.4))
    for quarter, limit_kw in enumerate([*limits_kw, limits_kw[-1]]):
        for second in (0, 899):
            drawn_kw = car.power_kw(START + 900 * quarter + second)
            assert drawn_kw == pytest.approx(min(limit_kw, 7.4))


def test_only_the_protocols_start_early():
    body = schedule(order([0, 2.3, FREE]))
    assert to_seconds(datetime.fromisoformat(body["startSchedule"])) == START - 300
    assert [each["startPeriod"] for each in body["chargingSchedulePeriod"]] == [0, 1200]
    assert body["duration"] == 2100
    first, _ = message(1, order([0, 2.3, FREE]), ChargerSettings())["limits"]
    assert first == {"start_utc": "2026-03-10T17:00:00Z", "minutes": 15, "limit_kw": 0}


@pytest.mark.parametrize(
    ("charger", "settings", "unit", "period"),
    [
        ({}, {}, "W", {"limit": 2300, "numberPhases": 1}),
        ({"unit": "A"}, {}, "A", {"limit": 10, "numberPhases": 1}),
        ({"unit": "W"}, {"unit": "A"}, "W", {"limit": 2300, "numberPhases": 1}),
        ({}, {"min_amps": 0}, "W", {"limit": 2300}),
        ({}, {"min_amps": 0, "unit": "A"}, "A", {"limit": 10, "numberPhases": 1}),
    ],
)
def test_phases_are_stated_in_either_unit_but_not_for_dc(charger, settings, unit, period):
    body = schedule(order([2.3], **charger), **settings)
    assert body["chargingRateUnit"] == unit
    assert body["chargingSchedulePeriod"] == [{"startPeriod": 0, **period}]


def test_a_dc_charger_gets_watts_whatever_the_others_get():
    dc = Order("bus", NOW, None, Charger(phases=0), Profile([START], [50]), 3)
    assert schedule(dc, unit="A")["chargingSchedulePeriod"] == [{"startPeriod": 0, "limit": 50_000}]


def test_free_is_a_number_where_the_charger_would_fall_back_to_a_limit():
    body = schedule(order([0, FREE], default_kw=4.0), unit="A")
    assert "duration" not in body
    assert [each["limit"] for each in body["chargingSchedulePeriod"]] == [0, 63]


@pytest.mark.parametrize(("version", "transaction"), [("ocpp1.6", 7), ("ocpp2.0.1", "a-7")])
def test_a_body_for_a_known_outlet_and_transaction_validates(version, transaction):
    known = {"outlet": 2, "transaction_id": transaction, "profile_id": 12}
    body = set_charging_profile(order([0, 4.2], 3), ChargerSettings(), version, **known)
    text = (files("ocpp") / SCHEMAS[version]).read_text("utf-8-sig")
    validate(body, json.loads(text, parse_float=Decimal))
    outlet, profile = body.values()
    assert (outlet, profile["transactionId"], next(iter(profile.values()))) == (2, transaction, 12)
