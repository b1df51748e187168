"""Sessions that the back end pushes, and what it is answered."""

import json

import pytest
import requests

from db.tables.steering import SentProfile
from jobs.dispatch.channels.ocpi.link import our_url
from tests.support.ocpi import check_exchanges, connected, minute, stamp, van
from tests.support.operations import rows

PATH = "sessions/NL/SIM/A"


def document(minutes, **fields):
    (car := van("A")).advance(minute(minutes).timestamp())
    return car.as_session(minute(minutes).timestamp()) | fields


def codes(answer):
    return answer.status_code, answer.json()["status_code"]


def test_a_session_is_put_patched_and_read_back(any_database):
    periods = [
        {"start_date_time": stamp(at), "dimensions": [{"type": "ENERGY", "volume": 2}]}
        for at in (-60, 0)
    ]
    with connected(any_database) as ends:
        endpoints = ends.call("GET", "../2.2.1").json()["data"]["endpoints"]
        assert ("sessions", "RECEIVER") in [(e["identifier"], e["role"]) for e in endpoints]
        assert codes(ends.call("GET", PATH)) == (404, 2000)
        whole = document(0, charging_periods=periods[:1])
        assert [codes(ends.call("PUT", PATH, whole)) for _ in "12"] == [(201, 1000), (200, 1000)]
        ends.go(20)
        change = {"kwh": 13, "charging_periods": periods[1:], "last_updated": stamp(15)}
        for body in (change, change, {"currency": "EUR", "last_updated": stamp(20)}):
            assert codes(ends.call("PATCH", PATH.lower(), body)) == (200, 1000)
        answer = ends.call("GET", PATH)
        expected = whole | {"kwh": 13, "charging_periods": periods, "last_updated": stamp(20)}
        assert answer.json()["data"] == expected
        routing = [answer.headers[f"OCPI-{side}-party-id"] for side in ("from", "to")]
        assert routing == ["EVA", "SIM"]
        assert ends.chargers()["A"].read_at == minute(15)
        with any_database.reading() as session:
            assert ends.channel.why_stale(session, minute(45)) is None
        ends.call("PATCH", PATH, {"status": "COMPLETED", "last_updated": stamp(20)})
        assert [(row.plug_out, row.energy_kwh) for row in ends.log()] == [(minute(20), 13)]
    check_exchanges([each for each in ends.back_end.exchanges if each[0] != "PATCH"])


def test_a_pull_that_is_behind_a_push_undoes_nothing(database):
    with connected(database, [car := van("A")]) as ends:
        car.as_session = lambda now: document(5)
        ends.go(10)
        ends.call("PUT", PATH, document(10))
        ends.pull()
        assert [row.energy_kwh for row in ends.log()] == [12.8333]
        ends.call("PUT", PATH, document(10, status="COMPLETED", end_date_time=stamp(10)))
        ends.pull()
        assert [row.plug_out for row in ends.log()] == [minute(10)]


def test_a_pushed_session_that_takes_an_open_ones_id_ends_it(database):
    with connected(database) as ends:
        ends.call("PUT", PATH, document(0))
        ends.go(90)
        ends.call("PUT", PATH, document(90, start_date_time=stamp(80), kwh=1))
        assert [row.plug_out for row in ends.log()] == [minute(0), None]
        assert ends.call("GET", PATH).json()["data"]["kwh"] == 1


def test_valid_json_gets_no_http_error(database):
    with connected(database, [van("A")]) as ends:
        ends.pull()
        [sent], before = ends.send(11), ends.log()
        theirs = ends.back_end.credentials()
        for method, path, body, code in (
            ("PUT", PATH, document(0, id="B"), 2001),
            ("PUT", PATH, document(0, kwh="many"), 2001),
            ("PUT", PATH, [], 2001),
            ("PATCH", PATH, {"kwh": 12}, 2001),
            ("PATCH", PATH, {"kwh": 12, "last_updated": "today"}, 2001),
            ("POST", f"chargingprofiles/result/{sent.id}", {"result": "MAYBE"}, 2001),
            ("PUT", "chargingprofiles/A", {"start_date_time": 5}, 2001),
            ("PUT", "credentials", theirs | {"token": ""}, 2001),
            ("PUT", "credentials", theirs | {"url": "http://["}, 3001),
        ):
            assert codes(ends.call(method, path, body)) == (200, code), body
        assert codes(ends.call("PATCH", f"{PATH}2", {"last_updated": stamp(0)})) == (404, 2000)
        assert codes(ends.call("GET", "tariffs")) == (404, 2000)
        assert codes(ends.call("DELETE", PATH)) == (405, 2000)
        url = our_url(ends.installation.settings, "2.2.1", PATH)
        token = {"Authorization": f"Token {ends.back_end.their_token}"}
        assert codes(requests.put(url, b'{"id": ', headers=token)) == (400, 2000)
        assert ends.log() == before
        long = json.dumps(document(0, meter_id="é" * 100_000), ensure_ascii=False)
        assert codes(requests.put(url, long.encode("latin-1"), headers=token)) == (200, 1000)


@pytest.mark.parametrize(
    ("computed", "unit", "limits", "result"),
    [
        (1, "W", {0: 11_000}, "cancelled"),
        (1, "A", {0: 16}, "cancelled"),
        (1, "W", {0: 4200, 600: 11_000}, "cancelled"),
        (1, "W", {}, "cancelled"),
        (1, "W", {0: 4200}, "accepted"),
        (1, "A", {0: 6.1}, "accepted"),
        (1, "W", {0: 0}, "accepted"),
        (-1, "W", {0: 11_000}, "accepted"),
    ],
)
def test_a_charger_that_allows_more_than_its_profile_has_dropped_it(
    database, computed, unit, limits, result
):
    periods = [{"start_period": at, "limit": limit} for at, limit in limits.items()]
    profile = {"charging_rate_unit": unit, "charging_profile_period": periods}
    with connected(database, [van("A"), van("B")]) as ends:
        ends.pull()
        ends.send(4.2)
        ends.back_end.post_results()
        ends.go(1)
        body = {"start_date_time": stamp(computed), "charging_profile": profile}
        assert codes(ends.call("PUT", "chargingprofiles/a", body)) == (200, 1000)
        sent = sorted(rows(ends.installation, SentProfile), key=lambda row: row.id)
    assert [row.result for row in sent] == [result, "accepted"]
