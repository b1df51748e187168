"""Asking ENTSO-E's API for documents, with bounded patience."""

import logging
import math
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC, datetime
from http import HTTPStatus
from xml.etree.ElementTree import Element, tostring

import requests
from tenacity import RetryCallState, Retrying, retry_if_exception_type

from aggregator.errors import AggregatorError, InputError
from jobs.common.redaction import conceal, redact
from jobs.inputs.entsoe.documents import (
    ACKNOWLEDGEMENT,
    DAY_AHEAD,
    IMBALANCE,
    SEQUENCE,
    parse_document,
    reason_of,
)
from jobs.inputs.entsoe.errors import OutageError, TokenRefusedError
from jobs.inputs.readers import limits
from jobs.inputs.readers.formats.archives import SourceFile, unpack
from jobs.settings.inputs import EntsoeSettings

logger = logging.getLogger(__name__)

_PAGE_SERIES = 100
_MOST_PAGES = 50
# The platform bans a token for ten minutes above 400 requests a minute.
_REQUEST_SPACING_SECONDS = 60 / 360
# No attempt starts later than this after the first. A longer outage is the caller's to wait out.
_PATIENCE_SECONDS = 60
_CHUNK_BYTES = 65_536


@dataclass(frozen=True)
class _Answer:
    status: int
    retry_after: str
    body: bytes


class Client:
    """All requests of one fetch. Together they end within `budget_seconds`."""

    def __init__(self, settings: EntsoeSettings, budget_seconds: float | None = None) -> None:
        self._settings = settings
        self._token = _usable_token(settings)
        self._deadline = time.monotonic() + (math.inf if budget_seconds is None else budget_seconds)
        self._next_request_at = 0.0

    def day_ahead(
        self, eic: str, since: datetime, until: datetime, *, early: bool = False
    ) -> list[Element]:
        """Every page of the answer, and none if nothing is published.

        The `early` auction is asked for only once: a bid can do without it.
        """
        query = {
            "documentType": "A44",
            "in_Domain": eic,
            "out_Domain": eic,
            "contract_MarketAgreement.type": "A01",
            **_span(since, until),
            **({SEQUENCE: "2"} if early else {}),
        }
        attempts = 1 if early else self._settings.attempts
        documents = page = self._ask(query, DAY_AHEAD, attempts)
        for number in range(1, _MOST_PAGES):
            if len(_series(page)) < _PAGE_SERIES:
                break
            previous = [*map(tostring, _series(page))]
            offset = {"offset": str(number * _PAGE_SERIES)}
            page = self._ask(query | offset, DAY_AHEAD, attempts)
            if [*map(tostring, _series(page))] == previous:
                break  # The platform has been known to ignore the offset.
            documents = documents + page
        return documents

    def imbalance(self, area: str, since: datetime, until: datetime) -> list[Element]:
        """Asked only once: no bid waits for these, and the next fetch asks again."""
        query = {"documentType": "A85", "controlArea_Domain": area, **_span(since, until)}
        return self._ask(query, IMBALANCE, attempts=1)

    def _ask(self, query: Mapping[str, str], kind: str, attempts: int) -> list[Element]:
        last_start = min(self._deadline, time.monotonic() + _PATIENCE_SECONDS)
        retrying = Retrying(
            retry=retry_if_exception_type(OutageError),
            wait=self._pause_seconds,
            stop=lambda state: (
                state.attempt_number >= attempts
                or time.monotonic() + state.upcoming_sleep >= last_start
            ),
            before_sleep=lambda state: logger.info("%s Trying again.", _outage_of(state)),
            reraise=True,
        )
        return retrying(lambda: _documents(self._exchange(query), kind))

    def _pause_seconds(self, state: RetryCallState) -> float:
        backoff = self._settings.backoff_seconds * 2.0 ** (state.attempt_number - 1)
        return max(backoff, _outage_of(state).retry_after_seconds)

    def _exchange(self, query: Mapping[str, str]) -> _Answer:
        """In a thread, because a socket's time-out covers neither DNS nor a trickling answer."""
        time.sleep(max(0, min(self._next_request_at, self._deadline) - time.monotonic()))
        self._next_request_at = time.monotonic() + _REQUEST_SPACING_SECONDS
        seconds = min(self._settings.timeout_seconds, self._deadline - time.monotonic())
        if seconds <= 0:
            raise OutageError("The time for asking ENTSO-E has run out.")
        answer: Future[_Answer] = Future()

        def download() -> None:
            try:
                answer.set_result(self._download(query, seconds))
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=download, name="entsoe", daemon=True).start()
        try:
            return answer.result(seconds)
        except (TimeoutError, requests.Timeout):
            raise OutageError(f"ENTSO-E did not answer within {seconds:.3g} s.") from None
        except requests.exceptions.SSLError:
            raise OutageError("ENTSO-E's certificate or TLS handshake is not valid.") from None
        except ValueError:
            raise InputError("entsoe.url is not a usable address. Correct it.") from None
        except requests.RequestException as error:
            raise OutageError(f"ENTSO-E cannot be reached ({type(error).__name__}).") from None

    def _download(self, query: Mapping[str, str], seconds: float) -> _Answer:
        give_up_at = time.monotonic() + seconds
        # In a header the token stays out of URLs and logs. A redirect would pass it on.
        with requests.get(
            self._settings.url,
            params=query,
            headers={"SECURITY_TOKEN": self._token},
            timeout=seconds,
            allow_redirects=False,
            stream=True,
        ) as response:
            body = bytearray()
            for chunk in response.iter_content(_CHUNK_BYTES):
                body += chunk
                if time.monotonic() > give_up_at:
                    raise TimeoutError
                if len(body) > limits.XML_BYTES:
                    raise OutageError(f"ENTSO-E's answer is over {limits.XML_BYTES:,} bytes long.")
            retry_after = response.headers.get("Retry-After", "")
            return _Answer(response.status_code, retry_after, bytes(body))


