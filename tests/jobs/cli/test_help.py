import os
import re
import subprocess

import typer
from typer.testing import CliRunner

from jobs.cli import app
from jobs.cli.help import TASKS
from tests.support.installations import COMMAND


def every_command(command, words=()):
    yield words
    for name, each in getattr(command, "commands", {}).items():
        yield from every_command(each, (*words, name))


def test_every_command_answers_to_h_and_shows_its_flags_without_a_type():
    commands = list(every_command(typer.main.get_command(app)))
    assert ("db", "copy") in commands
    for words in commands:
        shown = CliRunner().invoke(app, [*words, "-h"])
        assert shown.exit_code == 0 and "Usage" in shown.output, words
        assert "<bool>" not in shown.output, words


def test_every_command_is_listed_under_a_task():
    shown = CliRunner().invoke(app, ["--help"]).output
    assert re.findall(r"─ (\w.*?) ─", shown) == ["Options", *TASKS], "add it to TASKS"
    listed = re.findall(r"(?m)^│ ([a-z][\w-]*) ", shown)
    assert listed[:2] == ["demo", "init"]
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)


def test_the_shell_completes_commands_and_flags(tmp_path):
    def completions(line):
        asked = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
        environment = os.environ | asked | {"_AGGREGATOR_COMPLETE": "complete_bash"}
        return subprocess.check_output([COMMAND], cwd=tmp_path, env=environment, text=True).split()

    assert completions("aggregator db c") == ["copy"]
    assert completions("aggregator init --me") == ["--method"]
