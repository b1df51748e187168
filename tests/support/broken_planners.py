"""Planners that fail as a solver can. They are apart so that a child process imports little."""

import os
import signal
import time

from jobs.bidding.planning import plan_day


def hangs(method, brief, solver):
    time.sleep(3600)
    yield


def crashes(method, brief, solver):
    os._exit(139)
    yield


def crashes_after_a_plan(method, brief, solver):
    yield from plan_day(method, brief, solver)
    os._exit(139)


def exhausts_memory(method, brief, solver):
    yield bytearray(2**60)


def is_killed(method, brief, solver):
    os.kill(os.getpid(), signal.SIGKILL)
    yield
