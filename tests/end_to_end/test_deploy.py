import re
import shutil
import subprocess
from pathlib import Path

import pytest

from jobs.monitoring.findings import AlertKind
from jobs.settings import load_settings

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd here")


def analyse(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


@needs_systemd
def test_systemd_accepts_the_units():
    done = analyse("verify", *DEPLOY.glob("*.service"), *DEPLOY.glob("*.timer"))
    assert done.returncode == 0 and "aggregator" not in done.stderr, done.stderr


@needs_systemd
@pytest.mark.parametrize("unit", ["aggregator.service", "aggregator-once.service"])
def test_the_services_are_hardened(unit):
    report = analyse("security", "--offline=true", DEPLOY / unit).stdout
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) <= 2.0


def test_the_example_configuration_writes_only_where_the_service_may():
    settings = load_settings(DEPLOY / "aggregator.toml")
    written = [
        Path(settings.database_url.get_secret_value().removeprefix("sqlite:///")),
        *(settings.inbox.folder, settings.handover.outbox),
        *(settings.daemon.reports_folder, settings.monitoring.metrics_file),
        settings.upkeep.backup_folder,
    ]
    assert {path.parent for path in written} == {Path("/var/lib/aggregator")}


def test_the_proxy_forwards_to_where_the_receiver_listens():
    chargers = load_settings(DEPLOY / "aggregator.toml").chargers
    assert f"http://{chargers.listen}:{chargers.port};" in (DEPLOY / "nginx.conf").read_text()


def test_every_problem_has_its_remedy_in_the_manual():
    page = (ROOT / "docs" / "alerts.md").read_text("utf-8")
    assert [problem for problem in AlertKind if f"| `{problem}` |" not in page] == []


def test_the_manual_installs_every_file_waits_for_the_clock_and_stops_every_unit_to_upgrade():
    page = (ROOT / "docs/how-to/deploy-with-systemd.md").read_text("utf-8")
    installed = {
        path for pattern in re.findall(r"deploy/[\w*.-]+", page) for path in ROOT.glob(pattern)
    }
    assert installed == set(DEPLOY.iterdir())
    assert "systemctl enable systemd-time-wait-sync" in page
    stopped = re.search(r"## Upgrading.*systemctl stop (.*?)\n", page, re.DOTALL)[1].split()
    assert set(stopped) == {
        path.name for path in installed if path.suffix in (".service", ".timer")
    }
