"""The command in a process of its own, forked from one that has imported the libraries.

That spares each run two seconds. The project's own modules are still imported by the command.
"""

import gc
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import time_machine

_LIBRARIES = (
    "alembic.command flask jinja2 matplotlib.figure numba pandas pydantic_settings pytest requests "
    "rich.console sqlalchemy.dialects.postgresql sqlalchemy.dialects.sqlite sqlmodel typer"
)
_MOST_SECONDS = 300

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(_LIBRARIES.split())


def run_warm(folder, arguments, environment, moment=None):
    """As `subprocess.run` with captured text. With a `moment`, the clock runs from then."""
    words = ["aggregator", *map(str, arguments)]
    with TemporaryDirectory() as scratch:
        outputs = Path(scratch, "stdout"), Path(scratch, "stderr")
        process = _forks.Process(target=_run, args=(folder, words, environment, moment, outputs))
        process.start()
        try:
            process.join(_MOST_SECONDS)
        finally:
            process.kill()
            process.join()
        texts = [path.read_text("utf-8") for path in outputs]
        return subprocess.CompletedProcess(words, process.exitcode, *texts)


def _run(folder, words, environment, moment, outputs):
    gc.freeze()  # Or the collector would copy every page of the libraries.
    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), stream.fileno())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    time.tzset()
    sys.argv[:] = words
    if moment:
        time_machine.travel(moment.timestamp()).start()

    from jobs.cli import main

    main()
