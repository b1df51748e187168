import sys

import psutil
import pytest

from db.market.bids import bid_periods
from jobs.bidding.handover import hand_over
from jobs.monitoring.findings import AlertKind, find_problems
from jobs.monitoring.status import read_status
from tests.support.installations import installation_on
from tests.support.operations import QUICK, TOMORROW, at, place_bid, stock, wait_for
from tests.support.webhook import Webhook


def with_bid(database, **handover):
    installation = stock(installation_on(database, handover=handover, **QUICK))
    return installation, place_bid(installation, TOMORROW)


def failures(installation, now):
    found = find_problems(installation, now)
    return [str(finding) for finding in found if finding.problem == AlertKind.HANDOVER_FAILED]


def test_each_revision_reaches_the_outbox_once(any_database, tmp_path):
    installation, _ = with_bid(any_database, outbox=tmp_path / "out")
    first = hand_over(installation, at("10:31")).files
    assert first and sorted(first) == sorted((tmp_path / "out").iterdir())
    first[0].unlink()  # Whoever trades it has taken it.
    assert hand_over(installation, at("10:32")).files == []
    place_bid(installation, TOMORROW)
    assert all("-r2-" in path.name for path in hand_over(installation, at("10:33")).files)
    assert not first[0].exists()


def test_the_command_gets_the_files_but_no_shell_and_no_secret(database, tmp_path, monkeypatch):
    monkeypatch.setenv("AGGREGATOR_MAIL__PASSWORD", "not for the command")
    script = "import os, sys; open(sys.argv[1], 'w').write(repr([sys.argv[2:], dict(os.environ)]))"
    command = [sys.executable, "-c", script, str(tmp_path / "seen"), "$HOME; echo *"]
    installation, _ = with_bid(database, command=command)
    files = hand_over(installation, at("10:31")).files
    seen = (tmp_path / "seen").read_text()
    assert repr(["$HOME; echo *", *map(str, files)]) in seen
    assert f"'BID_DAY': '{TOMORROW}'" in seen
    assert "not for the command" not in seen


def test_a_hanging_command_is_killed_with_its_children(database, tmp_path):
    script = f"sleep 600 & echo $! > {tmp_path}/pid; echo waiting; wait"
    installation, _ = with_bid(database, command=["sh", "-c", script], timeout_seconds=1)
    (failure,) = hand_over(installation, at("10:31")).failures
    assert failure.endswith("sh was stopped after 1 s. waiting")
    pid = int((tmp_path / "pid").read_text())
    wait_for(lambda: not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie", 10)


def test_the_command_waits_for_an_outbox_that_cannot_be_written(database, tmp_path):
    (tmp_path / "outbox").write_text("a file in the way")
    installation, _ = with_bid(database, command=["touch", str(tmp_path / "told")])
    assert "did not reach the outbox" in hand_over(installation, at("10:31")).failures[0]
    assert not (tmp_path / "told").exists()
    (tmp_path / "outbox").unlink()
    assert hand_over(installation, at("10:32")).failures == []
    assert (tmp_path / "told").exists()


def test_a_command_that_is_tried_again_finds_files_that_were_taken_away(database, tmp_path):
    installation, _ = with_bid(database, command=["cp", "-t", str(tmp_path / "desk")])
    (file,) = hand_over(installation, at("10:31")).files
    file.unlink()
    (tmp_path / "desk").mkdir()
    assert hand_over(installation, at("10:32")).failures == []
    assert (tmp_path / "desk" / file.name).exists()


def test_a_later_revision_that_the_database_does_not_know_is_pointed_out(database, tmp_path):
    installation, _ = with_bid(database, outbox=tmp_path)
    (tmp_path / f"{TOMORROW}-r2-nomination.csv").touch()
    assert "restored from a backup" in hand_over(installation, at("10:31")).failures[0]


@pytest.mark.parametrize("status", [500, 302])
def test_a_webhook_is_retried_until_it_takes_the_bid(database, status):
    with Webhook() as hook:
        installation, bid = with_bid(database, webhook_url=hook.url, webhook_token="sesame")
        hook.status = status
        hand_over(installation, at("10:31"))
        assert f"answered HTTP {status}" in failures(installation, at("10:31"))[0]
        hook.status = 204
        for clock in ("10:32", "10:33"):
            assert hand_over(installation, at(clock)).failures == []
    (first, _), (headers, body) = hook.requests
    assert headers["Authorization"] == "Bearer sesame"
    assert headers["Idempotency-Key"] == first["Idempotency-Key"]
    assert headers["Idempotency-Key"].startswith(f"NL-{TOMORROW}-r1-")
    with database.reading() as session:
        position = [period.power_kw for period in bid_periods(session, bid)]
    assert [period["power_kw"] for period in body["periods"]] == position
    assert failures(installation, at("12:01")) == []


def test_nothing_is_handed_over_after_the_gate(database):
    with Webhook() as hook:
        installation, _ = with_bid(database, webhook_url=hook.url)
        hook.status = 503
        hand_over(installation, at("11:59"))
        hook.status = 200
        hand_over(installation, at("12:00"))
    assert len(hook.requests) == 1
    assert "was not handed over before its gate" in failures(installation, at("12:00"))[0]


def test_a_hand_over_that_ends_after_the_gate_is_not_taken_for_a_success(database, monkeypatch):
    installation, _ = with_bid(database, command=["true"])
    seconds = [0]
    monkeypatch.setattr("jobs.bidding.handover.monotonic", lambda: seconds[-1])
    monkeypatch.setattr("jobs.bidding.handover.run_program", lambda *_: seconds.append(90))
    assert hand_over(installation, at("11:59")).failures == []
    assert "was not handed over before its gate" in failures(installation, at("12:05"))[0]


def test_a_crash_between_two_channels_is_not_taken_for_a_hand_over(database, monkeypatch):
    installation, _ = with_bid(database, command=["true"])

    def die(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jobs.bidding.handover.run_program", die)
    with pytest.raises(KeyboardInterrupt):
        hand_over(installation, at("11:50"))
    assert not read_status(installation, at("11:55")).handed_over
    assert "was not handed over before its gate" in failures(installation, at("12:05"))[0]


def test_a_channel_that_is_set_up_after_the_gate_has_not_failed(database):
    installation, _ = with_bid(database)
    hand_over(installation, at("10:31"))
    later = installation_on(database, handover={"command": ["true"]}, **QUICK)
    hand_over(later, at("13:00"))
    assert failures(later, at("13:00")) == []
