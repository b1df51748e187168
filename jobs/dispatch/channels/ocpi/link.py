"""The tokens and addresses that we share with the back end, and how they are exchanged."""

import hashlib
import hmac
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

from pydantic import SecretStr
from sqlmodel import Session

from aggregator.errors import AggregatorError, InputError, TryLaterError
from db.tables.steering import OcpiLink
from jobs.common.bounded_http import bounded_session
from jobs.common.redaction import conceal
from jobs.dispatch.channels.ocpi.client import UNAUTHORIZED, VERSION, Credentials, Peer, parse
from jobs.exports.outbound import StatusError, UnreachableError
from jobs.installation import Installation
from jobs.settings import Settings

AT_ONCE = 16
_NO_TOKEN = (
    "Set ocpi.token to the token that the back end gave you, or have it register with "
    "ocpi.receiver_token."
)
_ENDED = (
    "The back end has ended the OCPI link. Ask its operator for a new ocpi.token, and run "
    "`aggregator ocpi register`."
)


def read_link(session: Session, settings: Settings) -> OcpiLink:
    key = _digest(_versions_url(settings))
    return session.get(OcpiLink, key) or OcpiLink(back_end=key)


def update_link(installation: Installation, **values: object) -> None:
    with installation.database.writing() as session:
        session.add(read_link(session, installation.settings).sqlmodel_update(values))


def stored_link(installation: Installation) -> OcpiLink:
    with installation.database.reading() as session:
        return read_link(session, installation.settings)


def is_stale(session: Session, settings: Settings, now: datetime) -> bool:
    link = read_link(session, settings)
    heard_at = max(filter(None, [link.pulled_at, link.pushed_at]), default=None)
    return heard_at is None or now - heard_at > timedelta(minutes=settings.ocpi.stale_minutes)


def is_connected(installation: Installation) -> bool:
    """Whether we have a token to call the back end with, registered or given by hand."""
    return _their_token(installation.settings, stored_link(installation)) is not None


@contextmanager
def connect(installation: Installation, module: str = "sessions") -> Iterator[Peer]:
    """The back end, with the URL of that module known."""
    settings, link = installation.settings, stored_link(installation)
    if (token := _their_token(settings, link)) is None:
        raise InputError(_ENDED if link.revoked else _NO_TOKEN)
    with bounded_session(AT_ONCE) as http, _outages_pass():
        urls = {"sessions": link.sessions_url, "chargingprofiles": link.profiles_url}
        peer = Peer(settings, token, http, {name: url for name, url in urls.items() if url})
        if module not in peer.urls:
            peer.discover(link.versions_url or _versions_url(settings))
            parties = link.parties or peer.ask_for_parties()
            update_link(installation, **_endpoints(peer), parties=parties)
        peer.url_of(module)
        yield peer


def register(installation: Installation) -> list[str]:
    """Exchange tokens, or renew them, and name the back end's modules. The receiver must be up."""
    settings, link = installation.settings, stored_link(installation)
    if link.token:
        try:
            return _exchange(installation, "PUT", link.token, link.versions_url)
        except StatusError as error:
            if error.status != UNAUTHORIZED:  # Otherwise it has forgotten us, so begin again.
                raise
    if settings.ocpi.token is None:
        raise InputError(_NO_TOKEN)
    return _exchange(installation, "POST", settings.ocpi.token.get_secret_value())


def accept_credentials(installation: Installation, theirs: Credentials) -> str:
    """Take the token with which the back end registers or renews, and give ours in return."""
    settings = installation.settings
    if not _is_on_the_host(theirs.url, settings):
        raise AggregatorError("The URL is not on the host that is configured.")
    with bounded_session() as http:
        peer = Peer(settings, theirs.token, http)
        peer.discover(theirs.url)
    peer.url_of("sessions")
    _keep_registration(installation, peer, theirs, ours := _new_token(), theirs.url)
    return ours


def end_link(installation: Installation) -> None:
    """Stop calling and being called, until one side registers or other tokens are configured."""
    given = installation.settings.ocpi.token, installation.settings.ocpi.receiver_token
    revoked = " ".join(_digest(token.get_secret_value()) for token in given if token)
    update_link(installation, token=None, admitted="", revoked=revoked, error=_ENDED)


