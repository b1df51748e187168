"""`fetch`, against a server on loopback."""

import csv
import logging
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from aggregator.calendar import from_seconds, market_day
from aggregator.errors import AggregatorError, InputError
from aggregator.market.forecast import HISTORY_DAYS
from jobs.inputs.entsoe.errors import NotPublishedError, OutageError, TokenRefusedError
from jobs.inputs.fetch import fetch, probe
from tests.support import entsoe
from tests.support.entsoe import TOKEN, day_series, publication
from tests.support.inputs import utc
from tests.support.shared import SHARED, needs_shared

DAY = date(2025, 3, 30)
NOW = datetime(2025, 3, 29, 13, tzinfo=UTC)
ONE = timedelta(days=1)
REAL = SHARED / "data/entsoe"
EXPECTED = (
    list(csv.DictReader((REAL / "expected.csv").read_text().splitlines())) if REAL.is_dir() else []
)


def test_it_asks_in_utc_for_the_cet_day_and_keeps_the_token_out_of_the_url(server, desk_with):
    desk = desk_with("FI")
    assert fetch(desk.installation, NOW, DAY, DAY).prices == 23
    (query,) = server.requests
    assert (query["periodStart"], query["periodEnd"]) == ("202503292300", "202503302200")
    assert query["in_Domain"] == query["out_Domain"] == "10YFI-1--------U"
    assert query["contract_MarketAgreement.type"] == "A01"
    assert TOKEN not in str(query)


def test_a_day_that_cannot_be_read_is_named_and_costs_no_other(server, desk_with):
    bad = DAY - 9 * ONE
    server.prices = lambda moment: np.nan if market_day(moment) == bad else 50.0
    desk = desk_with()
    with pytest.raises(AggregatorError, match=f"answer for {bad} was refused"):
        fetch(desk.installation, NOW, DAY - 29 * ONE, DAY)
    assert len(desk.series().start) == 29 * 24 - 1
    assert len(server.requests) < 15


def test_a_long_range_loses_no_interval_and_is_not_asked_for_twice(server, desk_with):
    desk, span = desk_with(), (date(2025, 9, 10), date(2025, 10, 30))
    assert len(fetch(desk.installation, NOW, *span).days) == 51
    series = desk.series()
    assert (series.start[1:] == series.end[:-1]).all()
    assert series.eur_per_mwh.tolist() == [entsoe.price_at(from_seconds(s)) for s in series.start]
    assert fetch(desk.installation, NOW, *span).days == []
    assert len(server.requests) == 3


def test_by_default_it_fetches_history_and_tomorrow_only_after_the_gate(server, desk_with):
    installation = desk_with(days_per_request=99).installation
    morning = fetch(installation, NOW.replace(hour=9))
    assert morning.days[-1] == DAY - ONE
    assert len(morning.days) > HISTORY_DAYS
    assert fetch(installation, NOW).days == [DAY]


def test_an_old_gap_is_reported_but_only_a_recent_one_is_awaited(server, desk_with):
    installation, old = desk_with(days_per_request=99).installation, DAY - 30 * ONE
    server.prices = lambda at: 0 if market_day(at) == old else 50
    assert fetch(installation, NOW).missing == [old]
    server.published_until = DAY
    with pytest.raises(NotPublishedError, match="2025-03-31"):
        fetch(installation, NOW + ONE)


def test_again_takes_corrections(server, desk_with):
    desk = desk_with()
    fetch(desk.installation, NOW, DAY, DAY)
    assert fetch(desk.installation, NOW, DAY, DAY, again=True).prices == 0
    server.prices = lambda _: 7
    fetch(desk.installation, NOW, DAY, DAY, again=True)
    assert set(desk.series().eur_per_mwh) == {7}


def test_full_pages_are_followed(server, desk_with):
    server.copies = 25
    assert len(fetch(desk_with().installation, NOW, DAY - 8 * ONE, DAY).days) == 9
    assert [query.get("offset") for query in server.requests] == [None, "100", "200"]


def test_an_ignored_offset_ends_the_paging(server, desk_with):
    server.failure = (200, publication(*[day_series(DAY)] * 100))
    assert fetch(desk_with().installation, NOW, DAY, DAY).days == [DAY]
    assert len(server.requests) == 2


def test_a_zipped_answer_is_read_and_trimmed_to_the_range(server, desk_with):
    server.failure = (200, entsoe.zipped(*(publication(day_series(d)) for d in (DAY, DAY + ONE))))
    assert fetch(desk_with().installation, NOW, DAY, DAY).prices == 23


FAILURES = {
    "not published": ("no_data", NotPublishedError, 1),
    "not published, old style": ((400, entsoe.NO_DATA[1]), NotPublishedError, 1),
    "zeros": ((200, publication(day_series(DAY, lambda _: 0))), NotPublishedError, 1),
    "bad token": ("bad_token", TokenRefusedError, 1),
    "bad token with 200": ((200, entsoe.FAILURES["bad_token"][1]), TokenRefusedError, 1),
    "bad request": ("bad_request", AggregatorError, 1),
    "token echoed": ((400, entsoe.acknowledgement(f"Bad: {TOKEN}")), AggregatorError, 1),
    "wrong zone": ((200, publication(day_series(DAY, eic="10YBE----------2"))), AggregatorError, 1),
    "redirect": ((302, b"", {"Location": "/elsewhere"}), OutageError, 2),
    "long ban": ((429, b"", {"Retry-After": "600"}), OutageError, 1),
    **{
        name: (name, OutageError, 2)
        for name in ("maintenance", "not_found", "rate_limit", "web_page", "cut_short", "dropped")
    },
}


