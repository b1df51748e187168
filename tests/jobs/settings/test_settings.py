import logging
import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.errors import InputError
from jobs.initialise import initialise
from jobs.installation import open_installation
from jobs.settings import Settings, load_settings
from jobs.settings.describing import commented_toml, with_reference
from jobs.settings.keys import all_keys

ROOT = Path(__file__).parents[3]


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "aggregator.toml").write_text(f'zone = "NL"\n{text}\n', encoding)
        return load_settings(tmp_path / "aggregator.toml")

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("feeder_kv = 3", "feeder_kv is not a setting. Did you mean feeder_kw?"),
        ("[entso]\ntoken = 'x'", "Did you mean entsoe?"),
        ("[solver]\nfeeder_kw = 3", "Move feeder_kw above the first [table]"),
        ("lot_kw = 100", "Did you mean orders.lot_kw?"),
        ("feeder_kw = -1", "feeder_kw: Input should be greater than 0"),
        ("feeder_kw = nan", "feeder_kw: Input should be a finite number"),
        ("timezone = 'Mars/Olympus'", "'Mars/Olympus' is not a time zone"),
        ("timezone = 'Europe'", "'Europe' is not a time zone"),
        ("period_minutes = 30", "15 or 60"),
        ("shadow_methods = ['best']", "shadow_methods: Input should be 'hf'"),
        ("handover.command = 'submit --now'", "handover.command: Write a list"),
        ("mail.host = 'smtp.example.org'", "also set sender and recipients"),
        ('mail.sender = "a@example.org\\nBcc: b@example.org"', "write one address"),
        ("monitoring.heartbeat_url = 'file:///x'", "begins with https://"),
        ("secrets_folder = 'absent'", "is not a folder"),
        ("inbox.folder = '~no-such-user/in'", "~no-such-user/in names no user's home"),
        ("auto.days = 9999999", "auto.days: Input should be less than"),
        ("solver.deadline_seconds = 1e15", "deadline_seconds: Input should be less than"),
        ("method = hf", "not valid TOML: Invalid value (at line 2"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text)


def test_a_password_may_not_travel_in_clear(load):
    mail = "[mail]\nsecurity = 'none'\nusername = 'me'\nsender = 'a@b.c'\nrecipients = ['a@b.c']\n"
    assert load(mail + "host = 'localhost'").mail.server_port == 25
    with pytest.raises(InputError, match="in clear"):
        load(mail + "host = 'smtp.example.org'")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_is_read(load, encoding):
    assert load("feeder_kw = 50\r", encoding).feeder_kw == 50


def test_the_environment_overrides_single_keys(load, monkeypatch):
    monkeypatch.setenv("AGGREGATOR_SOLVER__GAP", "0.01")
    monkeypatch.setenv("AGGREGATOR_PERIOD_MINUTES", "60")
    monkeypatch.setenv("AGGREGATOR_SHADOW_METHODS", '["df"]')
    monkeypatch.setenv("AGGREGATOR_ENTSOE__TOKEN", "12345678")
    monkeypatch.setenv("AGGREGATOR_METHOD", "")
    settings = load("method = 'sf'\n[solver]\ngap = 0.001\nworkers = 3")
    assert (settings.solver.gap, settings.solver.workers) == (0.01, 3)
    assert (settings.period_minutes, settings.shadow_methods, settings.method) == (
        60,
        ("df",),
        "sf",
    )
    assert settings.entsoe.token.get_secret_value() == "12345678"


def test_mistakes_in_the_environment_name_the_variable(load, monkeypatch, caplog):
    monkeypatch.setenv("AGGREGATOR_ENTSOE_TOKEN", "one underscore short")
    monkeypatch.setenv("AGGREGATOR_SOLVER__GAP", "tight")
    with (
        caplog.at_level(logging.WARNING),
        pytest.raises(InputError, match="AGGREGATOR_SOLVER__GAP"),
    ):
        load("")
    assert "Did you mean AGGREGATOR_ENTSOE__TOKEN?" in caplog.text


