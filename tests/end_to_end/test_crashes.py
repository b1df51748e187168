"""SIGKILL and a full disk. `make bench ONLY=kills` runs fifty kills."""

import resource
import shutil

import pytest

from tests.support.kills import COMMANDS, NOW, content, kill_trial, prepare
from tests.support.operations import run_at


@pytest.mark.long
def test_a_killed_job_leaves_all_or_nothing_and_can_be_redone(tmp_path):
    tally = kill_trial(tmp_path, kills=3, seed=1)
    assert any(fate == "nothing stored" for _, fate in tally)


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    return prepare(tmp_path_factory.mktemp("template"))


def fill_the_disk():
    """No file may grow past SQLite's shared index, so a write fails part of the way through."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))


@pytest.mark.parametrize("job", COMMANDS)
def test_a_full_disk_stores_nothing_and_says_so(template, tmp_path, job):
    folder = shutil.copytree(template, tmp_path / "copy")
    before = content(folder)
    options = {"preexec_fn": fill_the_disk, "environment": {"PYTHONDONTWRITEBYTECODE": "1"}}
    done = run_at(folder, NOW, *COMMANDS[job], code=1, **options)
    assert "disk is full" in done.stderr
    assert content(folder) == before
    run_at(folder, NOW, *COMMANDS[job])
    assert content(folder) != before
