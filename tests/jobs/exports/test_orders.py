import json
from datetime import date

import jsonschema
import pytest
from pydantic import ValidationError

from aggregator.errors import InputError
from jobs.exports.orders import order_files
from jobs.settings.orders import OrderSettings
from tests.support.installations import installation_on
from tests.support.reported import add_bid, exported, rows_of
from tests.support.shared import SHARED, needs_shared

DAY, LONG_DAY = date(2026, 12, 21), date(2026, 10, 25)
NORDPOOL = {"portfolio": "FLEET", "area": "NL", "product": "CWE_QH_DA_1", "lot_kw": 100}
TWO_WAY = [7.4, 7.4, 0, -3.7, 2.0003] + [0] * 19


def test_a_nomination_tells_the_two_half_past_twos_apart(database):
    installation = installation_on(database)
    add_bid(installation, LONG_DAY, {"a": 1234.5}, minutes=15)
    rows = rows_of(exported(installation, "nomination", unit="MW"))
    assert [row["period"] for row in rows] == [str(number) for number in range(1, 101)]
    assert {row["power_mw"] for row in rows} == {"1.2345"}
    assert [rows[n]["start_market"][11:] for n in (10, 14)] == ["02:30:00+02:00", "02:30:00+01:00"]


def test_a_nomination_holds_the_live_bid_unless_another_is_asked_for(database):
    installation = installation_on(database)
    add_bid(installation, DAY, {"a": 1}, kind="backfill")
    add_bid(installation, DAY, {"a": 2}, method="sf")
    add_bid(installation, DAY, {"a": 3}, method="pooled", kind="shadow")
    for chosen, power_kw in [({}, "2"), ({"method": "pooled"}, "3"), ({"kind": "backfill"}, "1")]:
        rows = rows_of(exported(installation, "nomination", **chosen))
        assert [row["power_kw"] for row in rows] == [power_kw] * 24


def test_an_hourly_bid_becomes_quarter_hour_curves_at_both_price_limits(database, caplog):
    orders = {"portfolio": "FLEET", "max_price_eur_per_mwh": 5000}
    installation = installation_on(database, zone="NO_1", orders=orders)
    add_bid(installation, DAY, {"a": [400, -100] + [0] * 22})
    order = json.loads(exported(installation, "nordpool"))
    assert (order["auctionId"], order["areaCode"]) == ("NOR_QH_DA_1-20261220", "NO1")
    assert order["curves"][0] == {
        "contractId": "NOR_QH_DA_1-20261221-01",
        "curvePoints": [{"price": -600, "volume": 0.4}, {"price": 5000, "volume": 0.4}],
    }
    volumes = [curve["curvePoints"][0]["volume"] for curve in order["curves"]]
    assert volumes == [0.4] * 4 + [-0.1] * 4 + [0] * 88
    assert not caplog.text


def test_an_order_that_would_be_refused_is_not_altered_and_warns(database, caplog):
    installation = installation_on(database)
    add_bid(installation, date(2024, 1, 10), {"a": 37}, kind="backfill")
    order = json.loads(exported(installation, "nordpool"))
    assert order["curves"][-1]["contractId"] == "CWE_H_DA_1-20240110-24"
    assert order["curves"][-1]["curvePoints"][0]["volume"] == 0.037
    assert all(hint in caplog.text for hint in ("lot_kw", "portfolio", "not a live one"))


@pytest.mark.parametrize(
    ("zone", "day", "remedy"),
    [("ES", DAY, "orders.product"), ("DE_LU", DAY, "AMP"), ("NL", date(2024, 1, 1), "hours")],
)
def test_an_order_that_cannot_be_written_names_the_remedy(database, zone, day, remedy):
    installation = installation_on(database, zone=zone)
    add_bid(installation, day, {"a": 100}, minutes=15)
    with pytest.raises(InputError, match=remedy):
        exported(installation, "nordpool")


def test_a_market_that_still_trades_hours_gets_hourly_curves(database):
    installation = installation_on(database, zone="CH", orders=NORDPOOL | {"product": "CH_DA"})
    add_bid(installation, DAY, {"a": 100})
    assert len(json.loads(exported(installation, "nordpool"))["curves"]) == 24


def test_a_bid_without_schedules_gives_no_profile_and_says_so(database, caplog):
    installation = installation_on(database)
    add_bid(installation, DAY, {}, fallback="previous_day")
    assert json.loads(exported(installation, "ocpp")) == []
    assert "no vehicle's schedule" in caplog.text


def test_a_format_of_one_day_needs_exactly_one_bid(database):
    installation = installation_on(database)
    with pytest.raises(InputError, match="No stored bid"):
        exported(installation, "ocpp")
    for day in (LONG_DAY, DAY):
        add_bid(installation, day, {"a": 1})
    with pytest.raises(InputError, match="--day"):
        exported(installation, "ocpp", LONG_DAY, DAY)


def test_ocpp_profiles_keep_the_charging_and_own_up_to_the_discharging(database, caplog):
    installation = installation_on(database)
    add_bid(installation, DAY, {"car": TWO_WAY})
    (message,) = json.loads(exported(installation, "ocpp"))
    schedule = message["payload"]["csChargingProfiles"]["chargingSchedule"]
    steps = [(step["startPeriod"], step["limit"]) for step in schedule["chargingSchedulePeriod"]]
    assert steps == [(0, 7400), (7200, 0), (14400, 2000), (18000, 0)]
    assert (schedule["startSchedule"], schedule["duration"]) == ("2026-12-20T23:00:00Z", 86400)
    assert message["omitted_discharge_kwh"] == 3.7
    assert "cannot discharge" in caplog.text


def test_tomorrows_ocpp_profile_does_not_replace_todays(database):
    installation, levels = installation_on(database), set()
    for day in (date(2026, 12, 31), date(2027, 1, 1)):
        add_bid(installation, day, {"car": 1})
        (message,) = json.loads(exported(installation, "ocpp", day, day))
        levels.add(message["payload"]["csChargingProfiles"]["stackLevel"])
    assert len(levels) == 2


@needs_shared
def test_ocpp_profiles_validate_against_the_published_schema(database):
    installation = installation_on(database)
    add_bid(installation, DAY, {"two-way": TWO_WAY, "idle": 0, "odd": 0.3333})
    schema = json.loads((SHARED / "data/formats/ocpp-1.6/SetChargingProfile.json").read_text())
    messages = json.loads(exported(installation, "ocpp"))
    assert len(messages) == 3
    for message in messages:
        jsonschema.validate(message["payload"], schema)


def test_order_files_hold_their_own_revision(any_database):
    formats = ["nomination", "nordpool", "schedules", "ocpp"]
    installation = installation_on(any_database, orders={"formats": formats, **NORDPOOL})
    first = add_bid(installation, DAY, {"a": 100})
    second = add_bid(installation, DAY, {"a": 200})
    files = order_files(installation, first) | order_files(installation, second)
    assert len(files) == 8
    for name, power_kw in [
        ("r1-nomination", "100"),
        ("r1-schedules", "100"),
        ("r2-schedules", "200"),
    ]:
        assert {row["power_kw"] for row in rows_of(files[f"{DAY}-{name}.csv"])} == {power_kw}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"lot_kw": 50}, "lot_kw"),
        ({"area": None}, "area"),
        ({"min_price_eur_per_mwh": 4e3}, "below"),
    ],
)
def test_settings_that_the_exchange_would_refuse_are_refused_at_once(change, named):
    with pytest.raises(ValidationError, match=named):
        OrderSettings(formats=["nordpool"], **NORDPOOL | change)
