"""Telling the operator's own systems something, by URL or by program, within a time limit."""

import os
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from tempfile import TemporaryFile
from typing import Any
from urllib.parse import urlsplit

import requests
from urllib3.exceptions import ReadTimeoutError

from aggregator.errors import AggregatorError
from jobs.common.bounded_http import bounded_session
from jobs.settings.keys import ENVIRONMENT_PREFIX
from jobs.workers.supervisor import kill_group

_QUOTED_BYTES = 100_000
_QUOTED_LINES = 5


class UnreachableError(AggregatorError):
    """A server did not answer."""


class StatusError(AggregatorError):
    """A server answered, but not with success."""

    def __init__(self, text: str, status: int = 0) -> None:
        super().__init__(text)
        self.status = status


def call_url(
    url: str, seconds: float, body: object = None, headers: Mapping[str, str] | None = None
) -> None:
    """GET, or POST `body` as JSON. The URL is a secret, so errors name only its host."""
    method = "GET" if body is None else "POST"
    # A redirect would turn the POST into a GET that succeeds and delivers nothing.
    options: dict[str, Any] = {"json": body, "headers": headers, "allow_redirects": body is None}
    with (
        reaching(url, seconds) as host,
        bounded_session() as http,
        http.request(method, url, timeout=seconds, stream=True, **options) as answer,
    ):
        status = answer.status_code
    if not 200 <= status < 300:
        raise StatusError(f"{host} answered HTTP {status}.", status)


@contextmanager
def reaching(url: str, seconds: float) -> Iterator[str | None]:
    """Gives the URL's host, and turns a request's failure into an error that names only that."""
    host: str | None = "An address"
    try:
        yield (host := urlsplit(url).hostname)
    except (requests.RequestException, ValueError) as error:
        # A timeout in an answer's body is raised as a lost connection.
        if isinstance(error, requests.Timeout) or isinstance(error.__context__, ReadTimeoutError):
            raise UnreachableError(f"{host} did not answer within {seconds:g} s.") from None
        raise UnreachableError(f"{host} cannot be reached ({type(error).__name__}).") from None


def run_program(command: list[str], seconds: float, variables: Mapping[str, str]) -> None:
    """Run it with no shell, and without our settings, which may be secrets, in its environment."""
    withheld = (ENVIRONMENT_PREFIX, "NOTIFY_SOCKET")
    inherited = {k: v for k, v in os.environ.items() if not k.upper().startswith(withheld)}
    with TemporaryFile() as output:  # A pipe would stay open as long as any grandchild lived.
        with subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env={**inherited, **variables},
            process_group=0,
        ) as process:
            code = _wait(process, seconds)
        output.seek(max(0, output.seek(0, os.SEEK_END) - _QUOTED_BYTES))
        last_lines = output.read().decode(errors="replace").splitlines()[-_QUOTED_LINES:]
    if code != 0:
        ending = f"was stopped after {seconds:g} s" if code is None else f"exited with {code}"
        raise AggregatorError(f"{command[0]} {ending}. {' '.join(last_lines)}".strip())


def _wait(process: subprocess.Popen[bytes], seconds: float) -> int | None:
    try:
        return process.wait(seconds)
    except subprocess.TimeoutExpired:
        return None
    finally:
        if process.returncode is None:
            kill_group(process.pid)
