"""Limits through the outbox, a command and a webhook, in every format."""

import json
import sys
from decimal import Decimal
from importlib.resources import files

import pytest
from jsonschema import validate

from db.reporting.exports import Selection
from db.steering.dispatches import steered_days
from db.tables.steering import SentProfile, SteeredSession
from jobs.dispatch.drivers import report_battery
from jobs.dispatch.steer import dispatch
from jobs.exports.limits import limits
from jobs.exports.writing import as_csv
from tests.support.operations import TODAY, rows
from tests.support.steering import EVENING, later, limits_of, plug, script, take_outbox, with_outbox
from tests.support.webhook import Webhook

SCHEMAS = {
    "ocpp1.6": "v16/schemas/SetChargingProfile.json",
    "ocpp2.0.1": "v201/schemas/SetChargingProfileRequest.json",
    "ocpp2.1": "v21/schemas/SetChargingProfileRequest.json",
}


def test_limits_are_sent_stored_and_exported_and_end_within_the_hour(any_database, monkeypatch):
    script(monkeypatch, {"van": [0, 0, 3.21, 7.4], "free": 7.4})
    here = with_outbox(any_database)
    plug(here, "van")
    plug(here, "free")
    assert limits_of(dispatch(here, later(1))) == {"van": [0, 0, 3.3, 7.4], "free": [7.4] * 4}
    [[message]] = take_outbox(here)
    assert (message["vehicle_id"], message["plug_in"]) == ("van", "2026-03-10T16:00:00Z")
    assert message["limits"] == [
        {"start_utc": "2026-03-10T17:00:00Z", "minutes": 30, "limit_kw": 0},
        {"start_utc": "2026-03-10T17:30:00Z", "minutes": 15, "limit_kw": 3.3},
        {"start_utc": "2026-03-10T17:45:00Z", "minutes": 15, "limit_kw": 7.4},
    ]
    with any_database.reading() as session:
        lines = b"".join(as_csv(limits(session, Selection(TODAY, TODAY)))).decode().splitlines()
        assert steered_days(session, TODAY, TODAY) == {TODAY}
    assert len(lines) == 4
    assert (
        lines[2].startswith("van,2026-03-10T17:30:00Z,15,3.3,") and ",outbox,accepted," in lines[2]
    )


def test_with_no_channel_the_limits_are_shown_and_nothing_is_stored(database, monkeypatch):
    script(monkeypatch, {})
    here = with_outbox(database, outbox=None)
    plug(here, "van")
    done = dispatch(here, EVENING)
    assert limits_of(done) == {"van": [0] * 4} and "No channel" in done.describe()
    assert rows(here, SentProfile) == rows(here, SteeredSession) == []


@pytest.mark.parametrize("unit", ["W", "A"])
@pytest.mark.parametrize("version", SCHEMAS)
def test_ocpp_bodies_validate_and_only_the_latest_discharges(database, monkeypatch, version, unit):
    script(monkeypatch, {"van": 6.9, "v2g": -6.9, "other": 0})
    here = with_outbox(database, {"yard": 20}, format=version, unit=unit)
    plug(here, "van", site="yard", charge_kw=11)
    plug(here, "other", site="yard", charge_kw=11)
    plug(here, "v2g", charge_kw=11, discharge_kw=11)
    report_battery(here, EVENING, "v2g", 40)
    dispatch(here, EVENING)
    # In binary, no whole number is sure to be a multiple of 0.1.
    text = (files("ocpp") / SCHEMAS[version]).read_text("utf-8-sig")
    schema = json.loads(text, parse_float=Decimal)
    schedules = {}
    for message in (each for batch in take_outbox(here) for each in batch):
        validate(message["payload"], schema)
        *_, profile = message["payload"].values()
        schedule = profile["chargingSchedule"]
        schedules[message["vehicle_id"]] = schedule if version == "ocpp1.6" else schedule[0]
    rate, share = (10, 14) if unit == "A" else (6900, 10000)
    van, v2g = (schedules[name]["chargingSchedulePeriod"] for name in ("van", "v2g"))
    assert [(each["startPeriod"], each["limit"]) for each in van] == [(0, rate), (3900, share)]
    assert van[0]["numberPhases"] == 3
    assert "duration" not in schedules["van"] and schedules["v2g"]["duration"] == 3900
    assert (v2g[0]["limit"], v2g[0].get("setpoint")) == (0, -rate if version == "ocpp2.1" else None)


def test_a_command_gets_the_file_and_a_webhook_the_same_document(database, monkeypatch, tmp_path):
    script(monkeypatch, {})
    copy = (sys.executable, "-c", "import shutil, sys; shutil.copy(*sys.argv[:0:-1])")
    with Webhook() as hook:
        here = with_outbox(
            database,
            outbox=None,
            command=(*copy, str(tmp_path / "got")),
            webhook_url=hook.url,
            webhook_token="sesame",
        )
        plug(here, "$(van); x")
        assert dispatch(here, EVENING).accepted == 1
    [(headers, body)] = hook.requests
    assert headers["Authorization"] == "Bearer sesame"
    assert body == json.loads((tmp_path / "got").read_text())
    assert body["messages"][0]["vehicle_id"] == "$(van); x"


@pytest.mark.parametrize(("status", "answer", "wait"), [(500, "failed", 1), (429, "too_often", 5)])
def test_a_webhook_that_refuses_is_left_alone_for_a_while(
    database, monkeypatch, status, answer, wait
):
    script(monkeypatch, {})
    with Webhook() as hook:
        here = with_outbox(database, outbox=None, webhook_url=hook.url)
        plug(here, "van")
        hook.status = status
        assert dispatch(here, EVENING).again_at == later(wait)
        hook.status = 200
        assert dispatch(here, later(wait - 0.1)).sent == []
        dispatch(here, later(wait), everyone=False)
    assert [row.answer for row in rows(here, SentProfile)] == [answer, "accepted"]
