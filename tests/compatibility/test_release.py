"""What worked with release ea2c9c4 still works. `record_release.py` says how it was recorded."""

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
from datetime import date
from importlib import import_module
from pathlib import Path

import psycopg
import pytest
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
from tests.support.installations import installation_on
from tests.support.operations import Clock, at, rows, spare_children, tick

with tarfile.open(Path(__file__).with_name("ea2c9c4.tar.xz")) as archive:
    RECORDED = {member.name: archive.extractfile(member).read().decode() for member in archive}
INTERFACE = json.loads(RECORDED["interface.json"])
RENAMED = [
    ("aggregator.record", "Record", "aggregator.fleet.snapshot", "LogSnapshot"),
    ("aggregator.history", "Evidence", "aggregator.estimation.training_days", "TrainingDays"),
    ("jobs.trading.planning", "Situation", "jobs.bidding.planning", "BidInputs"),
    ("jobs.trading.reckoning", "Facts", "jobs.settlement.rows", "Actuals"),
    ("jobs.trading.reckoning", "Promise", "jobs.settlement.rows", "SubmittedBid"),
]


def released_sqlite(folder):
    with closing(sqlite3.connect(folder / "aggregator.db")) as connection:
        connection.executescript(RECORDED["sqlite.sql"])
    return f"sqlite:///{folder}/aggregator.db"


@pytest.fixture(params=["sqlite", "postgresql"])
def upgraded(request, tmp_path):
    if request.param == "sqlite":
        url = released_sqlite(tmp_path)
    else:
        url = request.getfixturevalue("postgres").new_url(migrated=False)
        with psycopg.connect(url) as connection:
            connection.execute(RECORDED["postgresql.sql"])
    with closing(open_database(url, zone="NL")) as database:
        yield installation_on(database)


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", RECORDED[f"docs/{page}.md"], re.DOTALL)


def run_python(folder, program):
    (folder / "example.py").write_text(program)
    command = [sys.executable, "example.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_export_keeps_its_values_in_its_leading_columns(upgraded):
    engine = upgraded.database.url.get_backend_name()
    recorded = {Path(name).stem: RECORDED[name] for name in RECORDED if f"{engine}/" in name}
    assert len(recorded) == 16
    for name, text in recorded.items():
        before = list(csv.reader(io.StringIO(text)))
        after = csv.reader(io.StringIO(b"".join(export(upgraded, name, Selection())).decode()))
        assert len(before) > 1
        assert [row[: len(before[0])] for row in after] == before, name
    assert {settlement.basis for settlement in rows(upgraded, Settlement)} == {"hindsight"}


def test_the_daemon_carries_on_where_the_release_stopped(upgraded, monkeypatch):
    spare_children(monkeypatch)
    lanes = Lanes(upgraded, Clock(at("10:30", date(2026, 3, 7))))
    tick(lanes)
    assert not lanes.has_failed
    assert list(upgraded.settings.handover.outbox.glob("2026-03-08-r1-*"))
    assert (upgraded.settings.daemon.reports_folder / "report-2026-03-05.html").exists()


def test_the_notebook_example_runs_on_the_releases_configuration_and_database(tmp_path):
    released_sqlite(tmp_path)
    (tmp_path / "aggregator.toml").write_text(RECORDED["aggregator.toml"])
    printed = run_python(tmp_path, examples("python")[0])
    assert re.search(r"df +-?\d", printed) and "perfect_foresight" in printed
    assert re.search(r"count +288\.", printed)


def test_the_examples_without_a_database_run(tmp_path):
    (tmp_path / "case.json").write_text(examples("method", "json")[0])
    sizes = "print(len(log.fleet), len(prices.start))"
    programs = [*examples("python")[1:], *examples("generated-data"), sizes]
    wide, narrow, generated = run_python(tmp_path, "\n".join(programs)).splitlines()[:3]
    assert float(wide.split()[1]) <= float(narrow.split()[1])
    assert generated == f"1000 {56 * 24}"


def test_both_configurations_load_and_the_commented_defaults_too(tmp_path):
    config, written = tmp_path / "aggregator.toml", RECORDED["aggregator.toml"]
    config.write_text(RECORDED["deploy/aggregator.toml"])
    assert load_settings(config).handover.outbox == Path("/var/lib/aggregator/outbox")
    uncommented, count = re.subn(r"(?m)^# ([\w.]+ = .+)", r"\1", written)
    config.write_text(uncommented)
    assert count > 40 and load_settings(config).method == "hf"
    assert set(INTERFACE["settings"]) <= {key.name for key in all_keys()}


def test_every_module_imports_by_its_old_path(tmp_path):
    """In a new process, where nothing has been imported by its new path first."""
    assert len(INTERFACE["modules"]) > 200
    run_python(tmp_path, "\n".join(f"import {module}" for module in INTERFACE["modules"]))


@pytest.mark.parametrize(("old_path", "old_name", "path", "name"), RENAMED)
def test_a_renamed_class_imports_by_its_old_name(old_path, old_name, path, name):
    assert getattr(import_module(old_path), old_name) is getattr(import_module(path), name)


def test_the_api_keeps_its_arguments_in_their_order_and_new_ones_are_optional():
    for name, before in INTERFACE["api"].items():
        parameters = list(inspect.signature(getattr(api, name)).parameters.values())
        positional = [p.name for p in parameters if p.kind != p.KEYWORD_ONLY]
        kept = [each for each in before if each in positional]
        assert set(before) <= {p.name for p in parameters} and positional[: len(kept)] == kept, name
        added = [p for p in parameters if p.name not in before and p.kind != p.VAR_KEYWORD]
        assert all(p.default is not p.empty for p in added), name


def test_every_command_keeps_its_flags():
    for words, before in INTERFACE["commands"].items():
        command = typer.main.get_command(app)
        for word in words.split():
            command = command.commands[word]
        flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert {flag for flag in before if flag.startswith("-")} <= flags, words
