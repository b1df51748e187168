import os
from contextlib import closing

import pytest

from aggregator.calendar import ONE_DAY, days_between
from db.tables.fleet import ChargingSession
from db.upkeep.schema import open_database
from jobs.daemon.lanes import Lanes
from tests.support.installations import installation_on
from tests.support.lanes import daemon, go, problems
from tests.support.operations import TODAY, TOMORROW, at, rows


def upkeep_at(lanes, now):
    lanes.clock.now = now
    for duty in (lanes.clearing, lanes.backup):
        duty.attempt(lanes.clock, lanes.stopping)


def names(folder):
    return sorted(str(file.relative_to(folder)) for file in folder.rglob("*") if file.is_file())


def touch(folder, files):
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_one_backup_a_day_is_made_and_only_the_daemons_own_are_rotated(database, tmp_path):
    lanes = daemon(database, at("14:00"), upkeep={"backup_folder": "backups", "keep_backups": 2})
    by_hand, cut_short = "aggregator-20200101T000000Z.db", ".daily-20200101T000000Z.db.7.partial"
    touch(tmp_path / "backups", [by_hand, cut_short])
    for day in days_between(TODAY - 2 * ONE_DAY, TODAY):
        upkeep_at(lanes, at("14:00", day))
        upkeep_at(lanes, at("23:00", day))
    kept = names(tmp_path / "backups")
    assert kept == [by_hand, "daily-20260309T130000Z.db", "daily-20260310T130000Z.db"]
    with closing(open_database(f"sqlite:///{tmp_path}/backups/{kept[-1]}")) as copy:
        stored = rows(lanes.installation, ChargingSession)
        assert rows(installation_on(copy), ChargingSession) == stored


def test_the_lane_backs_either_engine_up(any_database, postgres, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{postgres.server.bin_path}:{os.environ['PATH']}")
    lanes = daemon(any_database, at("14:00"), upkeep={"backup_folder": tmp_path / "backups"})
    go(lanes, at("14:00"), "keep_books")
    (backup,) = (tmp_path / "backups").iterdir()
    assert backup.read_bytes().startswith(b"SQLite" if any_database.file else b"PGDMP")


@pytest.mark.parametrize("fault", ["damage", "full disk"])
def test_a_backup_that_fails_is_told_and_costs_no_earlier_one(database, tmp_path, fault):
    upkeep = {"backup_folder": "backups", "keep_backups": 1}
    least_mb = 1e15 if fault == "full disk" else 0
    lanes = daemon(database, at("14:00"), upkeep=upkeep, alerts={"min_free_mb": least_mb})
    touch(tmp_path / "backups", ["daily-20260309T130000Z.db"])
    if fault == "damage":
        database.close()
        with database.file.open("r+b") as file:
            file.seek(-4096, os.SEEK_END)
            file.write(b"\xff" * 4096)
    upkeep_at(lanes, at("14:00"))
    assert lanes.backup.outcome == "failed"
    assert names(tmp_path / "backups") == ["daily-20260309T130000Z.db"]
    if fault == "full disk":
        assert problems(lanes, at("14:01"))["job_failed"]


def test_only_old_files_that_the_daemon_named_are_cleared_and_only_when_asked(database, tmp_path):
    old = [
        *("reports/report-2026-02-27.html", "reports/report-2026-02-27-settlements.csv"),
        *("inbox/done/20260304T235959-1-a.csv", "inbox/failed/20260101T000000-2-b.csv.error.txt"),
        *("outbox/2026-01-08-r1-nomination.csv", "outbox-receipts/2026-01-08-r1-receipt.json"),
    ]
    kept = [
        *("reports/report-2026-02-28.html", "reports/report-2020-01-01-to-2020-12-31.html"),
        *("inbox/done/20260305T000000-1-a.csv", "inbox/20200101T000000-1-waiting.csv"),
        *("outbox/2026-01-09-r1-nomination.csv", "outbox/notes-2020-01-01.txt"),
    ]
    touch(tmp_path, old + kept)
    lanes = daemon(database, at("14:00"))
    upkeep_at(lanes, at("14:00"))
    assert set(old + kept) <= set(names(tmp_path))
    days = {"keep_report_days": 10, "keep_inbox_days": 5, "keep_outbox_days": 60}
    lanes = Lanes(installation_on(database, upkeep=days), lanes.clock)
    upkeep_at(lanes, at("14:00"))
    assert [name for name in names(tmp_path) if "/" in name] == sorted(kept)
    assert not lanes.clearing.is_due(at("13:59", TOMORROW))
