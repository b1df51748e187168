"""Requests to an OCPI back end."""

from base64 import b64encode
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from time import monotonic
from typing import Any, Literal, TypeVar
from urllib.parse import SplitResult, quote, urlencode, urljoin, urlsplit
from uuid import uuid4

import requests
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from aggregator.errors import AggregatorError
from db.tables.steering import OcpiSession
from jobs.common.logs import printable
from jobs.common.redaction import conceal, redact
from jobs.exports.outbound import StatusError, reaching
from jobs.exports.writing import iso_time
from jobs.settings import Settings

VERSION = "2.2.1"
SUCCESS = 1000
UNAUTHORIZED = 401
_MOST_BYTES = 50_000_000
_PAGE_SIZE = 500
_QUOTED_CHARACTERS = 200

Shape = TypeVar("Shape")


class Envelope(BaseModel):
    status_code: int
    status_message: str | None = None
    timestamp: Any = None
    data: Any = None


class Credentials(BaseModel):
    token: str = Field(pattern=r"^[!-~]+$", max_length=255)
    url: str


class ProfileReply(BaseModel):
    result: Literal["ACCEPTED", "NOT_SUPPORTED", "REJECTED", "TOO_OFTEN", "UNKNOWN_SESSION"]
    timeout: int = 30


class _Version(BaseModel):
    version: str
    url: str


class _Endpoint(BaseModel):
    identifier: str
    role: str = ""
    url: str


class _Details(BaseModel):
    endpoints: list[_Endpoint]


@dataclass
class Peer:
    """The back end, as one token opens it. The modules' URLs are known after `discover`."""

    settings: Settings
    token: str
    http: requests.Session
    urls: dict[str, str] = field(default_factory=dict)

    def discover(self, versions_url: str) -> None:
        versions = parse(list[_Version], self.call("GET", versions_url)[0].data, "its versions")
        details_url = next((each.url for each in versions if each.version == VERSION), None)
        if details_url is None:
            offered = ", ".join(each.version for each in versions) or "none"
            raise AggregatorError(f"The back end has no OCPI {VERSION}, only: {_quoted(offered)}.")
        answer, _ = self.call("GET", _as_private_as(versions_url, details_url))
        roles = {"sessions": "SENDER", "chargingprofiles": "RECEIVER"}
        self.urls = {
            each.identifier: _as_private_as(versions_url, each.url)
            for each in parse(_Details, answer.data, "its endpoints").endpoints
            if each.identifier == "credentials" or roles.get(each.identifier) == each.role
        }

    def url_of(self, module: str) -> str:
        if module not in self.urls:
            raise AggregatorError(
                f"The back end does not offer us its {module} module. Ask its operator to."
            )
        return self.urls[module]

    def session_pages(self, since: datetime) -> Iterator[Envelope]:
        """The pages of sessions that have changed since then."""
        first = self.url_of("sessions")
        query = urlencode({"date_from": iso_time(since), "limit": _PAGE_SIZE})
        url, seen = f"{first}{'&' if '?' in first else '?'}{query}", set()
        while url not in seen:
            seen.add(url)
            page, following = self.call("GET", url, routing=self._routing())
            page.data = parse(list[Any], page.data or [], "its sessions")
            yield page
            if not (following and page.data):
                return
            # Behind a proxy, a back end often names itself wrongly. The token must not go there.
            url = urlsplit(first)._replace(path=following.path, query=following.query).geturl()
        raise AggregatorError("The back end's pages of sessions lead round in a circle.")

    def put_profile(self, session: OcpiSession, profile: object, response_url: str) -> ProfileReply:
        name = quote(session.session_id, safe="")
        url = f"{self.url_of('chargingprofiles').rstrip('/')}/{name}"
        body = {"charging_profile": profile, "response_url": response_url}
        to = {"OCPI-to-country-code": session.country_code, "OCPI-to-party-id": session.party_id}
        answer, _ = self.call("PUT", url, body, self._routing() | to)
        return parse(ProfileReply, answer.data, "its answer to a profile")

    def call(
        self, method: str, url: str, body: object = None, routing: Mapping[str, str] | None = None
    ) -> tuple[Envelope, SplitResult | None]:
        """A successful answer, and the link to its next page. A failure may hide in an HTTP 200."""
        encoded, seconds = b64encode(self.token.encode()).decode(), self._seconds
        for spelling in (self.token, encoded):
            conceal(spelling)
        headers = {
            "Authorization": f"Token {encoded if self.settings.ocpi.encode_token else self.token}",
            "X-Request-ID": str(uuid4()),
            "X-Correlation-ID": str(uuid4()),
            **(routing or {}),
        }
        options: dict[str, Any] = {"json": body, "headers": headers, "allow_redirects": False}
        with (
            reaching(url, seconds) as host,
            self.http.request(method, url, timeout=seconds, stream=True, **options) as answer,
        ):
            _check_status(host, answer.status_code)
            content = self._read(answer)
            link = answer.links.get("next", {}).get("url")
        try:
            envelope = Envelope.model_validate_json(content)
            following = urlsplit(urljoin(url, link)) if link else None
        except ValueError:
            raise AggregatorError(f"{host} did not answer in OCPI. Check its URL.") from None
        if envelope.status_code // 1000 != 1:
            reason = _quoted(envelope.status_message or "no reason given")
            raise AggregatorError(f"{host} answered OCPI status {envelope.status_code}: {reason}.")
        return envelope, following

    @property
    def _seconds(self) -> float:
        return self.settings.chargers.timeout_seconds

    def _routing(self) -> dict[str, str]:
        ocpi = self.settings.ocpi
        return {"OCPI-from-country-code": ocpi.country_code, "OCPI-from-party-id": ocpi.party_id}

    def _read(self, answer: requests.Response) -> bytes:
        content, give_up_at = bytearray(), monotonic() + self._seconds
        for piece in answer.iter_content(65_536):
            content += piece
            if monotonic() > give_up_at:
                raise requests.Timeout
            if len(content) > _MOST_BYTES:
                raise AggregatorError(f"The back end sent over {_MOST_BYTES // 10**6} MB at once.")
        return bytes(content)


def parse(shape: type[Shape], data: object, what: str) -> Shape:
    try:
        return TypeAdapter(shape).validate_python(data)
    except ValidationError as error:
        first = error.errors()[0]
        fault = " ".join([*map(str, first["loc"]), first["msg"].lower()])
        raise AggregatorError(f"The back end sent {what} in a wrong form: {fault}.") from None


def _check_status(host: str | None, status: int) -> None:
    if status == UNAUTHORIZED:
        raise StatusError(
            f"{host} refused our OCPI token. Check ocpi.token, run `aggregator ocpi register` if "
            "it is a token to register with, or try ocpi.encode_token = false.",
            status,
        )
    if not 200 <= status < 300:
        raise StatusError(f"{host} answered HTTP {status}.", status)


def _as_private_as(configured: str, url: str) -> str:
    """The URL, unless the token would travel to it in clear although ours is HTTPS."""
    if not url.lower().startswith(("https://", f"{urlsplit(configured).scheme}://")):
        raise AggregatorError("The back end names an endpoint without HTTPS. Tell its operator.")
    return url


def _quoted(text: str) -> str:
    return printable(redact(" ".join(text.split()))[:_QUOTED_CHARACTERS]).rstrip(".")
