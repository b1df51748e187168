"""What every form passes: it came from our own page, and not too often."""

import hmac
import threading
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from ipaddress import ip_address

from flask import abort, request

_WINDOW_SECONDS = 600


class Allowance:
    """So many attempts for each key in ten minutes by the clock."""

    def __init__(self, most: int, clock: Callable[[], datetime]) -> None:
        self._most, self._clock, self._lock = most, clock, threading.Lock()
        self._window, self._spent = 0.0, Counter[str]()

    def spend(self, key: str) -> None:
        with self._lock:
            if (window := self._clock().timestamp() // _WINDOW_SECONDS) != self._window:
                self._window, self._spent = window, Counter()
            if self._spent[key] >= self._most:
                abort(429, "That was too often. Try again in ten minutes.")
            self._spent[key] += 1

    def refund(self, key: str) -> None:
        with self._lock:
            self._spent[key] = max(self._spent[key] - 1, 0)


def client_address() -> str:
    """Only a proxy on this host is believed when it names the client."""
    peer = request.remote_addr or "::1"
    return request.headers.get("X-Real-IP", peer)[:45] if ip_address(peer).is_loopback else peer


def require_own_form(token: str) -> None:
    """Another site cannot read the token, and a browser says where a request comes from."""
    is_ours = request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"
    offered = request.form.get("token", "").encode()
    if not (is_ours and hmac.compare_digest(offered, token.encode())):
        abort(403, "That form is out of date, or not ours. Open the page again.")
