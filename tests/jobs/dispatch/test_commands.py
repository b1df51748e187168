"""Steering by its commands, on the small cases in `faults/` from users' reports."""

import json
from datetime import datetime
from pathlib import Path

import pytest
import time_machine
from typer.testing import CliRunner

from aggregator.errors import InputError
from jobs.cli import app

FAULTS = Path(__file__).with_name("faults")


@pytest.fixture
def run(database, monkeypatch):
    monkeypatch.chdir(database.file.parent)
    url = database.url.render_as_string()
    Path("aggregator.toml").write_text(
        f'zone = "NL"\ndatabase_url = "{url}"\nchargers.outbox = "limits"\n'
    )

    def command(moment, *arguments):
        with time_machine.travel(datetime.fromisoformat(f"2026-03-{moment}Z"), tick=False):
            done = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
        return json.loads(done.stdout) if "--json" in arguments else done.output

    return command


def load(run, folder, moment):
    kinds = ("sites", "vehicles", "sessions", "declarations", "prices", "trades")
    files = [file for kind in kinds if (file := FAULTS / folder / f"{kind}.csv").exists()]
    return "".join(run(moment, "import", file.stem, file) for file in files)


def limits_now(run, moment):
    limits = run(moment, "dispatch", "--json")["limits"][::4]
    return {each["vehicle_id"]: each["limit_kw"] for each in limits}


def risks(run, moment):
    findings = run(moment, "status", "--json")["findings"]
    return [f["text"] for f in findings if f["problem"] == "vehicles_at_risk" and f["must_act"]]


def test_a_van_that_can_never_charge_on_its_site_is_named(run):
    assert "never charge" in load(run, "site-below-three-phase-minimum", "10T17:15")
    assert limits_now(run, "10T17:15") == {"van-1": 0}
    [said] = risks(run, "10T17:15")
    assert "van-1 at site yard can never charge there" in said and "4.2 kW" in said


def test_a_car_with_a_higher_minimum_is_offered_enough_to_start(run):
    load(run, "car-with-higher-minimum", "10T17:15")
    assert limits_now(run, "10T17:15")["car-2"] >= 7.5
    run("10T17:45", "import", "sessions", FAULTS / "car-with-higher-minimum" / "later2.csv")
    limits = limits_now(run, "10T17:45")
    assert limits["car-2"] >= 7.5 and sum(limits.values()) <= 16


def test_a_car_that_does_not_draw_its_declared_need_is_named(run):
    load(run, "car-asleep", "11T00:00")
    for moment in ("11T00:00", "11T05:00"):
        assert limits_now(run, moment) == {"van-1": 7.4}
        [said] = risks(run, moment)
        assert "van-1 should be drawing and is not" in said


def test_an_overdue_need_is_charged_at_full_power(run):
    load(run, "overdue-need", "11T07:00")
    assert limits_now(run, "11T07:00") == {"van-1": 11}


def test_a_car_that_draws_a_little_less_than_stated_is_ready(run):
    load(run, "slower-than-stated", "11T01:45")
    taken_kwh = 0.0
    for quarter in range(7, 24):
        moment = f"11T{quarter // 4:02}:{quarter % 4 * 15:02}"
        Path("now.csv").write_text(
            f"vehicle_id,plug_in,plug_out,energy_kwh\nvan-1,2026-03-10T23:45:00Z,,{taken_kwh}\n"
        )
        run(moment, "import", "sessions", "now.csv")
        taken_kwh += 0.96 * limits_now(run, moment)["van-1"] / 4
    assert taken_kwh >= 29.4


def test_the_outlook_says_what_each_car_has_needs_and_will_lack_worst_first(run):
    assert run("10T17:15", "outlook") == "No vehicle is plugged in.\n"
    load(run, "car-with-higher-minimum", "10T17:15")
    ahead = run("10T17:15", "outlook", "--site", "yard", "--json")
    worst, _ = sorted(ahead["vehicles"], key=lambda each: each["vehicle_id"])
    # From 17:01 it may have taken 22 kW, and from now 16 kW: 5.1 and 44 kWh.
    assert (worst["vehicle_id"], worst["site"], worst["need_kwh"]) == ("car-2", "yard", 40)
    assert (worst["leaves_utc"], worst["short_kwh"]) == ("2026-03-10T20:00:00Z", 0)
    Path("sites.csv").write_text("site,limit_kw\nyard,8\n")
    run("10T17:15", "import", "sites", "sites.csv")
    ahead = run("10T17:15", "outlook", "--json")
    worst, other = ahead["vehicles"]
    assert worst["short_kwh"] == pytest.approx(40 - 22 * 14 / 60 - 8 * 2.75, abs=0.11)
    assert worst["at_risk"] and not other["at_risk"] and ahead["sites"][0]["at_risk"] == ["car-2"]
    assert "kW more than its 8 kW" in run("10T17:15", "outlook")
    with pytest.raises(InputError, match="no site 'depot'"):
        run("10T17:15", "outlook", "--site", "depot")


def test_a_site_that_is_over_its_limit_by_its_meter_is_named(run):
    Path("sites.csv").write_text("site,limit_kw\nyard,20\nlot,20\n")
    lines = [f"2026-03-10T20:00Z,15,{kwh},{site}" for site, kwh in (("yard", 7), ("lot", 5))]
    Path("meter.csv").write_text("\n".join(["start_utc,minutes,energy_kwh,site", *lines]))
    for kind in ("sites", "meter"):
        run("10T20:30", "import", kind, f"{kind}.csv")
    [said] = risks(run, "10T20:30")
    assert "Site yard was over its limit by its meter. It drew up to 28.0 kW of 20 kW" in said
    assert risks(run, "13T20:30") == []