def _usable_token(settings: EntsoeSettings) -> str:
    token = settings.token.get_secret_value().strip() if settings.token else ""
    if not token:
        raise InputError(
            "There is no ENTSO-E token. Set entsoe.token or AGGREGATOR_ENTSOE__TOKEN, "
            "or load prices from a file with `aggregator import prices`."
        )
    if not (token.isascii() and token.isprintable()):
        raise InputError("entsoe.token holds characters that no token has. Copy it again.")
    conceal(token)
    return token


def _documents(answer: _Answer, kind: str) -> list[Element]:
    """What an answer means follows from its status, root element and text together."""
    try:
        members = unpack(SourceFile("", answer.body))
        documents, damage = [parse_document(member.content.lstrip()) for member in members], ""
    except InputError as error:
        documents, damage = [], str(error)
    reason = redact(" ".join(reason_of(d) for d in documents if d.tag == ACKNOWLEDGEMENT))
    _check_status(answer, reason)
    if answer.status == HTTPStatus.OK and any(document.tag == kind for document in documents):
        return [document for document in documents if document.tag == kind]
    if reason.lower().startswith("no matching data"):
        return []
    if reason:
        raise AggregatorError(f"ENTSO-E refused the request (HTTP {answer.status}): {reason!r}.")
    if answer.status == HTTPStatus.OK:
        raise OutageError(redact(f"ENTSO-E's answer is not the document asked for. {damage}"))
    # In an outage every address answers 404, so only a redirect points to a wrong one.
    is_moved = HTTPStatus.MULTIPLE_CHOICES <= answer.status < HTTPStatus.BAD_REQUEST
    hint = " If that lasts, check entsoe.url." if is_moved else ""
    raise OutageError(f"ENTSO-E is unavailable (HTTP {answer.status}).{hint}")


def _check_status(answer: _Answer, reason: str) -> None:
    retry_after = float(answer.retry_after) if answer.retry_after.isdecimal() else 0
    if answer.status == HTTPStatus.TOO_MANY_REQUESTS:
        message = "ENTSO-E's rate limit was hit (HTTP 429). Its ban lasts up to ten minutes."
        raise OutageError(message, retry_after)
    if answer.status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        raise OutageError(f"ENTSO-E is unavailable (HTTP {answer.status}).", retry_after)
    denied = answer.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
    if denied or any(word in reason.lower() for word in ("authentication", "unauthorized")):
        raise TokenRefusedError(
            f"ENTSO-E refused the token (HTTP {answer.status}). Generate a new one in your "
            "account on the Transparency Platform and set entsoe.token. If it is right, look for a "
            "firewall or proxy in between."
        )


def _outage_of(state: RetryCallState) -> OutageError:
    error = state.outcome.exception() if state.outcome else None
    assert isinstance(error, OutageError)
    return error


def _span(since: datetime, until: datetime) -> dict[str, str]:
    return {
        "periodStart": f"{since.astimezone(UTC):%Y%m%d%H%M}",
        "periodEnd": f"{until.astimezone(UTC):%Y%m%d%H%M}",
    }


def _series(documents: list[Element]) -> list[Element]:
    return [series for document in documents for series in document.iter("TimeSeries")]
