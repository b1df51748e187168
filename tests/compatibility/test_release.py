"""What worked with a release still works. `record_release.py` says how each was recorded."""

import csv
import inspect
import io
import json
import re
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from datetime import date, timedelta
from importlib import import_module
from pathlib import Path

import psycopg
import pytest
import requests
import typer

from db.reporting.exports import Selection
from db.tables.settlements import Settlement
from db.upkeep.schema import open_database
from jobs import api
from jobs.cli import app
from jobs.daemon.lanes import Lanes
from jobs.exports.job import export
from jobs.settings import load_settings
from jobs.settings.keys import all_keys
from tests.compatibility import night
from tests.support.installations import installation_on
from tests.support.ocpi import free_port
from tests.support.operations import Clock, at, rows, spare_children, tick


class Release:
    """`next_morning` is the first on which its daemon did not run, and it owed a report."""

    def __init__(self, name, next_morning, owed_report, exports):
        self.name, self.exports = name, exports
        self.next_morning, self.owed_report = next_morning, owed_report
        with tarfile.open(Path(__file__).with_name(f"{name}.tar.xz")) as archive:
            self.files = {each.name: archive.extractfile(each).read().decode() for each in archive}
        self.interface = json.loads(self.files["interface.json"])

    def sqlite_url(self, folder):
        with closing(sqlite3.connect(folder / "aggregator.db")) as connection:
            connection.executescript(self.files["sqlite.sql"])
        return f"sqlite:///{folder}/aggregator.db"

    def examples(self, page, language="python"):
        return re.findall(rf"```{language}\n(.*?)```", self.files[f"docs/{page}.md"], re.DOTALL)


FIRST = Release("ea2c9c4", date(2026, 3, 7), "report-2026-03-05.html", exports=16)
STEERING = Release("5d6b014", date(2026, 3, 9), "report-2026-03-08.html", exports=27)
every_release = pytest.mark.parametrize("release", [FIRST, STEERING], ids=lambda each: each.name)
since_steering = pytest.mark.parametrize("release", [STEERING], ids=lambda each: each.name)
# Messages to a backfill's workers, which release 5d6b014 had already dropped.
GONE = {"class DayTask of jobs.trading.replay", "class Replayed of jobs.trading.replay"}
RENAMED = [
    ("aggregator.record", "Record", "aggregator.fleet.snapshot", "LogSnapshot"),
    ("aggregator.history", "Evidence", "aggregator.estimation.training_days", "TrainingDays"),
    ("jobs.trading.planning", "Situation", "jobs.bidding.planning", "BidInputs"),
    ("jobs.trading.reckoning", "Facts", "jobs.settlement.rows", "Actuals"),
    ("jobs.trading.reckoning", "Promise", "jobs.settlement.rows", "SubmittedBid"),
]


@pytest.fixture(params=["sqlite", "postgresql"])
def upgraded(release, request, tmp_path):
    if request.param == "sqlite":
        url = release.sqlite_url(tmp_path)
    else:
        url = request.getfixturevalue("postgres").new_url(migrated=False)
        with psycopg.connect(url) as connection:
            connection.execute(release.files["postgresql.sql"])
    with closing(open_database(url, zone="NL")) as database:
        yield installation_on(database)


