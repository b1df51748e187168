"""Which contracts a Nord Pool order names."""

import json
from datetime import date, timedelta

import pytest

from aggregator.calendar import DeliveryDay
from aggregator.errors import InputError
from tests.support.installations import installation_on
from tests.support.reported import add_bid, exported

DAY, LONG_DAY = date(2026, 12, 21), date(2026, 10, 25)


def order_of(database, power_kw, day=DAY, minutes=60, **orders):
    installation = installation_on(database, orders={"portfolio": "FLEET", **orders})
    add_bid(installation, day, {"a": power_kw}, minutes=minutes)
    return json.loads(exported(installation, "nordpool"))


def volumes(order):
    return {curve["contractId"]: curve["curvePoints"][0]["volume"] for curve in order["curves"]}


def contracts(day, minutes, mark):
    """In reverse, since only their times say which is which."""
    return [
        {
            "id": f"{mark}{number}",
            "deliveryStart": f"{start:%FT%TZ}",
            "deliveryEnd": f"{start + timedelta(minutes=minutes):%FT%TZ}",
        }
        for number, start in enumerate(DeliveryDay(day, minutes).starts)
    ][::-1]


def answer(listed, auction_id="CWE_QH_DA_1-20261024"):
    currencies = [
        {"currencyCode": "NOK", "minPrice": -7000, "maxPrice": 50_000},
        {"currencyCode": "EUR", "minPrice": -700, "maxPrice": 5000},
    ]
    return {"id": auction_id, "state": "Open", "currencies": currencies, "contracts": listed}


@pytest.mark.parametrize(
    ("orders", "day", "last_id"),
    [
        ({"product": "CWE_H_DA_1"}, DAY, "CWE_H_DA_1-20261221-24"),
        ({"product": "CWE_H_DA_1"}, LONG_DAY, "CWE_H_DA_1-20261025-25"),
        ({"product": "GB_HH_DA_1"}, DAY, "GB_HH_DA_1-20261221-48"),
        ({"product": "CWE_QH_DA_1"}, LONG_DAY, "CWE_QH_DA_1-20261025-100"),
        ({"product": "BRM_QH_DA_1", "contract_suffix": "_QH"}, DAY, "BRM_QH_DA_1-20261221-96_QH"),
        ({"product": "BRM_DA_1", "contract_suffix": "_H"}, DAY, "BRM_DA_1-20261221-24_H"),
    ],
)
def test_contracts_follow_the_product_and_the_suffix(database, orders, day, last_id):
    by_id = volumes(order_of(database, 300, day, **orders))
    assert list(by_id)[-1] == last_id
    assert set(by_id.values()) == {0.3}


def test_quarter_hours_do_not_fit_an_hourly_product(database):
    with pytest.raises(InputError, match="period_minutes = 60"):
        order_of(database, [100] + [0] * 95, minutes=15, product="CWE_H_DA_1")


@pytest.mark.parametrize("by_area", [False, True])
def test_a_saved_auction_gives_the_ids_and_the_price_limits(database, tmp_path, by_area):
    listed = contracts(LONG_DAY, 15, "q")
    if by_area:
        others = {"areaCode": "BE", "contracts": contracts(LONG_DAY, 60, "be")}
        listed = [others, {"areaCode": "NL", "contracts": listed}]
    (path := tmp_path / "auction.json").write_text(json.dumps(answer(listed)), "utf-8-sig")
    order = order_of(database, [0, 0, 0, 200] + [0] * 21, LONG_DAY, auction_file=path)
    assert order["auctionId"] == "CWE_QH_DA_1-20261024"
    assert volumes(order) == {f"q{n}": 0.2 if 12 <= n < 16 else 0 for n in range(100)}
    assert [point["price"] for point in order["curves"][0]["curvePoints"]] == [-700, 5000]


def test_a_folder_gives_the_days_own_auction_and_a_day_without_one_warns(
    database, tmp_path, caplog
):
    intraday = answer(contracts(LONG_DAY, 60, "ida"), "SIDC_IDA_1-20261024")
    (tmp_path / "a.json").write_text(json.dumps([intraday, answer(contracts(LONG_DAY, 60, "h"))]))
    assert next(iter(volumes(order_of(database, 100, LONG_DAY, auction_file=tmp_path)))) == "h0"
    assert "no contracts" not in caplog.text
    assert (
        order_of(database, 100, DAY, auction_file=tmp_path)["auctionId"] == "CWE_QH_DA_1-20261220"
    )
    assert "has no contracts of a day-ahead auction for 2026-12-21 in NL" in caplog.text


@pytest.mark.parametrize("content", [None, b"\xff\x00\xfe", b"<html>", b'{"title": "Forbidden"}'])
def test_a_file_that_is_no_auction_is_named(database, tmp_path, content):
    if content:
        (tmp_path / "saved").write_bytes(content)
    with pytest.raises(InputError, match=r"orders\.auction_file.*saved"):
        order_of(database, 100, auction_file=tmp_path / "saved")
