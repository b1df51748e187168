"""`doctor`, `db` and how the command ends."""

import json
import logging
import os
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from jobs.cli import app
from jobs.common.logs import set_up_logging
from jobs.monitoring.doctor import examine
from tests.support.entsoe import EntsoeServer
from tests.support.installations import COMMAND
from tests.support.operations import install, stock
from tests.support.smtp import MailServer


def invoke(folder, *arguments, code=0):
    done = CliRunner().invoke(app, ["--config", str(folder / "aggregator.toml"), *arguments])
    assert done.exit_code == code, (done.output, done.exception)
    return json.loads(done.stdout)


def verdicts(document):
    return {check["name"]: check["verdict"] for check in document["checks"]}


@pytest.fixture
def no_trial_solve(monkeypatch):
    monkeypatch.setattr("jobs.monitoring.doctor.call_in_child", lambda *_, seconds: "Not tried.")


def test_doctor_passes_a_sound_set_up(tmp_path, monkeypatch):
    with EntsoeServer() as entsoe, MailServer(tmp_path) as mail:
        monkeypatch.setenv("AGGREGATOR_ENTSOE__URL", entsoe.url)
        sound = {"entsoe": entsoe.settings, "mail": mail.settings, "chargers": {"outbox": "limits"}}
        with install(tmp_path, **sound, settlement={"published_imbalance": False}) as installation:
            stock(installation)
        found = verdicts(invoke(tmp_path, "doctor", "--send-mail", "--json"))
    assert {"settings", "database", "solver", "token", "mail", "clock", "disk"} <= set(found)
    assert {name for name, verdict in found.items() if verdict != "ok"} == set()
    assert mail.subjects == ["[NL] Test from ev-aggregator"]


@pytest.mark.usefixtures("no_trial_solve")
def test_doctor_names_everything_that_is_broken(tmp_path, monkeypatch):
    with EntsoeServer() as entsoe, MailServer(tmp_path) as mail:
        monkeypatch.setenv("AGGREGATOR_ENTSOE__URL", entsoe.url)
        broken = {
            "entsoe": {"token": "expired"},
            "mail": mail.settings | {"password": "forgotten"},
            "handover": {"command": ["no-such-program"]},
            "alerts": {"min_free_mb": 1e12},
        }
        with install(tmp_path, **broken):
            pass
        (tmp_path / "aggregator.db").write_text("not a database, " * 100)
        found = verdicts(invoke(tmp_path, "doctor", "--json", code=1))
        late = examine(tmp_path / "aggregator.toml", lambda: datetime.now(UTC) + timedelta(hours=1))
    failed = {name for name, verdict in found.items() if verdict == "failed"}
    assert failed == {"database", "token", "mail", "handover", "disk"}
    assert [check.verdict for check in late if check.name == "clock"] == ["warning"]


@pytest.mark.usefixtures("no_trial_solve")
def test_doctor_leaves_entsoe_alone_without_a_token(tmp_path, monkeypatch):
    monkeypatch.setattr("requests.Session.send", lambda *_, **__: pytest.fail("It was asked."))
    with install(tmp_path):
        assert verdicts(invoke(tmp_path, "doctor", "--json"))["token"] == "warning"


def test_doctor_without_a_configuration_is_bad_input(tmp_path):
    assert verdicts(invoke(tmp_path, "doctor", "--json", code=2)) == {"settings": "failed"}


def test_backup_and_prune_say_what_they_did(tmp_path):
    with install(tmp_path):
        backup = invoke(tmp_path, "db", "backup", "--json")
        pruned = invoke(tmp_path, "db", "prune", "--keep-days", "90", "--json")
    (file,) = (tmp_path / "backups").iterdir()
    assert (backup["file"], file.read_bytes()[:6], pruned["bids"]) == (str(file), b"SQLite", 0)


def test_output_that_cannot_be_written_gives_no_traceback():
    reader, closed_pipe = os.pipe()
    os.close(reader)
    for output, said in [
        (closed_pipe, b""),
        (os.open("/dev/full", os.O_WRONLY), b"Error: The disk"),
    ]:
        done = subprocess.run([COMMAND, "--version"], stdout=output, stderr=subprocess.PIPE)
        os.close(output)
        assert (done.returncode, done.stderr[:15]) == (1, said)
        assert done.stderr.count(b"\n") <= 1


def test_no_output_at_all_and_a_narrow_locale_give_no_traceback():
    closed = subprocess.run(["sh", "-c", '"$0" --version >&-', COMMAND], capture_output=True)
    assert (closed.returncode, closed.stderr) == (0, b"")
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    assert b"K ? 5" in subprocess.check_output([COMMAND, "study", "--help"], env=ascii_only)


def test_under_journald_each_line_has_its_priority_and_no_control_character(capfd, monkeypatch):
    stderr = os.fstat(2)
    monkeypatch.setenv("JOURNAL_STREAM", f"{stderr.st_dev}:{stderr.st_ino}")
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    set_up_logging(timestamps=True)
    logging.getLogger("jobs.test").warning("one\n<0>two\x1b[2J")
    assert capfd.readouterr().err == "<4>one\n<4><0>two\\x1b[2J\n"
