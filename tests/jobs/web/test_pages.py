"""Who may see and change what, and what the pages' forms store."""

import logging
from datetime import timedelta

import pytest
from sqlmodel import select

from aggregator.calendar import from_seconds, market_day
from db.tables.drivers import DriverLink, WeekdayTime
from db.tables.fleet import Declaration
from db.tables.operations import Alert
from db.tables.steering import DriverReport
from db.upkeep.pruning import prune
from jobs.inputs.vehicles import erase, retire
from jobs.monitoring.alerts import new_findings, raise_alert
from jobs.web.pages import driver, overview
from jobs.web.pages.links import revoke_links
from tests.support.installations import installation_on
from tests.support.nights import Night, hour, vans
from tests.support.pages import PASSWORD, WEB, Site, submit, token_on
from tests.support.reported import add_bid

ODD = "<i>x</i>"
WEEK = dict.fromkeys(driver._WEEKDAYS, "05:00")


@pytest.fixture
def site(database):
    cars = [*vans(2, plug_in=hour(16)), *vans(1, ODD, plug_in=hour(16))]
    return Site(Night(database, cars, {"yard": 22, ODD: 1}, web=WEB)).tick(5)


def stored(site, table):
    with site.night.here.database.reading() as session:
        return session.exec(select(table)).all()


def said(site):
    return [(r.vehicle_id, r.statement, r.end_utc, r.energy_kwh) for r in stored(site, Declaration)]


def test_a_link_reads_and_changes_one_vehicle(site):
    client, link, other = site.app.test_client(), site.link("yard-0"), site.link("yard-1")
    assert "yard-0" in client.get(link).text
    assert "yard-1" not in client.get(f"{link}?vehicle=yard-1").text
    submit(client, link, do="ready", time="07:00", kwh="12,5", vehicle="yard-1")
    submit(client, link, do="now", vehicle="yard-1")
    assert submit(client, link, other, do="now").status_code == 403
    assert said(site) == [("yard-0", "expects", from_seconds(hour(7)), 12.5)]
    assert [each.vehicle_id for each in stored(site, DriverReport)] == ["yard-0"]
    assert client.get("/").status_code == 401


