"""What the back end may ask of us: versions, credentials, and the results of profiles."""

from base64 import b64decode
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Literal

from flask import Blueprint, Response, abort, g, jsonify, request
from pydantic import BaseModel, ValidationError
from werkzeug.exceptions import HTTPException

from aggregator.errors import AggregatorError
from db.steering.dispatches import record_result
from db.tables.steering import Answer
from jobs.dispatch.channels.ocpi import link
from jobs.dispatch.channels.ocpi.client import SUCCESS, VERSION, Credentials
from jobs.exports.writing import iso_time
from jobs.installation import Installation

_CLIENT_ERROR, _INVALID, _SERVER_ERROR, _CANNOT_USE_YOUR_API = 2000, 2001, 3000, 3001
LARGEST_ID = 2**31 - 1


class _Result(BaseModel):
    result: Literal["ACCEPTED", "REJECTED", "UNKNOWN"]


def ocpi_endpoints(installation: Installation, clock: Callable[[], datetime]) -> Blueprint:
    settings = installation.settings
    ocpi = Blueprint("ocpi", __name__, url_prefix="/ocpi")

    def answer(data: object = None, code: int = SUCCESS, text: str = "Success") -> Response:
        envelope = {"status_code": code, "status_message": text, "timestamp": iso_time(clock())}
        response = jsonify(envelope if data is None else envelope | {"data": data})
        for name in ("X-Request-ID", "X-Correlation-ID"):
            if name in request.headers:
                response.headers[name] = request.headers[name]
        return response

    @ocpi.before_request
    def check_token() -> None:
        spellings = _spellings(request.headers.get("Authorization", ""))
        g.token = next((each for each in spellings if link.is_admitted(installation, each)), None)
        if g.token is None:
            abort(401, "The token is missing or unknown.")

    @ocpi.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> tuple[Response, int]:
        status = error.code or 500
        code = _SERVER_ERROR if status >= 500 else _CLIENT_ERROR
        return answer(code=code, text=error.description or error.name), status

    @ocpi.errorhandler(ValidationError)
    def refuse_body(_: ValidationError) -> tuple[Response, int]:
        return answer(code=_INVALID, text="The body is not what OCPI 2.2.1 has here."), 400

    @ocpi.get("/versions")
    def versions() -> Response:
        return answer([{"version": VERSION, "url": link.our_url(settings, VERSION)}])

    @ocpi.get(f"/{VERSION}")
    def details() -> Response:
        endpoints = [
            {"identifier": name, "role": "SENDER", "url": link.our_url(settings, VERSION, name)}
            for name in ("credentials", "chargingprofiles")
        ]
        return answer({"version": VERSION, "endpoints": endpoints})

    @ocpi.route(f"/{VERSION}/credentials", methods=["GET", "POST", "PUT", "DELETE"])
    def credentials() -> Response:
        if request.method == "POST":
            abort(405, "You are registered already.")
        if request.method == "DELETE":
            link.update_link(installation, token=None, admitted="", sessions_url=None)
            return answer()
        if request.method == "PUT":
            theirs = Credentials.model_validate_json(request.get_data())
            try:
                g.token = link.accept_credentials(installation, theirs)
            except AggregatorError as error:
                return answer(code=_CANNOT_USE_YOUR_API, text=str(error))
        return answer(link.our_credentials(settings, g.token))

    @ocpi.post(f"/{VERSION}/chargingprofiles/result/<int(max={LARGEST_ID}):profile_id>")
    def result(profile_id: int) -> Response:
        is_taken = _Result.model_validate_json(request.get_data()).result == "ACCEPTED"
        with installation.database.writing() as session:
            verdict = Answer.ACCEPTED if is_taken else Answer.REJECTED
            if not record_result(session, profile_id, verdict, clock()):
                abort(404, "No such profile was sent.")
        return answer()

    @ocpi.put(f"/{VERSION}/chargingprofiles/<session_id>")
    def active_profile(session_id: str) -> Response:
        """What the charger makes of all its profiles. The meter tells us more, so it is let be."""
        return answer()

    return ocpi


def _spellings(header: str) -> list[str]:
    """The token in base64, as the standard has it, or as it is, as many peers send it."""
    scheme, _, token = header.strip().partition(" ")
    if scheme.lower() != "token":
        return []
    with suppress(ValueError):
        return [b64decode(token, validate=True).decode().strip(), token]
    return [token]