@pytest.mark.parametrize("name", FAILURES)
def test_failures_are_told_apart_and_only_outages_retried(server, desk_with, caplog, name):
    caplog.set_level(logging.DEBUG)
    server.failure, error, requests = FAILURES[name]
    desk = desk_with()
    with pytest.raises(AggregatorError) as raised:
        fetch(desk.installation, NOW, DAY, DAY)
    assert (raised.type, len(server.requests), desk.prices()) == (error, requests, [])
    assert TOKEN not in str(raised.value) + caplog.text
    assert ("import prices FILE" in str(raised.value)) == (error is OutageError)
    assert ("entsoe.url" in str(raised.value)) == (name == "redirect")


def test_a_passing_outage_is_ridden_out(server, desk_with):
    server.script = ["maintenance", "dropped", "rate_limit"]
    assert fetch(desk_with(attempts=4).installation, NOW, DAY, DAY).days == [DAY]


@pytest.mark.parametrize("failure", ["hang", "trickle"])
def test_the_budget_ends_an_answer_that_does_not(server, desk_with, failure):
    server.failure = failure
    with pytest.raises(OutageError, match=r"did not answer within 0\.[23]"):
        fetch(desk_with().installation, NOW, DAY, DAY, budget_seconds=0.3)


def test_the_newest_days_come_first_and_are_kept_when_the_rest_fails(server, desk_with):
    desk = desk_with(days_per_request=1)
    server.script, server.failure = [None], "maintenance"
    with pytest.raises(OutageError):
        fetch(desk.installation, NOW, DAY - ONE, DAY)
    assert {market_day(from_seconds(start)) for start in desk.series().start} == {DAY}


@pytest.mark.parametrize("token", [None, "two\nlines"])
def test_without_a_usable_token_nothing_is_asked(server, desk_with, token):
    with pytest.raises(InputError, match=r"entsoe\.token"):
        fetch(desk_with(token=token).installation, NOW)
    assert server.requests == []


def test_the_probe_asks_once_and_stores_nothing(server, desk_with):
    desk = desk_with()
    assert (probe(desk.installation.settings, NOW), desk.prices()) == (24, [])
    server.failure = "maintenance"
    with pytest.raises(OutageError):
        probe(desk.installation.settings, NOW)
    assert len(server.requests) == 2


@needs_shared
@pytest.mark.parametrize("way", ["import", "fetch"])
@pytest.mark.parametrize("expected", EXPECTED, ids=lambda row: row["file"])
def test_real_documents(server, desk_with, expected, way):
    desk, content = desk_with(expected["zone"]), (REAL / expected["file"]).read_bytes()
    start = datetime.fromisoformat(expected["first_start_utc"])
    if way == "import":
        desk.load("prices", content)
    else:
        server.failure = (200, content)
        last = market_day(start + timedelta(hours=float(expected["hours"]) - 1))
        fetch(desk.installation, NOW, market_day(start), last)
    series = desk.series()
    prices = series.eur_per_mwh
    assert utc(series.start[0]) == utc(start.timestamp())
    assert series.minutes.sum() / 60 == float(expected["hours"])
    found = [prices.min(), prices.max(), np.average(prices, weights=series.minutes)]
    wanted = [float(expected[f"{name}_eur_per_mwh"]) for name in ("min", "max", "mean")]
    assert found == pytest.approx(wanted, abs=1e-4)


@needs_shared
@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("*intraday*", "intraday"),
        ("ack_no*", "No matching|not published"),
        ("ack_bad*", "Bad request"),
    ],
)
def test_real_answers_without_prices(server, desk_with, pattern, cause):
    desk, day = desk_with("ES"), date(2025, 9, 29)
    first, *others = REAL.glob(pattern)
    for path in (first, *others):
        server.failure = (200, path.read_bytes())
        with pytest.raises(InputError, match=cause):
            desk.load("prices", path.read_bytes())
        with pytest.raises(AggregatorError, match=cause):
            fetch(desk.installation, NOW, day, day)
    assert desk.prices() == []


@needs_shared
def test_real_imbalance_prices(server, desk_with):
    content, day = (REAL / "a85_AT_2024-01-01_4days.zip").read_bytes(), date(2024, 1, 2)
    desk = desk_with("AT", imbalance=True)
    server.script = [None, (200, content)]
    assert fetch(desk.installation, NOW, day, day).imbalance_prices == 96
    result = desk.load("prices", content)
    assert (result.added, result.unchanged) == (288, 96)
    assert desk.imbalance()[0] == ("2024-01-01 00:00", 45.93, 45.93)