def test_secrets_come_from_files_and_systemd_credentials(load, tmp_path, monkeypatch):
    for name, text in {
        "secrets/entsoe__token": "from the folder\n",
        "secrets/mail__password": "from the folder\n",
        "secrets/README": "not a setting",
        "credentials/aggregator_mail__password": "from systemd",
        "credentials/aggregator_handover__webhook_token": "from systemd",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    monkeypatch.setenv("AGGREGATOR_HANDOVER__WEBHOOK_TOKEN", "from the environment")
    settings = load("secrets_folder = 'secrets'\nentsoe.token = 'from the TOML'")
    assert settings.entsoe.token.get_secret_value() == "from the folder"
    assert settings.mail.password.get_secret_value() == "from systemd"
    assert settings.handover.webhook_token.get_secret_value() == "from the environment"


def test_paths_start_from_the_files_folder(load, tmp_path):
    settings = load("daemon.reports_folder = '/srv/reports'")
    assert settings.handover.outbox == tmp_path / "outbox"
    assert settings.daemon.reports_folder == Path("/srv/reports")
    assert settings.database_url.get_secret_value() == f"sqlite:///{tmp_path}/aggregator.db"


@pytest.mark.parametrize("name", ["my fleet", "50% é#1", "what?"])
def test_an_installation_works_in_any_folder(tmp_path, name):
    initialise(tmp_path / name / "aggregator.toml", "no1")
    with open_installation(tmp_path / name / "aggregator.toml") as installation:
        assert installation.database.file == tmp_path / name / "aggregator.db"
        assert installation.settings.zone == "NO_1"


def test_init_never_overwrites_but_replaces_a_missing_database(tmp_path):
    config = tmp_path / "aggregator.toml"
    initialise(config, "NL")
    config.write_text(edited := config.read_text() + "feeder_kw = 9\n[solver]\nworkers = 1\n")
    (tmp_path / "aggregator.db").unlink()
    assert initialise(config, "NL").feeder_kw == 9
    with pytest.raises(InputError, match="already exists, with another zone"):
        initialise(config, "BE")
    assert config.read_text() == edited
    assert (tmp_path / "aggregator.db").exists()


def test_only_a_database_named_by_the_environment_is_created_on_first_use(load, monkeypatch):
    config = load("").handover.outbox.with_name("aggregator.toml")
    with pytest.raises(InputError, match="There is no database"), open_installation(config):
        pass
    monkeypatch.setenv("AGGREGATOR_DATABASE_URL", "sqlite:///trial.db")
    with open_installation(config):
        assert config.with_name("trial.db").exists()


def test_init_with_a_wrong_zone_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="Unknown bidding zone 'XX'"):
        initialise(tmp_path / "aggregator.toml", "XX")
    assert not list(tmp_path.iterdir())


def test_the_first_file_fits_on_a_screen_and_each_commented_key_can_be_set():
    written = commented_toml({"zone": "NL"})
    assert len(written.splitlines()) <= 24 and tomllib.loads(written) == {"zone": "NL"}
    settings = Settings(**tomllib.loads(re.sub(r"(?m)^# ([\w.]+ = )", r"\1", written)))
    assert (settings.method, settings.mail.host) == ("hf", "smtp.example.org")


def test_every_default_on_the_reference_page_is_the_real_one():
    defaults = re.findall(r"(?m)^\| `(?!tariffs\.)([\w.]+)` \| `(.+?)` \|", with_reference(""))
    values = tomllib.loads("\n".join(f"{key} = {value}" for key, value in defaults))
    assert values["solver"]["gap"] == Settings(zone="NL").solver.gap
    assert Settings(zone="NL", **values).model_dump() == Settings(zone="NL").model_dump()


@given(st.lists(st.text(), min_size=1, max_size=3))
def test_any_text_survives_being_written(words):
    chosen = {"zone": "NL", "handover": {"command": words}}
    assert tomllib.loads(commented_toml(chosen)) == chosen


def test_every_key_is_described():
    assert [key.name for key in all_keys() if not key.field.description] == []


def test_the_reference_page_is_current():
    page = (ROOT / "docs" / "configuration.md").read_text("utf-8")
    assert page == with_reference(page), "python -m jobs.settings.describing docs/configuration.md"