def test_a_link_is_stored_nowhere_and_logged_nowhere(site, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    link, client = site.link("yard-0"), site.app.test_client()
    assert client.get(f"{link}/card").headers["Referrer-Policy"] == "no-referrer"
    monkeypatch.setattr(driver, "read_week", lambda *_: 1 / 0)
    assert client.get(link).status_code == 503
    assert "could not be served" in caplog.text
    assert link[3:] not in caplog.text + repr(stored(site, DriverLink))


@pytest.mark.parametrize("end", ["revoked", "erased", "pruned"])
def test_an_ended_or_guessed_link_does_nothing(site, end):
    here, client, link = site.night.here, site.app.test_client(), site.link("yard-0")
    token, other = token_on(client, link), site.link("yard-1")
    if end == "revoked":
        assert revoke_links(here, "yard-0") == 1
    elif end == "erased":
        submit(client, link, do="week", **WEEK)
        erase(here, ["yard-0"])
    else:
        retire(here, ["yard-0"], site.night.now - timedelta(days=9))
        prune(here.database, market_day(site.night.now))
    for path in (link, other[:-1]):
        assert client.get(path).status_code == 404
        assert client.post(path, data={"token": token, "do": "now"}).status_code == 404
    assert not stored(site, DriverReport) + stored(site, WeekdayTime)
    assert [client.get(f"/d/{n}").status_code for n in range(20)][-1] == 429
    assert client.get(other).status_code == 200


def test_a_form_from_another_site_does_nothing(site):
    client, fields = site.operator(), {"do": "now", "vehicle": "yard-0"}
    for page in ("/", site.link("yard-0")):
        assert client.post(page, data=fields).status_code == 403
        signed = fields | {"token": token_on(client, page)}
        elsewhere = {"Sec-Fetch-Site": "cross-site"}
        assert client.post(page, data=signed, headers=elsewhere).status_code == 403
    assert not stored(site, DriverReport)


def test_nothing_shows_without_the_password(site):
    here, client = site.night.here, site.app.test_client()
    (folder := here.settings.daemon.reports_folder).mkdir()
    (folder / "report-1.html").write_text("yard")
    for answer in (
        client.get("/"),
        client.get("/reports/report-1.html"),
        submit(client, "/", do="now", vehicle="yard-0"),
        submit(client, "/", "/sign-in", password="wrong"),
    ):
        assert (answer.status_code, "yard" in answer.text) == (401, False)
    assert not stored(site, DriverReport)

    operator = site.operator()
    with operator.get("/reports/report-1.html") as report:
        assert report.text == "yard"
    cookie = operator.get_cookie("aggregator-8490")
    for password, code in ((PASSWORD, 200), ("changed", 401), ("", 404), (None, 404)):
        site.night.here = installation_on(here.database, web=WEB | {"password": password})
        client = Site(site.night).app.test_client()
        client.set_cookie(cookie.key, cookie.value)
        assert client.get("/").status_code == code


def test_attempts_are_limited_for_a_while(site):
    client, link = site.app.test_client(), site.link("yard-0")
    for _ in range(10):
        assert submit(client, "/", "/sign-in", password="wrong").status_code == 401
    assert submit(client, "/", "/sign-in", password=PASSWORD).status_code == 429
    assert [submit(client, link, do="now").status_code for _ in range(31)][-2:] == [303, 429]
    site.night.world.now += 600
    assert submit(client, "/", "/sign-in", password=PASSWORD).status_code == 303


def test_bad_input_is_explained_and_stores_nothing(site):
    client, link = site.app.test_client(), site.link("yard-0")
    for fields, advice in (
        ({"time": "25:00"}, "like 07:00"),
        ({"time": "07:00", "kwh": "nan"}, "like 30"),
        ({"time": "07:00", "kwh": "1e9"}, "energy_kwh"),
        ({"do": "week", "Monday": "soon"}, "like 07:00"),
        ({"do": "week", "Monday": "07:00", "kwh": "1e9"}, "energy_kwh"),
    ):
        answer = submit(client, link, **fields)
        assert (answer.status_code, advice in answer.text) == (400, True)
    assert not said(site) + stored(site, WeekdayTime)


def test_the_weekdays_time_holds_unless_another_is_said(any_database):
    site = Site(Night(any_database, vans(1, plug_in=hour(16.25)), {}, web=WEB))
    client, link = site.app.test_client(), site.link("yard-0")
    submit(client, link, do="week", **WEEK)
    assert "Not plugged in" in client.get(link).text
    site.tick(20).tick().tick()
    submit(client, link, time="06:00")
    site.tick()
    submit(client, link, do="forget")
    assert "05:00</b>" in client.get(link).text
    assert "Charge now" in site.tick().operator().get("/").text
    assert [(statement, end.timestamp()) for _, statement, end, _ in said(site)] == [
        ("expects", hour(5)),
        ("expects", hour(6)),
        ("withdraws", hour(6)),
        ("expects", hour(5)),
    ]


def test_the_operator_acknowledges_finds_and_is_told_of_staleness(site):
    night, client = site.night, site.operator()
    for finding in new_findings(night.here, night.now):
        raise_alert(night.here, night.now, finding)
    page = client.get("/").text
    assert "Someone must act" in page
    assert "can never charge there" in page
    assert "&lt;i&gt;x" in page
    assert ODD not in page + client.get("/", query_string={"find": ODD}).text
    assert "<b>yard-0" not in (found := client.get("/?find=YARD-1").text)
    assert "<b>yard-1" in found
    for alert in stored(site, Alert):
        submit(client, "/", do="acknowledge", kind=alert.kind, occasion=alert.occasion)
    assert {each.acknowledged_at for each in stored(site, Alert)} == {night.now}
    night.world.now += 3600
    assert "This is stale" in client.get("/").text
    assert "Nobody needs to act" not in client.get("/").text


def test_a_large_fleets_outlook_comes_from_another_process(site, monkeypatch):
    for finding in new_findings(site.night.here, site.night.now):
        raise_alert(site.night.here, site.night.now, finding)
    add_bid(site.night.here, market_day(site.night.now) + timedelta(days=1), {"yard-0": 1.0})
    site.keeper.refresh(site.night.now)
    own = site.keeper.latest.ahead
    monkeypatch.setattr(overview, "_SMALL_FLEET", 0)
    monkeypatch.setattr(overview, "outlook", None)
    site.keeper.refresh(site.night.now)
    assert site.keeper.latest.ahead == own
    assert "bid with" in site.operator().get("/").text
