"""HTTP whose timeout holds for the whole answer.

That of `requests` holds for each byte, so an answer that trickles would never end.
"""

import io
from functools import cache
from http.client import HTTPResponse
from socket import socket
from time import monotonic
from typing import Any

import requests
from requests.adapters import HTTPAdapter


def bounded_session(connections: int = 1) -> requests.Session:
    """Connecting, sending and the whole answer may each take a request's `timeout`."""
    session = requests.Session()
    for scheme in ("http://", "https://"):
        session.mount(scheme, _BoundedAdapter(pool_maxsize=connections))
    return session


class _BoundedReader(io.RawIOBase):
    def __init__(self, connection: socket, raw: io.RawIOBase, seconds: float) -> None:
        self._connection, self._raw, self._give_up_at = connection, raw, monotonic() + seconds

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        if (seconds := self._give_up_at - monotonic()) <= 0:
            raise TimeoutError
        self._connection.settimeout(seconds)
        return self._raw.readinto(buffer)

    def close(self) -> None:
        self._raw.close()
        super().close()


class _BoundedResponse(HTTPResponse):
    def __init__(self, connection: socket, *arguments: Any, **options: Any) -> None:
        super().__init__(connection, *arguments, **options)
        if seconds := connection.gettimeout():
            reader: Any = _BoundedReader(connection, self.fp.detach(), seconds)
            self.fp = io.BufferedReader(reader)


class _BoundedAdapter(HTTPAdapter):
    def get_connection_with_tls_context(self, *arguments: Any, **options: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*arguments, **options)
        pool.ConnectionCls = _bounded(type(pool).ConnectionCls)
        return pool


@cache
def _bounded(connection: type) -> type:
    return type(connection.__name__, (connection,), {"response_class": _BoundedResponse})
