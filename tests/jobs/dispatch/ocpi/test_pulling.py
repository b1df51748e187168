"""Paging, routing and the bounds of a pull and of sending."""

import threading
from itertools import count

import pytest
from flask import request

from aggregator.errors import AggregatorError, TryLaterError
from jobs.daemon.lanes import Lanes
from jobs.dispatch.channels.ocpi import feed
from jobs.dispatch.channels.ocpi.link import stored_link, update_link
from jobs.exports.outbound import UnreachableError, call_url
from tests.support.ocpi import connected, minute, trickling, van
from tests.support.operations import wait_for

TRICKLES = {
    "headers": b"HTTP/1.1 200 OK\r\nX-Slow: ",
    "body": b"HTTP/1.1 200 OK\r\nContent-Length: 100000\r\n\r\n",
    "unsized body": b"HTTP/1.0 200 OK\r\n\r\n",
}


def vans(number, **stay):
    return [van(f"S{n}", **stay) for n in range(number)]


def is_stale(ends):
    with ends.installation.database.reading() as session:
        return bool(ends.channel.why_stale(session, ends.clock()))


@pytest.mark.parametrize(
    "headers",
    [{"Link": None}, {"Link": None, "X-Total-Count": None}, {"Link": "<http://[>; rel=next"}],
)
def test_pages_are_found_without_a_link(database, headers):
    def spoil(page):
        for name, value in headers.items():
            page.headers.pop(name, None)
            page.headers.update({name: value} if value else {})

    with connected(database, vans(9)) as ends:
        ends.back_end.spoil = spoil
        assert ends.pull() == len(ends.log()) == 9


def test_pages_that_repeat_for_ever_end_the_pull(database):
    numbers = count()
    with connected(database, vans(3)) as ends:
        link = '</sessions?date_from=2026-01-01T00:00:00Z&page={}>; rel="next"'
        ends.back_end.spoil = lambda page: page.headers.set("Link", link.format(next(numbers)))
        assert ends.pull() == 3 and not is_stale(ends)
        ends.back_end.cars += [van("beyond")]
        with pytest.raises(AggregatorError, match="circle"):
            ends.pull(1)


@pytest.mark.parametrize("bound", [("_MOST_PAGES", 4), ("_MOST_BYTES", 2000)])
def test_pages_that_never_end_still_bring_the_news_and_then_are_named(database, monkeypatch, bound):
    monkeypatch.setattr(feed, *bound)
    numbers = count(1)

    def onward(page):
        page.headers["Link"] = (
            f"</sessions?date_from=2026-01-01T00:00:00Z&n={next(numbers)}>; rel=next"
        )
        if "n" in request.args:
            page.set_data(page.data.replace(b'"A"', b'"A%b"' % request.args["n"].encode()))

    with connected(database, [van("A")]) as ends:
        ends.back_end.spoil = onward
        ends.pull()
        with pytest.raises(AggregatorError, match="more pages"):
            ends.pull(60)
        assert ends.log()[0].energy_kwh == 22 and is_stale(ends)


def test_a_long_history_comes_over_several_pulls_and_the_news_first(database, monkeypatch):
    monkeypatch.setattr(feed, "_MOST_PAGES", 2)
    with connected(database, [*vans(17, arrives=-900, leaves=-600), van("A", arrives=0.5)]) as ends:
        assert ends.pull() == 6
        assert ends.pull(1) == 1 + 6 and list(ends.chargers()) == ["A"]
        ends.pull(2)
        assert len(ends.log()) == 18 and ends.pull(3) == 1


def test_a_page_that_fails_keeps_neither_earlier_pages_nor_later_news_out(database):
    with connected(database, [*vans(5, arrives=-900, leaves=-600), van("A", arrives=0.5)]) as ends:
        back_end = ends.back_end
        back_end.spoil = lambda _: "offset" in request.args and back_end.answer(status=500)
        with pytest.raises(TryLaterError, match="HTTP 500"):
            ends.pull()
        assert len(ends.log()) == 3
        ends.pull(1)
        assert len(ends.log()) == 4 and "HTTP 500" in stored_link(ends.installation).error
        back_end.spoil = lambda _: None
        ends.pull(2)
        assert len(ends.log()) == 6 and stored_link(ends.installation).error is None


