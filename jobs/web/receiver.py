"""The HTTP server that hears from the back end, from drivers' apps and from meters."""

import hmac
import logging
import threading
from collections.abc import Callable
from datetime import datetime
from typing import Any, Literal

from flask import Blueprint, Flask, abort, request
from pydantic import AwareDatetime, BaseModel, ValidationError
from waitress import wasyncore
from waitress.server import create_server
from waitress.task import ThreadedTaskDispatcher
from werkzeug.exceptions import HTTPException

from aggregator.errors import AggregatorError, InputError
from db.steering.dispatches import record_result
from db.tables.steering import Answer
from jobs.dispatch.drivers import UnknownVehicleError, charge_now, report_battery
from jobs.dispatch.expectations import expect, expect_nothing
from jobs.dispatch.power_reports import UnknownSiteError, report_power
from jobs.inputs.vehicles import parse_end
from jobs.installation import Installation
from jobs.settings import Settings
from jobs.web.ocpi import LARGEST_ID, MOST_SESSION_BYTES, ocpi_endpoints

_MOST_BODY_BYTES, _MOST_HEADER_BYTES = 65_536, 16_384
_IDLE_SECONDS = 30
_THREADS = 4
_DONE = "", 204


class _Battery(BaseModel, strict=True):
    stored_kwh: float


class _Expectation(BaseModel, strict=True, extra="forbid", allow_inf_nan=False):
    end: str
    energy_kwh: float | None = None


class _Power(BaseModel, strict=True, extra="forbid", allow_inf_nan=False):
    power_kw: float
    time: AwareDatetime | None = None


class _Result(BaseModel):
    result: Literal["accepted", "rejected", "too_often", "not_supported", "unknown_session"]


class Server:
    """A Flask application served from threads of this process, until it is closed."""

    def __init__(self, app: Flask, host: str, port: int) -> None:
        logging.getLogger("waitress").setLevel(logging.ERROR)  # It warns of every short queue.
        self._sockets: dict[int, Any] = {}
        self._is_closing = threading.Event()
        self._workers = ThreadedTaskDispatcher()
        try:
            create_server(
                app,
                self._sockets,
                _dispatcher=self._workers,
                host=host,
                port=port,
                max_request_body_size=MOST_SESSION_BYTES,
                max_request_header_size=_MOST_HEADER_BYTES,
                channel_timeout=_IDLE_SECONDS,
            )
        except (OSError, ValueError) as error:
            wasyncore.close_all(self._sockets)
            reason = getattr(error, "strerror", None) or "there is no such address"
            raise AggregatorError(f"Cannot listen on {host}, port {port}: {reason}.") from error
        self._workers.set_thread_count(_THREADS)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._is_closing.set()
        self._thread.join()

    def _serve(self) -> None:
        while not self._is_closing.is_set():
            wasyncore.loop(timeout=0.1, use_poll=True, map=self._sockets, count=1)
        self._workers.shutdown(timeout=1)
        wasyncore.close_all(self._sockets)


def needs_receiver(settings: Settings) -> bool:
    return bool(settings.ocpi.versions_url or settings.chargers.receiver_token)


def listen(installation: Installation, clock: Callable[[], datetime]) -> Server:
    settings = installation.settings
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = _MOST_BODY_BYTES
    app.url_map.strict_slashes = False
    if settings.ocpi.versions_url:
        app.register_blueprint(ocpi_endpoints(installation, clock))
    if token := settings.chargers.receiver_token:
        app.register_blueprint(_own_endpoints(installation, clock, token.get_secret_value()))
    return Server(app, settings.chargers.listen, settings.chargers.port)


def _own_endpoints(
    installation: Installation, clock: Callable[[], datetime], token: str
) -> Blueprint:
    own = Blueprint("own", __name__)

    @own.before_request
    def check_token() -> None:
        offered = request.headers.get("Authorization", "").encode()
        if not hmac.compare_digest(offered, f"Bearer {token}".encode()):
            abort(401, "The token is missing or unknown.")

    @own.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> tuple[dict[str, str | None], int]:
        return {"error": error.description}, error.code or 500

    @own.errorhandler(InputError)
    @own.errorhandler(ValidationError)
    def refuse_input(error: InputError | ValidationError) -> tuple[dict[str, str], int]:
        if isinstance(error, ValidationError):
            fault = error.errors()[0]
            return {"error": ": ".join([*map(str, fault["loc"]), fault["msg"]])}, 400
        is_unknown = isinstance(error, UnknownVehicleError | UnknownSiteError)
        return {"error": str(error)}, 404 if is_unknown else 400

    @own.route("/vehicles/<path:vehicle_id>/charge-now", methods=["POST", "DELETE"])
    def ask_to_charge(vehicle_id: str) -> tuple[str, int]:
        charge_now(installation, clock(), vehicle_id, cancel=request.method == "DELETE")
        return _DONE

    @own.route("/vehicles/<path:vehicle_id>/expects", methods=["POST", "DELETE"])
    def expects(vehicle_id: str) -> tuple[str, int]:
        if request.method == "DELETE":
            expect_nothing(installation, clock(), vehicle_id)
        else:
            said, now = _Expectation.model_validate_json(request.get_data()), clock()
            end = parse_end(installation, "end", said.end, now)
            expect(installation, now, vehicle_id, end, said.energy_kwh)
        return _DONE

    @own.post("/vehicles/<path:vehicle_id>/battery")
    def battery(vehicle_id: str) -> tuple[str, int]:
        stored_kwh = _Battery.model_validate_json(request.get_data()).stored_kwh
        report_battery(installation, clock(), vehicle_id, stored_kwh)
        return _DONE

    @own.post("/power", defaults={"site": ""})
    @own.post("/sites/<path:site>/power")
    def power(site: str) -> tuple[str, int]:
        said = _Power.model_validate_json(request.get_data())
        report_power(installation, clock(), site, said.power_kw, said.time)
        return _DONE

    @own.post(f"/limits/<int(max={LARGEST_ID}):profile_id>/result")
    def result(profile_id: int) -> tuple[str, int]:
        verdict = Answer(_Result.model_validate_json(request.get_data()).result)
        with installation.database.writing() as session:
            if not record_result(session, profile_id, verdict, clock()):
                abort(404, "No such profile was sent.")
        return _DONE

    return own
