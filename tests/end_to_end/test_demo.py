import json
from pathlib import Path

from jobs.research.demo import NOTICE, unused_folder
from tests.support.installations import run_command
from tests.support.reported import rows_of
from tests.support.smtp import MailServer


def test_the_demo_runs_the_cycle_and_ignores_the_users_set_up(tmp_path, monkeypatch):
    (tmp_path / "aggregator.toml").write_text("this is not even TOML")
    with MailServer(tmp_path, "none") as server, monkeypatch.context() as environment:
        environment.setenv("AGGREGATOR_DATABASE_URL", f"sqlite:///{tmp_path / 'real.db'}")
        environment.setenv("AGGREGATOR_ENTSOE__TOKEN", "a-real-token")
        environment.setenv("AGGREGATOR_HANDOVER__OUTBOX", str(tmp_path / "real-outbox"))
        environment.setenv("AGGREGATOR_MAIL", json.dumps(server.settings))
        done = run_command(tmp_path, "demo", "--days", "2")
    assert not server.messages
    assert not list(tmp_path.glob("real*"))
    assert "ENTSO-E" not in done.stderr

    assert done.stdout.startswith(NOTICE)
    page = Path(done.stdout.splitlines()[-1].removeprefix("Open this first").strip())
    assert NOTICE in page.read_text("utf-8")
    folder = tmp_path / "aggregator-demo"
    assert len(list((folder / "outbox").glob("*nomination.csv"))) == 1
    settlements = rows_of(run_command(folder, "export", "settlements").stdout.encode())
    assert len(settlements) == 2 * 2
    whole_eur = {}
    for method in ("pooled", "hf", "load_balancer", "uncontrolled"):
        (line,) = (line for line in done.stdout.splitlines() if line.startswith(f"{method} "))
        market_eur, network_eur, whole_eur[method] = map(int, line.replace(",", "").split()[1:4])
        assert network_eur > 0 and abs(market_eur + network_eur - whole_eur[method]) <= 1
        if own := [float(row["cost_eur"]) for row in settlements if row["method"] == method]:
            assert market_eur == round(sum(own))
    assert "Whole bill, 2 days" in page.read_text("utf-8")
    assert "if chargers are steered" in page.read_text("utf-8")
    assert whole_eur["pooled"] < whole_eur["uncontrolled"]


def test_a_folder_that_holds_anything_is_left_alone(tmp_path):
    wanted = tmp_path / "demo"
    assert unused_folder(wanted) == wanted
    wanted.mkdir()
    assert unused_folder(wanted) == wanted
    (wanted / "mine.csv").touch()
    (tmp_path / "demo-2").touch()
    assert unused_folder(wanted) == tmp_path / "demo-3"
