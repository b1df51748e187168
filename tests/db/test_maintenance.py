import os
import subprocess
import sys
from contextlib import closing
from datetime import timedelta

import pytest
from sqlalchemy import delete

from aggregator.errors import AggregatorError, InputError
from db.access.locks import JobBusyError, job_lock
from db.books.touched_days import reopen_days
from db.tables.bids import BidPeriod, BidVehicle
from db.tables.settlements import Settlement, SettlementVehicle
from db.tables.steering import SentProfile
from db.upkeep.backup import back_up
from db.upkeep.health import check_health
from db.upkeep.pruning import prune
from db.upkeep.schema import open_database
from jobs.settlement.settle import settle
from tests.support.installations import installation_on
from tests.support.operations import QUICK, TODAY, at, place_bid, rows, stock, wait_for

HOLDER = """
import sys
from db.access.database import Database
from db.access.locks import job_lock
with job_lock(Database(sys.argv[1]), "bid"):
    print("held", flush=True)
    sys.stdin.read()
"""


def is_free(database, job):
    try:
        with job_lock(database, job):
            return True
    except JobBusyError:
        return False


def test_a_lock_excludes_other_processes_until_its_holder_dies(any_database):
    command = [sys.executable, "-c", HOLDER, any_database.url.render_as_string(False)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        assert not is_free(any_database, "bid")
        assert is_free(any_database, "settle")
        holder.kill()
    wait_for(lambda: is_free(any_database, "bid"), 10)


def test_a_sqlite_backup_holds_what_was_committed_and_never_overwrites(database, tmp_path):
    installation = stock(installation_on(database, **QUICK))
    place_bid(installation, TODAY)
    with database.writing() as session:
        session.connection().exec_driver_sql("DELETE FROM bid_periods")
        back_up(database, tmp_path / "copy.db")
    with closing(open_database(f"sqlite:///{tmp_path}/copy.db")) as copy:
        assert len(rows(installation_on(copy), BidPeriod)) == 24
    with pytest.raises(InputError, match="never overwritten"):
        back_up(database, database.file)


def test_a_postgres_backup_can_be_restored(postgres, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{postgres.server.bin_path}:{os.environ['PATH']}")
    with closing(open_database(postgres.new_url())) as database:
        place_bid(stock(installation_on(database, **QUICK)), TODAY)
        back_up(database, tmp_path / "copy.dump")
        monkeypatch.setenv("PATH", str(tmp_path))
        with pytest.raises(AggregatorError, match="pg_dump is not installed"):
            back_up(database, tmp_path / "second.dump")
    assert [path.name for path in tmp_path.iterdir()] == ["copy.dump"]
    url = postgres.new_url(migrated=False)
    restore = [postgres.server.bin_path / "pg_restore", "--dbname", url, tmp_path / "copy.dump"]
    subprocess.run(restore, check=True)
    with closing(open_database(url)) as copy:
        assert len(rows(installation_on(copy), BidPeriod)) == 24


def test_pruning_takes_only_the_vehicle_detail_of_old_final_days(any_database):
    installation = stock(installation_on(any_database, **QUICK))
    old, unsettled, recent = (TODAY - timedelta(days=back) for back in (7, 6, 5))
    bids = {day: place_bid(installation, day).id for day in (old, unsettled, recent)}
    for day in (old, recent):
        settle(installation, at("06:00"), day)
    totals = [settlement.cost_eur for settlement in rows(installation, Settlement)]
    assert prune(any_database, before=recent).bids == 1
    assert {row.bid_id for row in rows(installation, BidVehicle)} == {bids[unsettled], bids[recent]}
    assert len({row.settlement_id for row in rows(installation, SettlementVehicle)}) == 1
    assert len(rows(installation, BidPeriod)) == 72
    with any_database.writing() as session:
        reopen_days(session, [old])
    settle(installation_on(any_database, feeder_kw=1, **QUICK), at("07:00"), old)
    assert sorted(s.cost_eur for s in rows(installation, Settlement)) == sorted(totals)


def test_a_damaged_file_is_found(database):
    stock(installation_on(database))
    check_health(database)
    database.close()
    with database.file.open("r+b") as file:
        file.seek(-4096, os.SEEK_END)
        file.write(b"\xff" * 4096)
    with pytest.raises(AggregatorError, match="is damaged"):
        check_health(database)


def test_pruning_reaches_a_bid_without_plans_and_the_limits_sent(any_database):
    installation, old = stock(installation_on(any_database, **QUICK)), TODAY - timedelta(days=7)
    place_bid(installation, old, vehicles=0)
    with any_database.writing() as session:
        session.exec(delete(BidVehicle))
        for moment in (at("09:00", old), at("09:00")):
            sent = {"plug_in": moment, "sent_at": moment, "channel": "file", "periods": "[]"}
            session.add(SentProfile(vehicle_id="a", **sent))
    settle(installation, at("06:00"), old)
    assert prune(any_database, before=TODAY).vehicle_rows == 4
    assert rows(installation, SettlementVehicle) == []
    assert [row.sent_at for row in rows(installation, SentProfile)] == [at("09:00")]
