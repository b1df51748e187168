"""Killing the real command in mid-job, and looking at what it leaves."""

import random
import shutil
import signal
import sqlite3
import subprocess
import time
from collections import Counter
from contextlib import closing
from datetime import timedelta

from aggregator.synthetic import generate_fleet
from tests.support.operations import (
    TODAY,
    YESTERDAY,
    at,
    command_at,
    install,
    place_bid,
    run_at,
    session_lines,
    stock,
)

NOW = at("10:30")
COMMANDS = {"import": ("import", "sessions", "late.csv"), "bid": ("bid",), "settle": ("settle",)}
_VEHICLES = 300
# The row counts of each job's tables, and sums that a partial write would change.
_CONTENT = """
    SELECT (SELECT count(*) FROM sessions), (SELECT round(total(energy_kwh)) FROM sessions),
        (SELECT count(*) FROM bids), (SELECT count(*) FROM bids WHERE is_current),
        (SELECT count(*) FROM bid_periods), (SELECT count(*) FROM bid_vehicles),
        (SELECT round(total(power_kw)) FROM bid_periods),
        (SELECT count(*) FROM settlements), (SELECT count(*) FROM settlement_periods),
        (SELECT count(*) FROM settlement_vehicles), (SELECT round(total(cost_eur)) FROM settlements)
"""


def prepare(folder):
    """An installation with a file to import, a day to bid and a day to settle."""
    with install(folder) as installation:
        place_bid(stock(installation, vehicles=_VEHICLES), YESTERDAY)
        first, last = TODAY - timedelta(weeks=12), TODAY - timedelta(weeks=8)
        log = generate_fleet(_VEHICLES, first, last, installation.calendar, habit="regular")
    (folder / "late.csv").write_text(session_lines(log, at("00:00", first), NOW))
    return folder


def content(folder):
    with closing(sqlite3.connect(folder / "aggregator.db")) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return connection.execute(_CONTENT).fetchone()


def kill_trial(folder, kills, seed):
    """Count where the kills fell. At this size each must leave all or nothing, to be redone.

    Every second kill is aimed at the write transaction, which a blind one would seldom hit.
    """
    chance, template = random.Random(seed), prepare(folder / "template")
    before, references, tally = content(template), {}, Counter()
    number = 0
    while tally.total() < kills:
        job = list(COMMANDS)[number % len(COMMANDS)]
        if job not in references:
            references[job] = _undisturbed(shutil.copytree(template, folder / job), job)
        after, seconds = references[job]
        assert after != before
        copy = shutil.copytree(template, folder / f"kill-{number}")
        with _started(copy, job) as process:
            is_aimed = number % 2 == 0
            if is_aimed:
                _wait_for_writing(process, copy)
            time.sleep(chance.uniform(0, 0.02 if is_aimed else seconds))
            process.kill()
        left = content(copy)
        assert left in (before, after), (job, before, left, after)
        run_at(copy, NOW, *COMMANDS[job])
        is_revision = job == "bid" and left == after
        assert is_revision or content(copy) == after
        if process.returncode == -signal.SIGKILL:  # Otherwise it ended first, and is tried again.
            tally[job, "nothing stored" if left == before else "all stored"] += 1
            number += 1
        else:
            assert process.returncode == 0
        shutil.rmtree(copy)
    return tally


def _undisturbed(folder, job):
    with _started(folder, job) as process:
        started = time.monotonic()
        assert process.wait() == 0
    seconds = time.monotonic() - started
    return content(folder), seconds


def _started(folder, job):
    """The process, once it has opened the database."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command_at(NOW, *COMMANDS[job]), cwd=folder, **quiet)
    while process.poll() is None and not (folder / "aggregator.db-wal").exists():
        time.sleep(0.002)
    return process


def _wait_for_writing(process, folder):
    with closing(sqlite3.connect(folder / "aggregator.db", 0, isolation_level=None)) as probe:
        while process.poll() is None:
            try:
                probe.execute("BEGIN IMMEDIATE")
                probe.execute("ROLLBACK")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname == "SQLITE_BUSY":
                    return
            time.sleep(0.002)
