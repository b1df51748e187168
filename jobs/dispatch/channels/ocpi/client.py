"""Requests to an OCPI back end."""

import re
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import SplitResult, quote, urljoin, urlsplit
from uuid import uuid4

import requests
from pydantic import BaseModel, BeforeValidator, Field, TypeAdapter, ValidationError

from aggregator.errors import AggregatorError
from db.tables.steering import OcpiSession
from jobs.common.logs import printable
from jobs.common.redaction import conceal, redact
from jobs.dispatch.channels.ocpi.decoding import decode, salvage_sessions
from jobs.exports.outbound import StatusError, reaching
from jobs.settings import Settings

VERSION = "2.2.1"
SUCCESS, NO_COMMON_VERSION, NO_COMMON_MODULE = 1000, 3002, 3003
UNAUTHORIZED = 401
_MOST_BYTES = 50_000_000
_QUOTED_CHARACTERS = 200
_PARTY = re.compile(r"([A-Za-z]{2})\*([!-~]{3})")

Shape = TypeVar("Shape")


class MismatchError(AggregatorError):
    """The back end lacks what we need. `code` is OCPI's status for that."""

    def __init__(self, text: str, code: int = NO_COMMON_MODULE) -> None:
        super().__init__(text)
        self.code = code


class Envelope(BaseModel):
    status_code: int
    status_message: Any = None
    timestamp: Any = None
    data: Any = None


@dataclass(frozen=True)
class Reply:
    """A successful answer, with the link to its next page."""

    envelope: Envelope
    headers: Mapping[str, str]
    following: SplitResult | None
    size_bytes: int


class _Role(BaseModel, coerce_numbers_to_str=True):
    role: str = ""
    country_code: str = ""
    party_id: str = ""


class Credentials(BaseModel):
    token: str = Field(pattern=r"^[!-~]+$", max_length=255)
    url: str
    roles: list[_Role] = []

    @property
    def parties(self) -> str:
        """Those to ask for sessions, as in "NL*ABC BE*ABC". A hub answers for all behind it."""
        hubs, operators = ([r for r in self.roles if r.role == each] for each in ("HUB", "CPO"))
        names = (f"{r.country_code}*{r.party_id}" for r in hubs or operators or self.roles)
        return " ".join(dict.fromkeys(filter(_PARTY.fullmatch, names)))


class ProfileReply(BaseModel):
    result: Annotated[
        Literal["ACCEPTED", "NOT_SUPPORTED", "REJECTED", "TOO_OFTEN", "UNKNOWN_SESSION"],
        BeforeValidator(lambda result: str(result).upper()),
    ]
    timeout: Annotated[float, BeforeValidator(lambda s: 30 if s is None else s)] = 30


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
            offered = _quoted(", ".join(each.version for each in versions) or "none")
            text = f"The back end has no OCPI {VERSION}, only: {offered}."
            raise MismatchError(text, NO_COMMON_VERSION)
        answer, _ = self.call("GET", _as_private_as(versions_url, details_url))
        roles = {"sessions": "SENDER", "chargingprofiles": "RECEIVER"}
        self.urls = {
            each.identifier: _as_private_as(versions_url, each.url)
            for each in parse(_Details, answer.data, "its endpoints").endpoints
            if each.identifier == "credentials" or roles.get(each.identifier) == each.role
        }

    def url_of(self, module: str) -> str:
        if module not in self.urls:
            raise MismatchError(
                f"The back end does not offer us its {module} module. Ask its operator to."
            )
        return self.urls[module]

    def ask_for_parties(self) -> str:
        """Empty if it does not say, as a back end with one party need not."""
        with suppress(AggregatorError):
            answer, _ = self.call("GET", self.url_of("credentials"))
            return parse(Credentials, answer.data, "its credentials").parties
        return ""

    def get_sessions(self, url: str, party: str) -> Reply:
        reply = self._request("GET", url, None, self._routing(party))
        reply.envelope.data = parse(list[Any], reply.envelope.data or [], "its sessions")
        return reply

    def put_profile(self, session: OcpiSession, profile: object, response_url: str) -> ProfileReply:
        name = quote(session.session_id, safe="")
        url = f"{self.url_of('chargingprofiles').rstrip('/')}/{name}"
        body = {"charging_profile": profile, "response_url": response_url}
        routing = self._routing(f"{session.country_code}*{session.party_id}")
        answer, _ = self.call("PUT", url, body, routing)
        return parse(ProfileReply, answer.data, "its answer to a profile")

    def call(
        self, method: str, url: str, body: object = None, routing: Mapping[str, str] | None = None
    ) -> tuple[Envelope, SplitResult | None]:
        """A successful answer, and the link to its next page."""
        reply = self._request(method, url, body, routing or {})
        return reply.envelope, reply.following

    def _request(self, method: str, url: str, body: object, routing: Mapping[str, str]) -> Reply:
        """A failure may hide in an HTTP 200."""
        encoded = b64encode(self.token.encode()).decode()
        for spelling in (self.token, encoded):
            conceal(spelling)
        headers = {
            "Authorization": f"Token {encoded if self.settings.ocpi.encode_token else self.token}",
            "X-Request-ID": str(uuid4()),
            "X-Correlation-ID": str(uuid4()),
            **routing,
        }
        options: dict[str, Any] = {"json": body, "headers": headers, "allow_redirects": False}
        seconds = self.settings.chargers.timeout_seconds
        with (
            reaching(url, seconds) as host,
            self.http.request(method, url, timeout=seconds, stream=True, **options) as answer,
        ):
            _check_status(host, answer.status_code, routing)
            content = _read(answer)
        envelope = _envelope(host, content)
        if envelope.status_code // 1000 != 1:
            reason = _quoted(str(envelope.status_message or "no reason given"))
            raise AggregatorError(f"{host} answered OCPI status {envelope.status_code}: {reason}.")
        return Reply(envelope, answer.headers, _following(url, answer), len(content))

    def _routing(self, party: str) -> dict[str, str]:
        to = _PARTY.fullmatch(party)
        return routing_headers(self.settings, *(to.groups() if to else ()))


