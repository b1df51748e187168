"""Stopping children. It ends every child of its process, so it is tried in one of its own."""

import signal
import subprocess
import sys

FROZEN_BEFORE_EXEC = """
import os, signal
from jobs.workers.supervisor import stop_children

if not (child := os.fork()):
    os.kill(os.getpid(), signal.SIGSTOP)
    os._exit(0)
os.waitpid(child, os.WUNTRACED)
stop_children()
os.kill(child, signal.SIGCONT)
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


def test_a_child_that_froze_before_it_was_known_is_ended_too():
    printed = subprocess.check_output([sys.executable, "-c", FROZEN_BEFORE_EXEC])
    assert int(printed) == -signal.SIGKILL
