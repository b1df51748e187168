"""What the back end may ask of us: versions, credentials, sessions, and news of profiles."""

import logging
from base64 import b64decode
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal

from flask import Blueprint, Response, abort, g, jsonify, request
from pydantic import BaseModel, ValidationError
from werkzeug.exceptions import HTTPException

from aggregator.errors import AggregatorError, InputError
from db.steering.dispatches import record_result
from db.tables.steering import Answer
from jobs.common.failures import describe
from jobs.dispatch.channels.ocpi import link, pushes
from jobs.dispatch.channels.ocpi.active_profiles import ActiveProfile, take_active_profile
from jobs.dispatch.channels.ocpi.client import (
    SUCCESS,
    VERSION,
    Credentials,
    MismatchError,
    routing_headers,
)
from jobs.dispatch.channels.ocpi.decoding import decode
from jobs.dispatch.channels.ocpi.records import address_of
from jobs.exports.writing import iso_time
from jobs.installation import Installation

logger = logging.getLogger(__name__)

_CLIENT_ERROR, _INVALID, _SERVER_ERROR, _CANNOT_USE_YOUR_API = 2000, 2001, 3000, 3001
LARGEST_ID = 2**31 - 1
# A session has a charging period for every few minutes.
MOST_SESSION_BYTES = 1_000_000
_OUR_ROLES = {"credentials": "SENDER", "chargingprofiles": "SENDER", "sessions": "RECEIVER"}
_ROUTED = (f"/ocpi/{VERSION}/sessions/", f"/ocpi/{VERSION}/chargingprofiles/")


class _Result(BaseModel):
    result: Literal["ACCEPTED", "REJECTED", "UNKNOWN"]


def ocpi_endpoints(installation: Installation, clock: Callable[[], datetime]) -> Blueprint:
    ocpi, views = Blueprint("ocpi", __name__, url_prefix="/ocpi"), _Views(installation, clock)
    ocpi.before_app_request(views.check_request)
    ocpi.errorhandler(Exception)(views.refuse)
    for methods, path, view in (
        ("GET", "versions", views.versions),
        ("GET", VERSION, views.details),
        ("GET POST PUT DELETE", f"{VERSION}/credentials", views.credentials),
        ("GET PUT PATCH", f"{VERSION}/sessions/<country>/<party>/<path:name>", views.session),
        ("POST", f"{VERSION}/chargingprofiles/result/<int(max={LARGEST_ID}):number>", views.result),
        ("PUT", f"{VERSION}/chargingprofiles/<path:name>", views.active_profile),
    ):
        ocpi.route(f"/{path}", methods=methods.split())(view)
    return ocpi


