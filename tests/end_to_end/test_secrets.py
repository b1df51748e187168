"""Secrets stay out of logs, mail, the database and tracebacks, even when others quote them."""

import sys
from urllib.parse import quote

import pytest

from jobs import cli
from jobs.common.redaction import conceal, redact
from tests.support.entsoe import EntsoeServer, acknowledgement
from tests.support.operations import YESTERDAY, at, install, run_at, stock
from tests.support.smtp import PASSWORD, MailServer
from tests.support.webhook import Webhook

TOKEN = "0f0f0f0f-token-0f0f0f0f"
WRONG_PASSWORD = "hunter2-is-wrong"
DATABASE_PASSWORD = "p@ss/w0rd:postgres"
HOOK, BEARER, BEAT = "hook-path-0f0f", "bearer-0f0f", "beat-path-0f0f"
SECRETS = (TOKEN, PASSWORD, WRONG_PASSWORD, DATABASE_PASSWORD, HOOK, BEARER, BEAT)


def leaks(text):
    return [s for s in SECRETS if s in text or quote(s, safe="") in text]


def test_a_day_on_which_everything_fails_gives_no_secret_away(tmp_path):
    home, secrets = tmp_path / "home", tmp_path / "credentials"
    secrets.mkdir()
    (secrets / "entsoe__token").write_text(TOKEN)
    with EntsoeServer() as entsoe, MailServer(tmp_path) as mail, Webhook(f"/{HOOK}") as hook:
        entsoe.failure, hook.status = (400, acknowledgement(f"Bad request with {TOKEN}")), 500
        blabs = ["sh", "-c", f"env; cat {secrets}/entsoe__token; exit 3"]
        settings = {"mail": mail.settings | {"password": None}, "handover": {"command": blabs}}
        with install(home, **settings) as installation:
            stock(installation, prices_until=YESTERDAY)
        environment = {
            "CREDENTIALS_DIRECTORY": str(secrets),
            "AGGREGATOR_ENTSOE__URL": entsoe.url,
            "AGGREGATOR_HANDOVER__WEBHOOK_URL": hook.url,
            "AGGREGATOR_HANDOVER__WEBHOOK_TOKEN": BEARER,
            "AGGREGATOR_MONITORING__HEARTBEAT_URL": f"http://127.0.0.1:9/{BEAT}",
            "AGGREGATOR_MONITORING__METRICS_FILE": "metrics.prom",
        }
        output = ""
        for password, arguments in [
            (WRONG_PASSWORD, ("run", "--once")),
            (PASSWORD, ("run", "--once")),
            (PASSWORD, ("status", "--json")),
        ]:
            environment["AGGREGATOR_MAIL__PASSWORD"] = password
            done = run_at(
                home, at("10:30"), "--verbose", *arguments, code=1, environment=environment
            )
            output += done.stdout + done.stderr
    parts = [part for message in mail.messages for part in message.walk()]
    mailed = "".join(f"{part}{part.get_payload(decode=True)}" for part in parts)
    stored = "".join(p.read_text("latin-1") for p in home.rglob("*") if p.is_file())
    for text in (output, mailed, stored):
        assert "exited with 3" in text and "Bad request with ***" in text
        assert leaks(text) == []
    assert "refused the sign-in" in output


def run_main(monkeypatch, capsys, folder, *arguments):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", ["aggregator", *arguments])
    monkeypatch.setattr("threading.excepthook", None)
    with pytest.raises(SystemExit) as stop:
        cli.main()
    return stop.value.code, "".join(capsys.readouterr())


@pytest.mark.parametrize("arguments", [("status",), ("--verbose", "db", "backup")])
def test_an_unreachable_postgres_does_not_show_its_password(
    tmp_path, monkeypatch, capsys, arguments
):
    url = f"postgresql://fleet:{quote(DATABASE_PASSWORD, safe='')}@127.0.0.1:9/fleet"
    (tmp_path / "aggregator.toml").write_text(f'zone = "NL"\ndatabase_url = "{url}"')
    code, output = run_main(monkeypatch, capsys, tmp_path, *arguments)
    assert (code, leaks(output)) == (1, [])
    assert "The database failed" in output


def test_a_traceback_is_redacted(tmp_path, monkeypatch, capsys):
    def fault(installation, now):
        raise KeyError(installation.settings.entsoe.token.get_secret_value())

    monkeypatch.setattr("jobs.monitoring.status.read_status", fault)
    with install(tmp_path, entsoe={"token": TOKEN}):
        code, output = run_main(monkeypatch, capsys, tmp_path, "status")
    assert (code, leaks(output)) == (1, [])
    assert "Traceback" in output and "KeyError: '***'" in output


@pytest.mark.parametrize("line", ['entsoe.tokn = "{}"', 'entsoe.token = ["{}"]', 'entsoe = "{}'])
def test_a_wrong_setting_is_not_quoted(tmp_path, monkeypatch, capsys, line):
    (tmp_path / "aggregator.toml").write_text(f'zone = "NL"\n{line.format("never-concealed")}')
    code, output = run_main(monkeypatch, capsys, tmp_path, "status")
    assert code == 2 and "never-concealed" not in output


def test_a_secret_is_masked_however_it_is_spelled():
    conceal("a b/c\\d")
    assert redact("a b/c\\d, a%20b%2Fc%5Cd, a+b%2Fc%5Cd, 'a b/c\\\\d'") == "***, ***, ***, '***'"
    assert redact("ftp://me:unknown@host:21/?securityToken=1-2&x=1 at http://host:9/") == (
        "ftp://me:***@host:21/?securityToken=***&x=1 at http://host:9/"
    )
