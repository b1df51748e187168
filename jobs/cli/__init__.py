"""The `aggregator` command."""

import atexit
import gc
import logging
import os
import sys
import threading
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated

import typer

from aggregator.errors import AggregatorError
from jobs.cli import (
    alerts,
    books,
    chargers,
    inputs,
    operations,
    reporting,
    research,
    setup,
    steering,
    trading,
)
from jobs.cli.help import PlainHelp
from jobs.common.failures import explain
from jobs.common.logs import log_thread_failure, set_up_logging

logger = logging.getLogger(__name__)

app = typer.Typer(
    cls=PlainHelp,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for commands in (
    setup,
    inputs,
    trading,
    steering,
    chargers,
    books,
    reporting,
    operations,
    alerts,
    research,
):
    app.add_typer(commands.app)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"aggregator {version('ev-aggregator')}")
        raise typer.Exit


@app.callback()
def configure(
    context: typer.Context,
    config: Annotated[
        Path, typer.Option(envvar="AGGREGATOR_CONFIG", help="The configuration file.")
    ] = Path("aggregator.toml"),
    verbose: Annotated[bool, typer.Option("--verbose", help="Log in more detail.")] = False,
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Bid an electric-vehicle fleet into the day-ahead power market."""
    context.obj = config
    set_up_logging(verbose=verbose, timestamps=context.invoked_subcommand == "run")


def main() -> None:
    atexit.register(gc.freeze)  # Python's last collection would take a fifth of a short command.
    _prepare_output()
    set_up_logging()
    threading.excepthook = log_thread_failure
    try:
        try:
            app()
        finally:
            sys.stdout.flush()  # Here a closed pipe or a full disk can still be reported.
    except SystemExit as stop:
        if stop.code == 130:
            logger.error("Interrupted. What was finished is stored.")
        raise
    except BrokenPipeError:
        _discard_output()
        sys.exit(1)
    except Exception as error:
        _report(error)
        _discard_output()
        sys.exit(error.exit_code if isinstance(error, AggregatorError) else 1)


def _prepare_output() -> None:
    """A service may have no stdout, and a locale may have no euro sign."""
    if sys.stdout is None:
        sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


def _report(error: Exception) -> None:
    if explanation := explain(error):
        logger.error(explanation, exc_info=error if logger.isEnabledFor(logging.DEBUG) else None)
    else:
        logger.error("This is a fault in the program. Please report it.", exc_info=error)


def _discard_output() -> None:
    """Python flushes stdout once more as it exits, and would complain a second time."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