class _Views:
    def __init__(self, installation: Installation, clock: Callable[[], datetime]) -> None:
        self._installation, self._settings, self._clock = installation, installation.settings, clock

    def check_request(self) -> Response | None:
        if not request.path.startswith("/ocpi/"):
            return None
        spellings = _spellings(request.headers.get("Authorization", ""))
        g.token = next((t for t in spellings if link.is_admitted(self._installation, t)), None)
        if g.token is None:
            return self._answer(None, _CLIENT_ERROR, "The token is missing or unknown.", 401)
        if request.path.startswith(_ROUTED) and not link.is_connected(self._installation):
            return self._answer(None, _CLIENT_ERROR, "This token is only to register with.", 401)
        return self.refuse(request.routing_exception) if request.routing_exception else None

    def refuse(self, error: Exception) -> Response:
        """Valid JSON for a resource that exists gets no HTTP error, whatever is wrong with it."""
        match error:
            case HTTPException():
                return self._answer(None, _CLIENT_ERROR, error.description, error.code or 400)
            case ValidationError():
                name = ".".join(map(str, error.errors()[0]["loc"]))
                return self._answer(None, _INVALID, f"Its {name} is not as OCPI 2.2.1 has it.")
            case InputError():
                return self._answer(None, _INVALID, str(error))
        logger.error("An OCPI request could not be served. %s", describe(error))
        return self._answer(None, _SERVER_ERROR, "It could not be stored. Send it again.")

    def versions(self) -> Response:
        return self._answer([{"version": VERSION, "url": link.our_url(self._settings, VERSION)}])

    def details(self) -> Response:
        endpoints = [
            {"identifier": name, "role": role, "url": link.our_url(self._settings, VERSION, name)}
            for name, role in _OUR_ROLES.items()
        ]
        return self._answer({"version": VERSION, "endpoints": endpoints})

    def credentials(self) -> Response:
        if request.method == "POST" and link.stored_link(self._installation).token:
            abort(405, "You are registered already.")
        if request.method in ("PUT", "DELETE") and not link.is_connected(self._installation):
            abort(405, "You are not registered.")
        if request.method == "DELETE":
            link.end_link(self._installation)
            return self._answer()
        if request.method in ("POST", "PUT"):
            theirs = Credentials.model_validate(_body())
            try:
                g.token = link.accept_credentials(self._installation, theirs)
            except AggregatorError as error:
                code = error.code if isinstance(error, MismatchError) else _CANNOT_USE_YOUR_API
                return self._answer(None, code, str(error))
        return self._answer(link.our_credentials(self._settings, g.token))

    def session(self, country: str, party: str, name: str) -> Response:
        request.max_content_length = MOST_SESSION_BYTES
        installation, address = self._installation, address_of(country, party, name)
        if request.method == "PUT":
            is_new = pushes.put_session(installation, self._clock(), address, _body())
            return self._answer(status=201 if is_new else 200)
        if request.method == "PATCH":
            if not pushes.patch_session(installation, self._clock(), address, _body()):
                abort(404, "No such session is known. PUT it whole.")
            return self._answer()
        with installation.database.reading() as session:
            document = pushes.stored_document(session, address)
        return self._answer(document or abort(404, "No such session is known."))

    def result(self, number: int) -> Response:
        is_taken = _Result.model_validate(_body()).result == "ACCEPTED"
        with self._installation.database.writing() as session:
            verdict = Answer.ACCEPTED if is_taken else Answer.REJECTED
            if not record_result(session, number, verdict, self._clock()):
                abort(404, "No such profile was sent.")
        return self._answer()

    def active_profile(self, name: str) -> Response:
        active, party = ActiveProfile.model_validate(_body()), "*".join(_sender())
        with self._installation.database.writing() as session:
            take_active_profile(
                session, self._settings.chargers, self._clock(), party, name, active
            )
        return self._answer()

    def _answer(
        self, data: object = None, code: int = SUCCESS, text: str | None = None, status: int = 200
    ) -> Response:
        envelope = {
            "status_code": code,
            "status_message": text or "Success",
            "timestamp": iso_time(self._clock()),
        }
        response = jsonify(envelope if data is None else envelope | {"data": data})
        response.status_code = status
        for name in ("X-Request-ID", "X-Correlation-ID"):
            if name in request.headers:
                response.headers[name] = request.headers[name]
        if request.path.startswith(_ROUTED):
            response.headers.update(routing_headers(self._settings, *_sender()))
        return response


def _body() -> dict[str, Any]:
    try:
        body = decode(request.get_data())
    except ValueError:
        abort(400, "The body is no JSON.")
    if not isinstance(body, dict):
        raise InputError("The body is no JSON object.")
    return body


def _sender() -> list[str]:
    return [request.headers.get(f"OCPI-from-{part}", "") for part in ("country-code", "party-id")]


def _spellings(header: str) -> list[str]:
    """The token in base64, as the standard has it, or as it is, as many peers send it."""
    scheme, _, token = header.strip().partition(" ")
    if scheme.lower() != "token":
        return []
    with suppress(ValueError):
        return [b64decode(token, validate=True).decode().strip(), token]
    return [token]
