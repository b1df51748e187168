"""Fetching imbalance prices, against a server on loopback."""

from datetime import UTC, date, datetime, timedelta

import pytest

from aggregator.calendar import market_moment
from db.books.touched_days import changes_by_day
from jobs.inputs.fetch import fetch
from jobs.inputs.imbalance import imbalance_doubt
from tests.support.entsoe import balancing, period, zipped

DAY = date(2025, 3, 30)
NOW = datetime(2025, 3, 29, 13, tzinfo=UTC)
ONE = timedelta(days=1)
PAST = DAY - 9 * ONE
GERMANY, AMPRION = "10Y1001A1001A83F", "10YDE-RWENET---I"


def areas_asked(server):
    return [query["controlArea_Domain"] for query in server.asked_for("A85")]


def spreads(desk):
    return {round(short - long, 1) for _, long, short in desk.imbalance()}


def doubt_of(desk):
    with desk.database.reading() as session:
        return imbalance_doubt(session, desk.installation.settings, NOW)


def test_imbalance_prices_come_for_delivered_days_of_the_control_area(server, desk_with):
    server.imbalance_spread = 20
    desk = desk_with("DE_LU", imbalance=True, control_area="10YDE-RWENET---I")
    assert fetch(desk.installation, NOW, DAY - 2 * ONE, DAY).imbalance_prices == 96
    assert [query["controlArea_Domain"] for query in server.asked_for("A85")] == [
        "10YDE-RWENET---I"
    ]
    assert all(short - long == pytest.approx(40) for _, long, short in desk.imbalance())


def test_failing_imbalance_prices_only_warn(server, desk_with, caplog):
    server.script, day = [None, "maintenance"], DAY - 2 * ONE
    assert fetch(desk_with(imbalance=True).installation, NOW, day, day).days == [day]
    assert "Imbalance prices were not fetched" in caplog.text


def test_germany_is_asked_for_under_the_countrys_code(server, desk_with):
    server.imbalance_spread, server.imbalance_areas = 20, [GERMANY]
    desk = desk_with("DE_LU", imbalance=True)
    assert fetch(desk.installation, NOW, PAST, PAST).imbalance_prices == 96
    assert areas_asked(server) == [GERMANY]


def test_other_areas_are_tried_and_the_one_that_answers_is_kept(server, desk_with):
    server.imbalance_spread, server.imbalance_areas = 20, [AMPRION]
    desk = desk_with("DE_LU", imbalance=True, days_per_request=1)
    assert fetch(desk.installation, NOW, PAST, PAST + ONE).imbalance_prices == 192
    assert areas_asked(server) == [GERMANY, "10YDE-EON------1", AMPRION, AMPRION]


@pytest.mark.parametrize(("days_without", "is_told"), [(2, False), (3, True)])
def test_days_without_any_are_told(server, desk_with, caplog, days_without, is_told):
    desk, yesterday = desk_with(imbalance=True), DAY - 2 * ONE
    server.imbalance_spread = 20
    fetch(desk.installation, NOW, PAST, yesterday - days_without * ONE)
    server.imbalance_spread = None
    fetch(desk.installation, NOW, PAST, yesterday)
    told = "NL has no imbalance prices for 2025-03-26 to 2025-03-28"
    assert (told in caplog.text, told in (doubt_of(desk) or "")) == (is_told, is_told)
    assert bool(caplog.text) == bool(doubt_of(desk)) == is_told


def test_provisional_prices_are_asked_for_until_final_and_reopen_their_day(server, desk_with):
    desk = desk_with(imbalance=True)

    def fetch_as(status, spread, again=False):
        server.imbalance_fields, server.imbalance_spread = {"status": status}, spread
        changed = fetch(desk.installation, NOW, PAST, PAST, again=again).imbalance_prices
        with desk.database.reading() as session:
            return changed, spreads(desk), changes_by_day(session)[PAST], len(areas_asked(server))

    assert fetch_as("A01", 20) == (96, {40}, 2, 1)
    assert fetch_as("A01", 20) == (0, {40}, 2, 2)
    assert fetch_as("A02", 500) == (96, {1000}, 3, 3)
    assert fetch_as("A01", 20) == (0, {1000}, 3, 3)
    assert fetch_as("A01", 20, again=True) == (0, {1000}, 3, 4)


def test_an_old_provisional_day_is_asked_for_until_it_is_confirmed(server, desk_with):
    desk, old = desk_with(imbalance=True, days_per_request=365), DAY - 60 * ONE
    server.imbalance_fields, server.imbalance_spread = {"status": "A01"}, 20
    fetch(desk.installation, NOW, old, old)
    server.imbalance_fields = {"status": "A02"}
    for _ in range(2):
        fetch(desk.installation, NOW)
    starts = [query["periodStart"] for query in server.asked_for("A85")]
    assert starts.count(starts[0]) == 2


@pytest.mark.parametrize("order", [1, -1])
def test_where_one_answer_has_both_the_final_price_counts(server, desk_with, order):
    documents = [
        balancing(period(market_moment(PAST), 15, prices, category=""), status=status)
        for status, prices in (("A01", [1, 2]), ("A02", [5]), ("A13", [8, 8, 8]))
    ]
    server.script, desk = [None, (200, zipped(*documents[::order]))], desk_with(imbalance=True)
    fetch(desk.installation, NOW, PAST, PAST)
    assert [row[1:] for row in desk.imbalance()] == [(5, 5), (2, 2)]


def test_another_currency_is_told_once_and_converted_when_it_has_a_rate(server, desk_with, caplog):
    server.imbalance_fields, server.imbalance_spread = {"currency": "PLN"}, 85
    desk, yesterday = desk_with("PL", imbalance=True), DAY - 2 * ONE
    for _ in range(2):
        fetch(desk.installation, NOW, PAST, yesterday)
    (record,) = caplog.records
    assert "entsoe.exchange_rates = {PLN = RATE}" in record.message
    assert (desk.imbalance(), doubt_of(desk)) == ([], record.message)
    desk = desk_with("PL", imbalance=True, exchange_rates={"pln": 4.25})
    fetch(desk.installation, NOW, PAST, yesterday)
    assert (spreads(desk), doubt_of(desk)) == ({40}, None)


def test_no_request_spans_over_ten_days_even_with_autumn_s_long_day(server, desk_with):
    server.imbalance_spread, last = 20, date(2024, 10, 31)
    result = fetch(desk_with(imbalance=True).installation, NOW, last - 19 * ONE, last)
    edges = [
        [
            datetime.strptime(f"{query[name]}Z", "%Y%m%d%H%M%z")
            for name in ("periodStart", "periodEnd")
        ]
        for query in server.asked_for("A85")
    ]
    assert max(end - start for start, end in edges) <= 10 * ONE
    assert result.imbalance_prices == 20 * 96 + 4
