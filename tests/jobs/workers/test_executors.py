"""One worker, two workers and a real Dask cluster give the same bids."""

import os
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import psutil
import pytest
from sqlalchemy import update

from aggregator.errors import TryLaterError
from aggregator.methods.registry import best_plan
from db.tables.bids import Bid
from jobs.settlement.backfill import backfill
from jobs.workers import executors
from jobs.workers.executors import Compute
from tests.support.fleets import generated
from tests.support.installations import installation_on
from tests.support.trading import DAY, LATER, execute, position_of, stocked, stored

CLUSTER = """
import sys
from distributed import LocalCluster
if __name__ == "__main__":
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
                      scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
        print(cluster.scheduler_address, *(w.pid for w in cluster.workers.values()), flush=True)
        sys.stdin.read()
"""


@pytest.fixture
def cluster(tmp_path):
    """Its address and its workers' process ids."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [sys.executable, "-c", CLUSTER], cwd=tmp_path, text=True, **pipes
    ) as process:
        address, *workers = process.stdout.readline().split()
        yield address, [int(pid) for pid in workers]


def test_a_backfill_is_the_same_on_processes_and_on_dask_with_a_worker_killed(database, cluster):
    address, workers = cluster
    stocked(database, feeder_kw=25)

    def bids(on_day=lambda day: None, **solver):
        here = installation_on(database, feeder_kw=25, solver=solver)
        execute(here, update(Bid).values(fingerprint="so that all is solved again"))
        done = backfill(here, LATER, DAY, DAY + timedelta(7), ["hf", "pooled"], on_day=on_day)
        assert (done.bids, done.settlements) == (16, 16)
        return {(b.day, b.method): position_of(here, b) for b in stored(here, Bid, Bid.is_current)}

    def kill_a_worker(day):
        if day == DAY + timedelta(2):
            os.kill(workers[0], signal.SIGKILL)

    assert bids(workers=1) == bids(workers=2) == bids(kill_a_worker, dask_scheduler=address)
    assert not psutil.pid_exists(workers[0])


def test_one_days_decomposition_is_the_same_on_threads_and_on_dask(cluster):
    brief, _ = generated(500, "regular", 0.1, minutes=15, feeder_kw=1200.0)

    def position_kw(compute):
        with compute.solver() as solver:
            return best_plan("hf", brief, replace(solver, largest_whole=0)).position_kw.tolist()

    alone = position_kw(Compute(workers=1))
    assert max(alone) == pytest.approx(1200)
    assert (
        alone == position_kw(Compute(workers=2)) == position_kw(Compute(dask_scheduler=cluster[0]))
    )


def test_without_its_scheduler_a_backfill_waits_and_a_days_problem_is_solved_here(monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.2)
    compute, brief = Compute(dask_scheduler="tcp://127.0.0.1:9"), generated(5, "regular")[0]
    with pytest.raises(TryLaterError, match="dask_scheduler"), compute.executor(processes=True):
        pass
    with compute.solver() as solver:
        assert best_plan("hf", brief, solver).objective_eur == best_plan("hf", brief).objective_eur
