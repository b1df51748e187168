"""Fetching early prices, against a server on loopback."""

from datetime import date, time, timedelta

import pytest

from aggregator.calendar import market_moment
from aggregator.zones import ZONES
from db.market.prices import read_early_prices
from jobs.inputs.fetch import fetch
from tests.support.entsoe import SEQUENCE, day_series, publication
from tests.support.inputs import ALWAYS

DAY, ONE = date(2025, 3, 12), timedelta(days=1)
NOW = market_moment(DAY - ONE, time(11, 15))


def early(desk):
    with desk.database.reading() as session:
        return read_early_prices(session, *ALWAYS)


def asked(server):
    return [query for query in server.requests if SEQUENCE in query]


@pytest.mark.parametrize(("zone", "source"), [("NL", "DE_LU"), ("DE_LU", "DE_LU"), ("AT", "AT")])
def test_they_are_sequence_two_of_exaas_zone_and_kept_apart(server, desk_with, zone, source):
    desk, eic = desk_with(zone, early_prices=True), ZONES[source].eic
    both = [day_series(DAY - ONE, lambda _, n=n: n, eic=eic, sequence=n) for n in (1, 2)]
    server.prices, server.script = lambda _: 50, [None, (200, publication(*both))]
    assert fetch(desk.installation, NOW, DAY - ONE, DAY - ONE).early_prices == 24
    assert [(query["in_Domain"], query[SEQUENCE]) for query in asked(server)] == [(eic, "2")]
    assert (set(early(desk).eur_per_mwh), set(desk.series().eur_per_mwh)) == ({2}, {50})


def test_tomorrows_come_only_after_their_auction_and_none_come_twice(server, desk_with):
    server.early_prices = lambda _: 7
    installation = desk_with(early_prices=True).installation
    moments = market_moment(DAY - ONE, time(10, 14)), NOW, NOW
    assert [fetch(installation, now, DAY - ONE).early_prices for now in moments] == [24, 24, 0]
    assert len(asked(server)) == 2


@pytest.mark.parametrize("failure", ["maintenance", "no_data"])
def test_a_fetch_does_without_them_after_one_request(server, desk_with, caplog, failure):
    server.script, server.failure = [None, None], failure
    result = fetch(desk_with(early_prices=True).installation, NOW, DAY - 40 * ONE, DAY - ONE)
    assert (len(result.days), result.early_prices, len(asked(server))) == (40, 0, 1)
    assert ("Early prices were not fetched" in caplog.text) == (failure == "maintenance")
