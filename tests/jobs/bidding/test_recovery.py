"""A database goes back to its backup, while what was sent since stays sent."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from aggregator.calendar import ONE_DAY, days_between
from db.market.bids import bid_periods, live_bid
from db.tables.bids import Bid
from db.tables.operations import Run
from db.tables.settlements import Settlement
from db.upkeep.backup import back_up
from db.upkeep.schema import open_database
from jobs.bidding.bid import bid
from jobs.bidding.handover import hand_over
from jobs.bidding.receipts import receipts_folder
from jobs.bidding.recovery import recover_bids
from jobs.daemon.lanes import Lanes
from jobs.settlement.settle import settle
from tests.support.installations import installation_on
from tests.support.lanes import alerts, daemon, go, problems
from tests.support.operations import TODAY, TOMORROW, YESTERDAY, at, place_bid, rows, spare_children
from tests.support.webhook import Webhook

BACKED_UP = TODAY - 3 * ONE_DAY


@pytest.fixture
def hook():
    with Webhook() as server:
        yield server


@pytest.fixture
def lanes(database, hook, monkeypatch):
    spare_children(monkeypatch)
    return daemon(database, at("10:30"), handover={"webhook_url": hook.url}, orders={"unit": "MW"})


def trade_on(lanes, first, last):
    for day in days_between(first, last):
        go(lanes, at("10:30", day), "fetch", "trade")


def backup_of(lanes):
    database = lanes.installation.database
    back_up(database, file := database.file.with_name("backup.db"))
    return file


def restored(lanes, backup):
    live = lanes.installation.database.file
    with closing(sqlite3.connect(backup)) as old, closing(sqlite3.connect(live)) as new:
        old.backup(new)
    return Lanes(lanes.installation, lanes.clock)


def positions(lanes):
    with lanes.installation.database.reading() as session:
        return {
            (each.day, each.revision): [period.power_kw for period in bid_periods(session, each)]
            for each in rows(lanes.installation, Bid)
        }


def keys(hook):
    return [headers["Idempotency-Key"] for headers, _ in hook.requests]


@pytest.mark.parametrize("lost", ["outbox", "outbox-receipts"])
def test_bids_sent_since_the_backup_are_not_missed_and_cost_the_same(lanes, hook, tmp_path, lost):
    trade_on(lanes, BACKED_UP, BACKED_UP)
    backup = backup_of(lanes)
    trade_on(lanes, BACKED_UP + ONE_DAY, YESTERDAY)
    settle(lanes.installation, at("09:00"))
    sent, costs = positions(lanes), [s.cost_eur for s in rows(lanes.installation, Settlement)]
    shutil.rmtree(tmp_path / lost)
    lanes = restored(lanes, backup)
    go(lanes, at("09:00"), "watch", "fetch", "trade", "watch")
    settle(lanes.installation, at("09:00"))
    assert positions(lanes) == {key: pytest.approx(kw, abs=1e-3) for key, kw in sent.items()}
    assert len(sent) == len(hook.requests) == 3 and len(costs) == 2
    settled = rows(lanes.installation, Settlement)
    assert [each.cost_eur for each in settled] == pytest.approx(costs, abs=0.01)
    assert "restored" in alerts(lanes) and "missed_gate" not in alerts(lanes)
    assert recover_bids(lanes.installation, at("09:01")) == []


def test_a_gate_that_was_really_missed_is_still_told(lanes):
    backup = backup_of(lanes)
    trade_on(lanes, YESTERDAY, YESTERDAY)
    lanes = restored(lanes, backup)
    go(lanes, at("12:30"))
    assert [run.day for run in rows(lanes.installation, Run, Run.outcome == "missed")] == [TOMORROW]


def test_an_order_whose_answer_was_lost_goes_again_under_the_same_key(lanes, hook):
    backup, hook.status = backup_of(lanes), 504
    trade_on(lanes, TODAY, TODAY)
    lanes, hook.status = restored(lanes, backup), 200
    go(lanes, at("10:50"))
    go(lanes, at("11:10"))
    (first, order), (second, again) = hook.requests
    assert first["Idempotency-Key"] == second["Idempotency-Key"] and order == again


def test_a_backup_taken_before_the_hand_over_does_not_send_it_twice(lanes, hook):
    place_bid(lanes.installation, TOMORROW)
    backup = backup_of(lanes)
    hand_over(lanes.installation, at("10:31"))
    lanes = restored(lanes, backup)
    go(lanes, at("10:35"))
    assert len(hook.requests) == 1
    assert "handover_failed" not in problems(lanes, at("12:30"))


def test_a_bid_by_hand_after_a_restore_outranks_what_was_sent(lanes, hook):
    backup = backup_of(lanes)
    for time in ("10:30", "10:31"):
        bid(lanes.installation, at(time))
        hand_over(lanes.installation, at(time))
    installation = restored(lanes, backup).installation
    assert bid(installation, at("10:40")).revision == 3
    assert not hand_over(installation, at("10:40")).failures
    assert len(set(keys(hook))) == 3


def test_bids_are_recovered_into_either_engine(any_database, tmp_path):
    outbox = {"outbox": tmp_path / "shared"}
    with closing(open_database(f"sqlite:///{tmp_path}/lost.db", create=True)) as lost:
        sender = daemon(lost, at("10:30"), handover=outbox).installation
        made = place_bid(sender, TOMORROW)
        hand_over(sender, at("10:31"))
    assert recover_bids(installation_on(any_database, handover=outbox), at("11:00")) == [TOMORROW]
    with any_database.reading() as session:
        assert live_bid(session, TOMORROW).made_at == made.made_at


@pytest.mark.parametrize("content", [b"", b"\xff\0", b"{}", b"day,power_kw\n2026-03-11,x\n"])
def test_an_unreadable_file_is_named_and_stops_nothing(database, caplog, content):
    installation = installation_on(database)
    for folder, name in (
        (installation.settings.handover.outbox, f"{TODAY}-r1-nomination.csv"),
        (receipts_folder(installation.settings), f"{TODAY}-r2-receipt.json"),
    ):
        folder.mkdir()
        (folder / name).write_bytes(content)
    assert recover_bids(installation, at("09:00")) == []
    assert caplog.text.count("cannot be read as a bid") == 2


def test_a_receipt_that_cannot_be_written_does_not_hold_the_bid_up(lanes, hook, caplog):
    receipts_folder(lanes.installation.settings).touch()
    trade_on(lanes, TODAY, TODAY)
    assert len(hook.requests) == 1 and not lanes.has_failed
    assert "upkeep.receipts_folder" in caplog.text
