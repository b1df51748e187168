"""The tokens and addresses that we share with the back end, and how they are exchanged."""

import hashlib
import hmac
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

import requests
from sqlmodel import Session

from aggregator.errors import AggregatorError, InputError, TryLaterError
from db.tables.steering import OcpiLink
from jobs.common.redaction import conceal
from jobs.dispatch.channels.ocpi.client import UNAUTHORIZED, VERSION, Credentials, Peer, parse
from jobs.exports.outbound import StatusError, UnreachableError
from jobs.installation import Installation
from jobs.settings import Settings


def read_link(session: Session, settings: Settings) -> OcpiLink:
    key = _digest(_versions_url(settings))
    return session.get(OcpiLink, key) or OcpiLink(back_end=key)


def update_link(installation: Installation, **values: object) -> None:
    with installation.database.writing() as session:
        session.add(read_link(session, installation.settings).sqlmodel_update(values))


def is_stale(session: Session, settings: Settings, now: datetime) -> bool:
    pulled_at = read_link(session, settings).pulled_at
    return pulled_at is None or now - pulled_at > timedelta(minutes=settings.ocpi.stale_minutes)


@contextmanager
def connect(installation: Installation) -> Iterator[Peer]:
    """The back end, with the token from registration or else the configured one."""
    settings, link = installation.settings, _stored(installation)
    with requests.Session() as http, _outages_pass():
        peer = Peer(settings, link.token or _given_token(settings), http)
        if link.sessions_url and (link.profiles_url or not settings.ocpi.steers):
            peer.urls = {"sessions": link.sessions_url, "chargingprofiles": link.profiles_url or ""}
        else:
            peer.discover(_versions_url(settings))
            profiles_url = peer.urls.get("chargingprofiles")
            update_link(
                installation, sessions_url=peer.url_of("sessions"), profiles_url=profiles_url
            )
        yield peer


def register(installation: Installation) -> list[str]:
    """Exchange tokens, or renew them, and name the back end's modules. The receiver must be up."""
    link = _stored(installation)
    if link.token:
        try:
            return _exchange(installation, "PUT", link.token)
        except StatusError as error:
            if error.status != UNAUTHORIZED:  # Otherwise it has forgotten us, so begin again.
                raise
    return _exchange(installation, "POST", _given_token(installation.settings))


def accept_credentials(installation: Installation, theirs: Credentials) -> str:
    """Take over the token that the back end has renewed, and give ours in return."""
    settings = installation.settings
    if urlsplit(theirs.url)[:2] != urlsplit(_versions_url(settings))[:2]:
        raise AggregatorError("The URL is not on the host that is configured.")
    with requests.Session() as http:
        Peer(settings, theirs.token, http).discover(theirs.url)
    ours = _new_token()
    update_link(installation, token=theirs.token, admitted=_digest(ours), sessions_url=None)
    return ours


def is_admitted(installation: Installation, token: str) -> bool:
    """Whether the back end may call us with this token."""
    link, given = _stored(installation), installation.settings.ocpi.receiver_token
    admitted = link.admitted.split()
    if given and not link.token:
        admitted.append(_digest(given.get_secret_value()))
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


def _exchange(installation: Installation, method: str, token: str) -> list[str]:
    settings, ours = installation.settings, _new_token()
    admitted = _stored(installation).admitted
    with requests.Session() as http:
        peer = Peer(settings, token, http)
        peer.discover(_versions_url(settings))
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
    update_link(installation, token=theirs.token, admitted=_digest(ours), sessions_url=None)
    return sorted(peer.urls)


@contextmanager
def _outages_pass() -> Iterator[None]:
    try:
        yield
    except (UnreachableError, StatusError) as error:
        if isinstance(error, StatusError) and error.status < 500:
            raise
        raise TryLaterError(str(error)) from None


def _stored(installation: Installation) -> OcpiLink:
    with installation.database.reading() as session:
        return read_link(session, installation.settings)


def _versions_url(settings: Settings) -> str:
    if settings.ocpi.versions_url is None:
        raise InputError("There is no OCPI link. Set ocpi.versions_url and ocpi.token.")
    return settings.ocpi.versions_url.get_secret_value()


def _given_token(settings: Settings) -> str:
    if settings.ocpi.token is None:
        raise InputError("Set ocpi.token to the token that the back end gave you.")
    return settings.ocpi.token.get_secret_value()


def _new_token() -> str:
    conceal(token := secrets.token_urlsafe(32))
    return token


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
