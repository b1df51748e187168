"""The OCPI link, against a back end on loopback whose cars obey what they are sent."""

from contextlib import closing

import numpy as np
import pytest
import requests

from aggregator.errors import AggregatorError, TryLaterError
from db.steering.dispatches import ignoring_chargers
from db.tables.fleet import ChargingSession
from db.tables.steering import DriverReport, OcpiLink, SentProfile
from jobs.dispatch.channels.ocpi.feed import pull_sessions
from jobs.dispatch.channels.ocpi.link import our_url, register, response_url
from jobs.dispatch.steer import dispatch
from jobs.web.receiver import listen
from tests.support.installations import installation_on
from tests.support.ocpi import free_port, link_to, serving
from tests.support.operations import Clock, rows
from tests.support.steering import EVENING, car, later, limits_of, linked, peak_kw, script


def drawing(link):
    return [each.power_kw(link.clock().timestamp()) for each in link.back_end.cars]


def test_sessions_come_page_by_page_and_end_in_the_log(any_database):
    cars = [car(f"C{n}", minutes=-60 - n, hours=1.5, need_kwh=10) for n in range(8)]
    with linked(any_database, cars) as link:
        assert pull_sessions(link.installation, EVENING) == 8
        assert sum("/sessions" in exchange[1] for exchange in link.back_end.exchanges) == 3
        first = min(rows(link.installation, ChargingSession), key=lambda row: row.vehicle_id)
        assert (first.vehicle_id, first.site, first.plug_out) == ("NL*SIM*C0", "YARD", None)
        assert first.energy_kwh == pytest.approx(7.4)
        for minutes, changed in ((60, 8), (61, 0)):
            link.go(minutes)
            assert pull_sessions(link.installation, link.clock()) == changed
        ended = rows(link.installation, ChargingSession)
    assert [(bool(row.plug_out), row.energy_kwh) for row in ended] == [(True, 10)] * 8


@pytest.mark.parametrize(
    ("fault", "wait"),
    [("REJECTED", 1), ("charger rejects", 1), ("TOO_OFTEN", 5), ("NOT_SUPPORTED", 60), (2001, 1)],
)
def test_room_that_a_charger_refuses_to_leave_is_not_given_away(database, monkeypatch, fault, wait):
    script(monkeypatch, wishes := {"A": 7.4})
    with linked(database, [car("A"), car("B")], {"YARD": 10}, {"meter_minutes": 99}) as link:
        link.steer(0)
        wishes.update(A=0, B=7.4)
        link.back_end.faults["A"] = fault
        link.steer(15)
        assert drawing(link) == [7.4, 2.6]
        link.back_end.faults, link.back_end.puts = {}, []
        link.steer(15 + wait - 0.1)
        assert "A" not in link.back_end.puts
        link.steer(15 + wait, everyone=False)
        assert drawing(link)[0] == 0
        link.steer(90)
        assert drawing(link) == [0, 7.4]
        assert peak_kw(link.back_end.cars, EVENING, later(90)) <= 10 + 1e-6
    with database.reading() as session:
        named = ignoring_chargers(session, EVENING, later(90))
    assert named == ["NL*SIM*A"] * (fault == "NOT_SUPPORTED")


@pytest.mark.parametrize("gives_results", [True, False])
def test_silence_is_a_yes_only_from_a_back_end_that_has_never_sent_a_result(
    database, monkeypatch, gives_results
):
    script(monkeypatch, wishes := {"A": 7.4})
    with linked(database, [car("A"), car("B")], {"YARD": 10}) as link:
        for minutes in (0, 1):
            link.steer(minutes, results=gives_results)
        link.back_end.results.clear()
        wishes.update(A=0, B=7.4)
        link.back_end.faults["A"] = "charger rejects"
        link.steer(15, results=False)
        link.steer(15.25, results=False)
        assert drawing(link) == [7.4, 2.6]
        link.steer(15.75, results=False)
        assert drawing(link) == [7.4, 2.6 if gives_results else 7.4]
        link.steer(15.8, everyone=False)
        assert drawing(link) == [7.4, 2.6]


def test_in_an_outage_limits_run_out_and_afterwards_steering_resumes(database, monkeypatch):
    script(monkeypatch, {})
    with linked(database, [car("A"), car("B", site="HOME")], {"YARD": 5}) as link:
        link.steer(0)
        link.back_end.is_down = True
        with pytest.raises(TryLaterError, match="HTTP 503"):
            link.steer(45)
        assert "HTTP 503" in dispatch(link.installation, later(45)).failure
        link.go(60)
        assert drawing(link) == [5, 7.4]
        link.back_end.is_down = False
        stale = dispatch(link.installation, link.clock())
        assert "stale" in stale.notes[0] and limits_of(stale) == {"A": [5] * 4, "B": [7.4] * 4}
        link.steer(75)
        assert drawing(link) == [0, 0]


