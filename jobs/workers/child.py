"""The process that the supervisor starts: it runs one function and sends back what it yields."""

import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from aggregator.errors import AggregatorError


def main() -> None:
    parent = Connection(int(sys.argv[1]))
    with suppress(OSError):  # When memory runs out, the kernel should take us and not the daemon.
        Path("/proc/self/oom_score_adj").write_text("1000")
    sys.path[:] = parent.recv()
    call = parent.recv_bytes()
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    try:
        function, arguments = pickle.loads(call)
        del call
        for result in function(*arguments):
            parent.send(("result", result))
        parent.send(("done", None))
    except AggregatorError as error:
        parent.send(("error", error))
    except Exception as error:
        from jobs.common.failures import describe

        parent.send(("error", AggregatorError(describe(error))))


def _die_with(parent: Connection) -> None:
    """End this process once the parent has gone, which closes the pipe."""
    with suppress(EOFError, OSError):
        parent.recv()
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    main()