def routing_headers(
    settings: Settings, country_code: str = "", party_id: str = ""
) -> dict[str, str]:
    """For a message from us to that party."""
    ours = settings.ocpi
    headers = {"OCPI-from-country-code": ours.country_code, "OCPI-from-party-id": ours.party_id}
    to = {"OCPI-to-country-code": country_code, "OCPI-to-party-id": party_id}
    return headers | to if country_code and party_id else headers


def parse(shape: type[Shape], data: object, what: str) -> Shape:
    try:
        return TypeAdapter(shape).validate_python(data)
    except ValidationError as error:
        first = error.errors()[0]
        fault = " ".join([*map(str, first["loc"]), first["msg"].lower()])
        raise AggregatorError(f"The back end sent {what} in a wrong form: {fault}.") from None


def _read(answer: requests.Response) -> bytes:
    content = bytearray()
    for piece in answer.iter_content(65_536):
        content += piece
        if len(content) > _MOST_BYTES:
            raise AggregatorError(f"The back end sent over {_MOST_BYTES // 10**6} MB at once.")
    return bytes(content)


def _envelope(host: str | None, content: bytes) -> Envelope:
    with suppress(ValueError):
        return Envelope.model_validate(decode(content))
    with suppress(ValueError):
        return Envelope.model_validate(salvage_sessions(content))
    raise AggregatorError(f"{host} did not answer in OCPI. Check its URL.")


def _following(url: str, answer: requests.Response) -> SplitResult | None:
    with suppress(KeyError, ValueError):
        return urlsplit(urljoin(url, answer.links["next"]["url"]))
    return None


def _check_status(host: str | None, status: int, routing: Mapping[str, str]) -> None:
    if status == UNAUTHORIZED and routing:
        # The token has opened the versions endpoint, or we would not know this one.
        ours, theirs = (
            "*".join(value for name, value in routing.items() if f"-{side}-" in name)
            for side in ("from", "to")
        )
        raise StatusError(
            f"{host} refused a request from {ours} to {theirs or 'a party that it has not named'}. "
            "Check that it knows us by ocpi.country_code and ocpi.party_id, and run "
            "`aggregator ocpi register` if ocpi.token is a token to register with.",
            status,
        )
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
    plain = " ".join(text.encode(errors="replace").decode().split())
    return printable(redact(plain)[:_QUOTED_CHARACTERS]).rstrip(".")