def test_whatever_is_wished_or_refused_no_site_is_exceeded_and_all_charge_in_the_end(
    database, monkeypatch
):
    random = np.random.default_rng(0)
    script(monkeypatch, wishes := {})
    cars = [car(name, site=site) for name, site in zip("ABCDE", "XXXYY", strict=True)]
    with linked(database, cars, {"X": 12, "Y": 9}, {"unit": "A"}, feeder_kw=18) as link:
        link.steer(0)
        for quarter in range(1, 9):
            wishes.update({name: random.choice([0, 0.5, 4, 7.4], 4) for name in "ABCDE"})
            fault = random.choice(["REJECTED", "TOO_OFTEN", "charger rejects"])
            link.back_end.faults = {random.choice(list("ABCDE")): fault} if quarter < 6 else {}
            link.steer(15 * quarter + 0.1)
        link.go(15 * 8 + 60)
        assert min(drawing(link)) >= 1.38
        link.go(600)
    for some, limit_kw in ((cars[:3], 12), (cars[3:], 9), (cars, 18)):
        assert limit_kw / 2 < peak_kw(some, EVENING, later(600)) <= limit_kw + 1e-6


def test_a_wrong_token_gets_401_and_changes_nothing(database, monkeypatch):
    script(monkeypatch, {})
    with linked(database, [car("A")], chargers={"receiver_token": "sesame"}) as link:
        link.steer(0, results=False)
        here, back_end = link.installation, link.back_end

        def stored():
            tables = (SentProfile, OcpiLink, DriverReport)
            return [row.model_dump() for table in tables for row in rows(here, table)]

        before, result = stored(), {"result": "REJECTED"}
        credentials = our_url(here.settings, "2.2.1", "credentials")
        for token in ("wrong", "sesame", back_end.token):
            assert (
                back_end.call("POST", response_url(here.settings, 1), token, result).status_code
                == 401
            )
            assert back_end.call("DELETE", credentials, token).status_code == 401
        asking = f"http://127.0.0.1:{here.settings.chargers.port}/vehicles/NL*SIM*A/charge-now"
        for header in ({}, {"Authorization": "Bearer wröng"}):
            assert requests.post(asking, headers=header).status_code == 401
        plain = {"Authorization": f"Token {back_end.their_token}"}
        for body, status in ((b"{", 400), (b'{"result": "MAYBE"}', 200), (b" " * 70_000, 413)):
            answer = requests.post(response_url(here.settings, 1), body, headers=plain)
            assert answer.status_code == status
        assert (
            requests.post(response_url(here.settings, 9), json=result, headers=plain).status_code
            == 404
        )
        assert stored() == before
        assert requests.post(asking, headers={"Authorization": "Bearer sesame"}).status_code == 204
        link.steer(1, everyone=False)
        assert drawing(link) == [7.4]


def test_either_side_can_renew_the_tokens_and_the_old_ones_stop_working(database):
    with linked(database, [car("A")]) as link:
        here, back_end = link.installation, link.back_end
        credentials, first = our_url(here.settings, "2.2.1", "credentials"), back_end.their_token
        register(here)
        second, back_end.token = back_end.their_token, "renewed-by-the-back-end"
        body = back_end.call("GET", credentials, second).json()["data"]
        body |= {"token": back_end.token, "url": f"{back_end.url}/versions"}
        third = back_end.call("PUT", credentials, second, body).json()["data"]["token"]
        statuses = [
            back_end.call("GET", credentials, t).status_code for t in (first, second, third)
        ]
        assert statuses == [401, 401, 200]
        assert pull_sessions(here, EVENING) == 1


def test_given_tokens_need_no_registration_and_a_wrong_one_is_explained(database, monkeypatch):
    script(monkeypatch, {})
    clock = Clock(EVENING)
    with serving([car("A")], clock) as back_end:
        back_end.their_token = "theirs"
        ocpi, chargers = link_to(back_end) | {"receiver_token": "theirs"}, {"port": free_port()}
        wrong = installation_on(database, ocpi=ocpi | {"token": "mistyped"})
        with pytest.raises(AggregatorError, match="refused our OCPI token") as refusal:
            pull_sessions(wrong, EVENING)
        assert "mistyped" not in str(refusal.value)
        here = installation_on(database, ocpi=ocpi, chargers=chargers)
        with pytest.raises(AggregatorError, match=r"3001.*ocpi\.public_url"):
            register(here)
        with closing(listen(here, clock)):
            pull_sessions(here, EVENING)
            dispatch(here, EVENING)
            back_end.post_results()
    assert [(row.answer, row.result) for row in rows(here, SentProfile)] == [("accepted",) * 2]


def test_two_cars_on_one_card_share_their_site_and_a_full_one_that_refuses_takes_no_room(database):
    cars = [car("A"), car("B", minutes=-50), car("C", need_kwh=1)]
    cars[1].token = "A"
    with linked(database, cars, {"YARD": 10}) as link:
        link.back_end.faults["C"] = "NOT_SUPPORTED"
        link.steer(0)
        assert sorted(drawing(link)) == [0, 2.6, 7.4]