def run_python(folder, program):
    (folder / "example.py").write_text(program)
    command = [sys.executable, "example.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@every_release
def test_every_export_keeps_its_values_in_its_leading_columns(release, upgraded):
    engine = upgraded.database.url.get_backend_name()
    files = [name for name in release.files if re.fullmatch(rf"{engine}/.*\.csv", name)]
    recorded = {Path(name).stem: release.files[name] for name in files}
    assert len(recorded) == release.exports
    for name, text in recorded.items():
        before = list(csv.reader(io.StringIO(text)))
        after = csv.reader(io.StringIO(b"".join(export(upgraded, name, Selection())).decode()))
        assert len(before) > 1 or name == "corrections"  # The closed month has no live day.
        assert [row[: len(before[0])] for row in after] == before, name
    if release is FIRST:
        assert {settlement.basis for settlement in rows(upgraded, Settlement)} == {"hindsight"}


@every_release
def test_the_daemon_carries_on_where_the_release_stopped(release, upgraded, monkeypatch):
    spare_children(monkeypatch)
    lanes = Lanes(upgraded, Clock(at("10:30", release.next_morning)))
    tick(lanes)
    assert not lanes.has_failed
    bid_day = release.next_morning + timedelta(days=1)
    assert list(upgraded.settings.handover.outbox.glob(f"{bid_day}-r1-*"))
    assert (upgraded.settings.daemon.reports_folder / release.owed_report).exists()


@since_steering
def test_a_daemon_upgraded_in_mid_night_goes_on_steering_its_open_sessions(release, upgraded):
    engine = upgraded.database.url.get_backend_name()
    sent_before = json.loads(release.files[f"{engine}/night.json"])
    abandoned, depot = night.Depot(sent_before), night.Depot(sent_before)
    abandoned.charge_until(night.DAWN)
    assert abandoned.short_kwh() > 5 and abandoned.peak_kw > night.LIMIT_KW + 1

    depot.charge_until(night.UPGRADE)
    steered = installation_on(upgraded.database, chargers={"outbox": "limits"})
    depot.steer_until(night.DAWN, Lanes(steered, Clock(None)))
    assert depot.peak_kw <= night.LIMIT_KW + 1e-6
    assert depot.short_kwh() < 0.1
    ids = [message["id"] for document in depot.documents for message in document["messages"]]
    assert len(ids) == len(set(ids))


def only_keys_of(before, after):
    """The later document without the keys that it has gained."""
    if isinstance(before, dict) and isinstance(after, dict):
        return {key: only_keys_of(before[key], after[key]) for key in before if key in after}
    if isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        return list(map(only_keys_of, before, after))
    return after


@since_steering
def test_the_limits_json_keeps_its_keys_and_values(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recorded = release.files["limits.json"]
    # OCPP schedules have since been made to begin five minutes early, for slow clocks.
    before = json.loads(re.sub('(?<="startSchedule": "2026-03-08T)17:00', "16:55", recorded))
    assert only_keys_of(before, night.limits_in_every_format()) == before


@since_steering
def test_every_route_still_answers_and_asks_for_its_token(release, database):
    chargers = {"port": free_port(), "receiver_token": "secret"}
    ocpi = {"versions_url": "http://127.0.0.1:9/versions"}
    here = installation_on(database, chargers=chargers, ocpi=ocpi)

    def status_of(route):
        method, path = route.split()
        return requests.request(method, f"http://127.0.0.1:{chargers['port']}{path}").status_code

    routes = release.interface["routes"]
    with closing(import_module("jobs.dispatch.receiver").listen(here, api.now)):
        assert {route: status_of(route) for route in routes} == dict.fromkeys(routes, 401)
        assert len(routes) == 12 and status_of("GET /no/such/route") == 404


@every_release
def test_the_notebook_example_runs_on_the_releases_configuration_and_database(
    release, tmp_path, monkeypatch
):
    monkeypatch.setenv(
        "AGGREGATOR_SOLVER__WORKERS", "1"
    )  # Starting more takes longer than the work.
    release.sqlite_url(tmp_path)
    (tmp_path / "aggregator.toml").write_text(release.files["aggregator.toml"])
    printed = run_python(tmp_path, release.examples("python")[0])
    assert re.search(r"df +-?\d", printed) and "perfect_foresight" in printed
    assert re.search(r"count +288\.", printed)


@every_release
def test_the_examples_without_a_database_run(release, tmp_path):
    (tmp_path / "case.json").write_text(release.examples("method", "json")[0])
    sizes = "print(len(log.fleet), len(prices.start))"
    programs = [*release.examples("python")[1:], *release.examples("generated-data"), sizes]
    wide, narrow, generated = run_python(tmp_path, "\n".join(programs)).splitlines()[:3]
    assert float(wide.split()[1]) <= float(narrow.split()[1])
    assert generated == f"1000 {56 * 24}"


@every_release
def test_both_configurations_load_and_the_commented_defaults_too(release, tmp_path):
    config, written = tmp_path / "aggregator.toml", release.files["aggregator.toml"]
    config.write_text(release.files["deploy/aggregator.toml"])
    assert load_settings(config).handover.outbox == Path("/var/lib/aggregator/outbox")
    uncommented, count = re.subn(r"(?m)^# ([\w.]+ = .+)", r"\1", written)
    config.write_text(uncommented)
    assert count > 40 and load_settings(config).method == "hf"
    assert set(release.interface["settings"]) <= {key.name for key in all_keys()}


@every_release
def test_every_module_imports_by_its_old_path_and_has_its_classes_by_their_old_names(
    release, tmp_path
):
    """In a new process, where nothing has been imported by its new path first."""
    assert len(release.interface["modules"]) > 200
    program = f"""
from importlib import import_module

for path, classes in {release.interface["modules"]}.items():
    try:
        module = import_module(path)
    except ImportError as error:
        print(f"module {{path}} ({{error}})")
        continue
    for name in classes:
        if not isinstance(getattr(module, name, None), type):
            print(f"class {{name}} of {{path}}")
"""
    missing = [line for line in run_python(tmp_path, program).splitlines() if line not in GONE]
    assert not missing, "\n".join(["aggregator/moved.py does not lead to:", *missing])


@pytest.mark.parametrize(("old_path", "old_name", "path", "name"), RENAMED)
def test_a_renamed_class_imports_by_its_old_name(old_path, old_name, path, name):
    assert getattr(import_module(old_path), old_name) is getattr(import_module(path), name)


@every_release
def test_the_api_keeps_its_arguments_in_their_order_and_new_ones_are_optional(release):
    for name, before in release.interface["api"].items():
        parameters = list(inspect.signature(getattr(api, name)).parameters.values())
        positional = [p.name for p in parameters if p.kind != p.KEYWORD_ONLY]
        kept = [each for each in before if each in positional]
        assert set(before) <= {p.name for p in parameters} and positional[: len(kept)] == kept, name
        added = [p for p in parameters if p.name not in before and p.kind != p.VAR_KEYWORD]
        assert all(p.default is not p.empty for p in added), name


@every_release
def test_every_command_keeps_its_flags(release):
    for words, before in release.interface["commands"].items():
        command = typer.main.get_command(app)
        for word in words.split():
            command = command.commands[word]
        flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert {flag for flag in before if flag.startswith("-")} <= flags, words