def test_an_end_that_shows_up_hours_after_its_stamp_is_still_found(database):
    with connected(database, [car := van("A", leaves=10)]) as ends:
        ends.pull()
        ends.back_end.cars = []
        ends.pull(180)
        ends.back_end.cars = [car]
        for minutes, end in ((181, None), (195, minute(10))):
            ends.pull(minutes)
            assert [row.plug_out for row in ends.log()] == [end]


@pytest.mark.parametrize("part", TRICKLES)
def test_an_answer_that_trickles_is_given_up(database, part):
    with trickling(TRICKLES[part]) as url, connected(database, [van("A")]) as ends:
        ends.pull()
        update_link(ends.installation, sessions_url=url, profiles_url=url)
        settings = ends.installation.settings
        object.__setattr__(settings.chargers, "timeout_seconds", 0.2)
        with pytest.raises(TryLaterError, match=r"did not answer within 0\.2 s"):
            ends.pull(1)
        assert [row.answer for row in ends.send(0)] == ["failed"]


def test_a_webhook_that_trickles_is_given_up():
    with trickling(TRICKLES["headers"]) as url, pytest.raises(UnreachableError, match="within"):
        call_url(url, 0.2, {})


def test_sessions_that_get_bad_answers_cost_no_other_its_profile(database):
    with connected(database, cars := vans(40)) as ends:
        ends.back_end.page_size = 100
        ends.pull()
        ends.back_end.faults = {
            car.session_id: 3000 if n % 2 else "WHAT" for n, car in enumerate(cars)
        }
        for car in cars[-2:]:
            del ends.back_end.faults[car.session_id]
        assert sorted(row.answer for row in ends.send(0)) == ["accepted"] * 2 + ["failed"] * 38
        ends.back_end.is_down = True
        assert len(ends.send(0)) == 16


def test_each_party_is_asked_by_name_and_one_that_refuses_costs_no_other(database):
    with connected(database, [van("A")], registered=False) as ends:
        back_end, roles = ends.back_end, [("CPO", "SIM"), ("CPO", "BAD"), ("EMSP", "MSP")]
        stated = [{"role": role, "country_code": "NL", "party_id": name} for role, name in roles]
        back_end.credentials = lambda: {"token": back_end.token, "url": "", "roles": stated}
        asked = []

        def route(_):
            asked.append(request.headers["OCPI-to-party-id"])
            return asked[-1] != "SIM" and back_end.answer(code=2000, status=401)

        back_end.spoil = route
        assert ends.pull() == 1 and asked == ["SIM", "BAD"]
        error = stored_link(ends.installation).error
        assert "from NL*EVA to NL*BAD" in error and "refused our OCPI token" not in error
        stated.append({"role": "HUB", "country_code": "NL", "party_id": "HUB"})
        update_link(ends.installation, parties="", sessions_url=None)
        with pytest.raises(AggregatorError, match=r"to NL\*HUB"):
            ends.pull()
    for _, url, headers, *_ in back_end.exchanges:
        assert ("OCPI-from-party-id" in headers) == ("/sessions" in url)


def test_limits_go_out_while_a_pull_hangs(database):
    with connected(database, vans(2), {"YARD": 11}) as ends:
        ends.pull()
        lanes, is_released = Lanes(ends.installation, ends.clock), threading.Event()
        ends.back_end.spoil = lambda _: is_released.wait(60) and None
        pulling = threading.Thread(target=lanes.follow_sessions)
        pulling.start()
        wait_for(lambda: lanes.pull.busy_since)
        lanes.send_limits()
        assert pulling.is_alive()
        is_released.set()
        pulling.join()
        assert 0 < sum(car.power_kw(minute(0).timestamp()) for car in ends.back_end.cars) <= 11
