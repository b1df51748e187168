import json
import re
from pathlib import Path

import pytest
from pydantic import SecretStr
from typer.testing import CliRunner

from aggregator.errors import InputError
from jobs.cli import app
from jobs.settings.keys import all_keys


@pytest.fixture
def shown(tmp_path, monkeypatch):
    def shown(text, *arguments):
        Path("aggregator.toml").write_text(f'zone = "NL"\n{text}')
        return CliRunner().invoke(app, ["settings", *arguments], catch_exceptions=False).stdout

    monkeypatch.chdir(tmp_path)
    return shown


def test_each_setting_names_the_source_that_won(shown, tmp_path, monkeypatch):
    Path("vault").mkdir()
    Path("vault/mail__username").write_text("desk")
    monkeypatch.setenv("AGGREGATOR_SOLVER__GAP", "0.01")
    text = "secrets_folder = 'vault'\nmail.username = 'me'\nsolver.gap = 0.001\nmethod = 'hf'"
    listed = json.loads(shown(text, "--json"))["settings"]
    found = {each["key"]: (each["value"], each["source"], each["place"]) for each in listed}
    assert list(found) == [key.name for key in all_keys()]
    assert found["method"] == ("hf", "file", "aggregator.toml")
    assert found["mail.username"] == ("desk", "secrets", str(tmp_path / "vault"))
    assert found["solver.gap"] == (0.01, "environment", "AGGREGATOR_SOLVER__GAP")
    assert found["daemon.settle_at"] == ("06:00", "default", None)
    assert found["feeder_kw"] == (None, "default", None)
    assert re.search(r"solver.gap +0.01 +environment AGGREGATOR_SOLVER__GAP\n", shown(text))


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize("url", ["postgresql://me:§@db/fleet", "postgresql://db/fleet?password=§"])
def test_no_secret_is_shown_however_short_or_wherever_it_stands(shown, flags, url):
    text = f"""
        database_url = "{url.replace("§", "q7z")}"
        mail.password = "q7z"
        entsoe.token = "long-q7z"
        monitoring.heartbeat_url = "https://example.org/q7z"
        handover.command = ["submit", "--token=long-q7z"]
    """
    printed = shown(text, *flags)
    assert "q7z" not in printed and "db/fleet" in printed and "--token=***" in printed


def test_every_token_and_password_is_a_secret():
    secrets = [key for key in all_keys() if re.search(r"(?<!encode_)(token|password)$", key.name)]
    assert secrets and all(SecretStr.__name__ in str(key.field.annotation) for key in secrets)


def test_a_table_or_key_can_be_named_and_a_misspelt_one_is_corrected(shown):
    assert shown("", "pooled").split() == ["pooled.cover", "1.0", "default"]
    assert shown("", "feeder_kw").split() == ["feeder_kw", "unset", "default"]
    with pytest.raises(InputError, match="Did you mean mail"):
        shown("", "mails")