def is_admitted(installation: Installation, token: str) -> bool:
    """Whether the back end may call us with this token."""
    link = stored_link(installation)
    admitted = link.admitted.split()
    if not link.token and (
        given := _unless_revoked(installation.settings.ocpi.receiver_token, link)
    ):
        admitted.append(_digest(given))
    return any(hmac.compare_digest(_digest(token), each) for each in admitted)


def our_credentials(settings: Settings, token: str) -> dict[str, Any]:
    role = {
        "role": "SCSP",
        "business_details": {"name": "ev-aggregator"},
        "country_code": settings.ocpi.country_code,
        "party_id": settings.ocpi.party_id,
    }
    return {"token": token, "url": our_url(settings, "versions"), "roles": [role]}


def our_url(settings: Settings, *path: str) -> str:
    host, port = settings.chargers.listen, settings.chargers.port
    own = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    return "/".join([str(settings.ocpi.public_url or own).rstrip("/"), "ocpi", *path])


def response_url(settings: Settings, profile_id: int) -> str:
    return our_url(settings, VERSION, "chargingprofiles", "result", str(profile_id))


def _exchange(
    installation: Installation, method: str, token: str, url: str | None = None
) -> list[str]:
    settings, ours = installation.settings, _new_token()
    admitted = stored_link(installation).admitted
    with bounded_session() as http:
        peer = Peer(settings, token, http)
        peer.discover(url or _versions_url(settings))
        peer.url_of("sessions")  # A token to register with works once, so fail before it is spent.
        # It calls us with the new token before it answers.
        update_link(installation, admitted=f"{admitted} {_digest(ours)}")
        try:
            body = our_credentials(settings, ours)
            answer, _ = peer.call(method, peer.url_of("credentials"), body)
            theirs = parse(Credentials, answer.data, "its credentials")
        except AggregatorError as error:
            update_link(installation, admitted=admitted)
            if not isinstance(error, StatusError):
                hint = f"Check that it can reach {our_url(settings, 'versions')} (ocpi.public_url)."
                raise AggregatorError(f"{error} {hint}") from None
            raise
    _keep_registration(installation, peer, theirs, ours, url)
    return sorted(peer.urls)


def _keep_registration(
    installation: Installation, peer: Peer, theirs: Credentials, ours: str, versions_url: str | None
) -> None:
    tokens = {"token": theirs.token, "admitted": _digest(ours)}
    # With the new token it may offer other endpoints, so the next pull looks them up.
    urls = _endpoints(peer) | {"sessions_url": None, "versions_url": versions_url}
    update_link(installation, **tokens, **urls, parties=theirs.parties, error=None)


def _endpoints(peer: Peer) -> dict[str, str | None]:
    urls = peer.urls
    return {"sessions_url": urls.get("sessions"), "profiles_url": urls.get("chargingprofiles")}


def _is_on_the_host(url: str, settings: Settings) -> bool:
    with suppress(ValueError):
        return urlsplit(url)[:2] == urlsplit(_versions_url(settings))[:2]
    return False


@contextmanager
def _outages_pass() -> Iterator[None]:
    try:
        yield
    except (UnreachableError, StatusError) as error:
        if isinstance(error, StatusError) and error.status < 500:
            raise
        raise TryLaterError(str(error)) from None


def _versions_url(settings: Settings) -> str:
    if settings.ocpi.versions_url is None:
        raise InputError("There is no OCPI link. Set ocpi.versions_url and ocpi.token.")
    return settings.ocpi.versions_url.get_secret_value()


def _their_token(settings: Settings, link: OcpiLink) -> str | None:
    return link.token or _unless_revoked(settings.ocpi.token, link)


def _unless_revoked(given: SecretStr | None, link: OcpiLink) -> str | None:
    token = given.get_secret_value() if given else None
    return token if token and _digest(token) not in link.revoked.split() else None


def _new_token() -> str:
    conceal(token := secrets.token_urlsafe(32))
    return token


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
