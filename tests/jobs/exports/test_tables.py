import json
from datetime import UTC, date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.errors import InputError
from aggregator.synthetic import generate_prices
from db.access.packing import pack
from db.market.prices import store_prices
from db.tables.fleet import ChargingSession, Vehicle
from jobs.common.spreadsheet_text import unprotect
from jobs.exports.tables import TABLES
from jobs.exports.writing import ExportTable, as_csv
from tests.support.installations import installation_on
from tests.support.reported import add_bid, add_settlement, exported, rows_of

DAY = date(2024, 10, 27)
PUBLIC_COLUMNS = {
    "vehicles": "vehicle_id,charge_kw,discharge_kw,min_kwh,max_kwh,efficiency,wear_eur_per_kwh,"
    "initial_kwh",
    "sessions": "vehicle_id,plug_in,plug_out,energy_kwh",
    "prices": "start_utc,minutes,eur_per_mwh",
    "bids": "day,method,kind,start_utc,minutes,power_kw,forecast_eur_per_mwh",
    "settlements": "day,method,kind,state,bought_kwh,sold_kwh,unmet_kwh,undelivered_kwh,short_kwh,"
    "surplus_kwh,cost_eur",
}


def test_every_table_has_its_header_even_with_no_rows(any_database):
    installation = installation_on(any_database)
    for name in (*TABLES, "nomination"):
        (header,) = exported(installation, name).decode().splitlines()
        assert header.startswith(PUBLIC_COLUMNS.get(name, ""))
        assert json.loads(exported(installation, name, DAY, DAY, json=True)) == []


def test_a_range_is_of_whole_delivery_days(any_database):
    installation = installation_on(any_database)
    prices = generate_prices(date(2024, 10, 26), date(2024, 10, 28), installation.calendar)
    with any_database.writing() as session:
        store_prices(session, prices, datetime(2025, 1, 1, tzinfo=UTC))
    rows = rows_of(exported(installation, "prices", DAY, DAY))
    assert (rows[0]["start_utc"], len(rows)) == ("2024-10-26T22:00:00Z", 25)
    assert [float(row["eur_per_mwh"]) for row in rows] == list(prices.eur_per_mwh[24:49])


def test_open_sessions_and_unlisted_vehicles_have_empty_cells(any_database):
    installation = installation_on(any_database)
    with any_database.writing() as session:
        session.add(Vehicle(vehicle_id="listed", charge_kw=11))
        session.add(ChargingSession(vehicle_id="new", plug_in=datetime(2024, 1, 1, 8, tzinfo=UTC)))
    assert exported(installation, "sessions").splitlines()[1:] == [b"new,2024-01-01T08:00:00Z,,,,"]
    vehicles = rows_of(exported(installation, "vehicles"))
    assert [(v["vehicle_id"], v["charge_kw"]) for v in vehicles] == [
        ("listed", "11.0"),
        ("new", ""),
    ]


def test_only_the_latest_revisions_are_exported(any_database):
    installation = installation_on(any_database)
    add_settlement(installation, add_bid(installation, DAY, {"a": 1}), cost_eur=1)
    revised = add_bid(installation, DAY, {"a": -2.5})
    add_settlement(installation, revised, cost_eur=2, state="provisional")
    add_settlement(installation, revised, cost_eur=3)
    add_bid(installation, DAY, {"a": 9}, method="pooled", kind="shadow")
    bids = rows_of(exported(installation, "bids", method="hf"))
    assert [row["power_kw"] for row in bids] == ["-2.5"] * 25
    (settlement,) = rows_of(exported(installation, "settlements"))
    assert (settlement["state"], settlement["cost_eur"]) == ("final", "3")
    assert len(rows_of(exported(installation, "period-deviations"))) == 25


def test_schedules_and_parameters_unpack_each_period(any_database):
    installation = installation_on(any_database)
    add_bid(installation, DAY, {"a": [1, -2] + [0] * 23, "b": 3})
    add_bid(installation, date(2025, 10, 28), {f"v{n:03}": n for n in range(501)}, minutes=15)
    rows = rows_of(exported(installation, "schedules"))
    assert len(rows) == 2 * 25 + 501 * 96
    assert [row["power_kw"] for row in rows[:3]] == ["1", "-2", "0"]
    last = [rows[-1][name] for name in ("vehicle_id", "start_utc", "power_kw")]
    assert last == ["v500", "2025-10-28T22:45:00Z", "500"]
    assert rows_of(exported(installation, "parameters"))[0]["availability"] == "SU" + "A" * 23


def test_loads_are_quarter_hours_that_are_not_zero_even_under_an_hourly_bid(any_database):
    installation = installation_on(any_database)
    load_kw = np.zeros((3, 100))
    load_kw[0, [0, 99]], load_kw[2, 5] = (7.5, -3), 11
    bid = add_bid(installation, DAY, {"a": 0})
    add_settlement(installation, bid, "abC", {"quarter_load_kw": pack(load_kw)})
    add_settlement(
        installation, add_bid(installation, date(2024, 10, 28), {}), "a", basis="hindsight"
    )
    assert exported(installation, "loads").decode().splitlines() == [
        "day,method,kind,vehicle_id,start_utc,minutes,power_kw",
        "2024-10-27,hf,live,C,2024-10-26T23:15:00Z,15,11",
        "2024-10-27,hf,live,a,2024-10-26T22:00:00Z,15,7.5",
        "2024-10-27,hf,live,a,2024-10-27T22:45:00Z,15,-3",
    ]


def test_months_sum_each_vehicles_days(any_database):
    installation = installation_on(any_database)
    days = {date(2024, 1, 30): "final", date(2024, 1, 31): "provisional", date(2024, 2, 1): "final"}
    for day, state in days.items():
        bid = add_bid(installation, day, {"a": 0, "b": 0})
        add_settlement(installation, bid, "ab", {"cost_eur": [day.day, 0.5]}, state=state)
    shown = ("month", "vehicle_id", "days", "provisional_days", "cost_eur")
    rows = rows_of(exported(installation, "vehicle-months"))
    assert [",".join(row[name] for name in shown) for row in rows] == [
        "2024-01,a,2,1,61",
        "2024-01,b,2,1,1",
        "2024-02,a,1,0,1",
        "2024-02,b,1,0,0.5",
    ]


@given(st.text(st.sampled_from("=+-@'\",;\t\r\n aå1"), min_size=1))
def test_text_is_never_a_formula_and_can_be_restored(text):
    (row,) = rows_of(b"".join(as_csv(ExportTable(["name", "kw"], [[[text], [-1.5]]]))))
    assert row["name"][0] not in "=+-@\t\r"
    assert (unprotect(row["name"]), row["kw"]) == (text, "-1.5")


@pytest.mark.parametrize(
    ("name", "chosen", "hint"),
    [("bid", {}, "bids"), ("bids", {"method": "pool"}, "pooled"), ("bids", {"kind": "x"}, "live")],
)
def test_an_unknown_name_is_answered_with_the_known_ones(database, name, chosen, hint):
    with pytest.raises(InputError, match=hint):
        exported(installation_on(database), name, **chosen)
