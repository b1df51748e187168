"""The simulated back end with faults to order, and the official schemas to judge every message."""

import re
import socket
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from urllib.parse import urljoin, urlsplit

import yaml
from flask import request
from jsonschema import Draft202012Validator
from referencing import Registry
from referencing.jsonschema import DRAFT202012

from jobs.research.back_end import BackEnd
from jobs.web.receiver import Server
from tests.support.shared import SHARED

SCHEMAS = SHARED / "data/formats/openapi-ocpi-2.2.1"
_OPERATIONS = {
    r"/versions$": ("versions/interface", "/versions"),
    r"/2\.2\.1$": ("versions/interface", "/versions/2.2.1"),
    r"/credentials$": ("credentials/interface", "/credentials"),
    r"/sessions$": ("sessions/sender-interface", "/sessions"),
    r"/result/\d+$": ("chargingprofiles/sender-interface", "/chargingprofiles/result/{uid}"),
    r"^/chargingprofiles/": (
        "chargingprofiles/receiver-interface",
        "/chargingprofiles/{session_id}",
    ),
    r"/chargingprofiles/": ("chargingprofiles/sender-interface", "/chargingprofiles/{session_id}"),
}


class TroubledBackEnd(BackEnd):
    """`faults` maps a session's id to an answer, to "charger rejects", or to an OCPI status."""

    page_size = 3

    def __init__(self, cars, clock, url):
        super().__init__(cars, clock, url)
        self.faults, self.is_down, self.puts, self.exchanges = {}, False, [], []
        self.app.before_request(
            lambda: self.answer(code=3000, status=503) if self.is_down else None
        )
        self.app.after_request(self._keep)

    def take_profile(self, car, body):
        self.puts.append(car.session_id)
        match self.faults.get(car.session_id):
            case None:
                return super().take_profile(car, body)
            case "charger rejects":
                self.results.append((body["response_url"], "REJECTED"))
                return self.reply("ACCEPTED")
            case int(code):
                return self.answer(code=code)
            case result:
                return self.reply(result)

    def call(self, method, url, token, body=None):
        answer = super().call(method, url, token, body)
        sent = method, url, dict(answer.request.headers), body
        self.exchanges.append((*sent, answer.status_code, answer.headers, answer.json()))
        return answer

    def _keep(self, answer):
        sent = request.method, request.url, request.headers, request.get_json(silent=True)
        self.exchanges.append((*sent, answer.status_code, answer.headers, answer.get_json()))
        return answer


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def serving(cars, clock):
    port = free_port()
    back_end = TroubledBackEnd(cars, clock, f"http://127.0.0.1:{port}")
    with closing(Server(back_end.app, "127.0.0.1", port)):
        yield back_end


def link_to(back_end):
    return {"versions_url": f"{back_end.url}/versions", "token": back_end.token}


def check_exchanges(exchanges):
    """Validate both ways, where the schemas lie beside the checkout."""
    assert exchanges
    for method, url, headers, body, status, answer_headers, answer in exchanges:
        for name in ("X-Request-ID", "X-Correlation-ID"):
            assert re.fullmatch(r"[0-9a-f-]{36}", headers[name])
            assert answer_headers[name] == headers[name]
        assert {"status_code", "timestamp"} <= answer.keys()
        if SCHEMAS.is_dir():
            path = urlsplit(url).path
            file, name = next(found for key, found in _OPERATIONS.items() if re.search(key, path))
            operation = file, "paths", name, method.lower()
            if body is not None:
                _validator(*operation, "requestBody").validate(body)
            if status in (200, 400, 401):
                _validator(*operation, "responses", str(status)).validate(answer)


@cache
def _validator(file, *keys):
    uri = (SCHEMAS / "modules" / f"{file}.yaml").as_uri()
    pointer = "/".join(key.replace("/", "~1") for key in keys)
    registry = Registry(retrieve=_document)
    found = registry.resolver().lookup(f"{uri}#/{pointer}")
    if "$ref" in found.contents:
        uri, pointer = urljoin(uri, found.contents["$ref"]).split("#/")
    schema = {"$ref": f"{uri}#/{pointer}/content/application~1json/schema"}
    if keys[-1] == "requestBody" and "result" in keys[1]:
        # The interface asks for exactly one of three shapes that are alike, which nothing can meet.
        schema = {"$ref": urljoin(uri, "schema.yaml#/components/schemas/ChargingProfileResult")}
    return Draft202012Validator(schema, registry=registry)


@cache
def _document(uri):
    return DRAFT202012.create_resource(yaml.safe_load(Path(urlsplit(uri).path).read_text()))
