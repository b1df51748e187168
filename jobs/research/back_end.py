"""An OCPI 2.2.1 back end with simulated cars, to try steering on."""

import secrets
import threading
from base64 import b64encode
from collections.abc import Callable
from datetime import datetime
from typing import Any
from urllib.parse import urlencode
from uuid import uuid4

import requests
from flask import Flask, Response, jsonify, request

from jobs.exports.writing import iso_time
from jobs.research.simulated_cars import COUNTRY, PARTY, Car

_SECONDS = 10
_MODULES = {"credentials": "SENDER", "sessions": "SENDER", "chargingprofiles": "RECEIVER"}


class BackEnd:
    """It answers a profile at once, and keeps the charger's result until `post_results`."""

    page_size = 100
    result_seconds = 30

    def __init__(self, cars: list[Car], clock: Callable[[], datetime], url: str) -> None:
        self.cars, self.clock, self.url = cars, clock, url
        self.token = secrets.token_urlsafe(24)
        self.their_token: str | None = None
        self.results: list[tuple[str, str]] = []
        self.received: list[Car] = []
        self.lock = threading.RLock()
        self.app = Flask(__name__, static_folder=None)
        self.app.before_request(self._check_token)
        self.app.get("/versions")(self._versions)
        self.app.get("/versions/2.2.1")(self._details)
        self.app.route("/credentials", methods=["GET", "POST", "PUT"])(self._credentials)
        self.app.get("/sessions")(self._sessions)
        self.app.put("/chargingprofiles/<session_id>")(self._profile)

    def advance(self) -> float:
        """Let the cars charge until now, and give that time."""
        with self.lock:
            now = self.clock().timestamp()
            for car in self.cars:
                if car.plug_in <= now and car.simulated_until < car.plug_out:
                    car.advance(now)
        return now

    def post_results(self) -> None:
        while self.results and self.their_token:
            url, result = self.results.pop(0)
            self.call("POST", url, self.their_token, {"result": result})

    def call(self, method: str, url: str, token: str, body: object = None) -> requests.Response:
        ids = {"X-Request-ID": str(uuid4()), "X-Correlation-ID": str(uuid4())}
        headers = {"Authorization": _authorization(token), **ids}
        if "/chargingprofiles/" in url or "/sessions/" in url:
            headers |= {"OCPI-from-country-code": COUNTRY, "OCPI-from-party-id": PARTY}
        return requests.request(method, url, json=body, headers=headers, timeout=_SECONDS)

    def take_profile(self, car: Car, body: dict[str, Any]) -> Response:
        car.profile = body["charging_profile"]
        self.received.append(car)
        self.results.append((body["response_url"], "ACCEPTED"))
        return self.reply("ACCEPTED")

    def reply(self, result: str) -> Response:
        return self.answer({"result": result, "timeout": self.result_seconds})

    def answer(self, data: object = None, code: int = 1000, status: int = 200) -> Response:
        envelope = {"status_code": code, "timestamp": iso_time(self.clock())}
        response = jsonify(envelope if data is None else envelope | {"data": data})
        response.status_code = status
        for name in ("X-Request-ID", "X-Correlation-ID"):
            response.headers[name] = request.headers.get(name, "")
        return response

    def _check_token(self) -> Response | None:
        is_known = request.headers.get("Authorization") == _authorization(self.token)
        return None if is_known else self.answer(code=2000, status=401)

    def _versions(self) -> Response:
        return self.answer([{"version": "2.2.1", "url": f"{self.url}/versions/2.2.1"}])

    def _details(self) -> Response:
        endpoints = [
            {"identifier": name, "role": role, "url": f"{self.url}/{name}"}
            for name, role in _MODULES.items()
        ]
        return self.answer({"version": "2.2.1", "endpoints": endpoints})

    def credentials(self) -> dict[str, Any]:
        party = {"country_code": COUNTRY, "party_id": PARTY}
        role = party | {"role": "CPO", "business_details": {"name": "A simulation"}}
        return {"token": self.token, "url": f"{self.url}/versions", "roles": [role]}

    def _credentials(self) -> Response:
        if request.method != "GET":
            theirs = request.get_json()
            try:
                versions = self.call("GET", theirs["url"], theirs["token"]).json()["data"]
                self.call("GET", versions[0]["url"], theirs["token"]).raise_for_status()
            except (requests.RequestException, KeyError):
                return self.answer(code=3001)
            self.token, self.their_token = secrets.token_urlsafe(24), theirs["token"]
        return self.answer(self.credentials())

    def _sessions(self) -> Response:
        date_from, offset = request.args["date_from"], request.args.get("offset", 0, int)
        since, end = datetime.fromisoformat(date_from).timestamp(), offset + self.page_size
        with self.lock:
            now = self.advance()
            cars = [car for car in self.cars if car.plug_in <= now and car.updated_at(now) >= since]
            response = self.answer([car.as_session(now) for car in cars[offset:end]])
        response.headers.update({"X-Total-Count": str(len(cars)), "X-Limit": str(self.page_size)})
        if end < len(cars):
            query = urlencode({"date_from": date_from, "offset": end})
            response.headers["Link"] = f'<{self.url}/sessions?{query}>; rel="next"'
        return response

    def _profile(self, session_id: str) -> Response:
        with self.lock:
            now = self.advance()
            for car in self.cars:
                if car.session_id == session_id and car.plug_in <= now < car.plug_out:
                    return self.take_profile(car, request.get_json())
        return self.reply("UNKNOWN_SESSION")


def _authorization(token: str) -> str:
    return f"Token {b64encode(token.encode()).decode()}"
