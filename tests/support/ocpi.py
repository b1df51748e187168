"""The simulated back end with faults to order, and the official schemas to judge every message."""

import re
import socket
import socketserver
import threading
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from pathlib import Path
from urllib.parse import urljoin, urlsplit

import yaml
from flask import request
from jsonschema import Draft202012Validator
from referencing import Registry
from referencing.jsonschema import DRAFT202012

from aggregator.calendar import to_seconds
from aggregator.dispatch.profiles import Profile
from db.fleet.sites import store_sites
from db.tables.fleet import ChargingSession
from jobs.dispatch.channels.ocpi.channel import OcpiChannel
from jobs.dispatch.channels.ocpi.feed import pull_sessions
from jobs.dispatch.channels.ocpi.link import our_url, register
from jobs.dispatch.channels.protocol import Order
from jobs.exports.writing import iso_time
from jobs.research.back_end import BackEnd
from jobs.research.simulated_cars import Car
from jobs.web.receiver import Server, listen
from tests.support.installations import installation_on
from tests.support.operations import QUICK, Clock, at, rows
from tests.support.shared import SHARED

EVENING = at("18:00")
SCHEMAS = SHARED / "data/formats/openapi-ocpi-2.2.1"
_OPERATIONS = {
    r"/versions$": ("versions/interface", "/versions"),
    r"/2\.2\.1$": ("versions/interface", "/versions/2.2.1"),
    r"/credentials$": ("credentials/interface", "/credentials"),
    r"/2\.2\.1/sessions/": (
        "sessions/receiver-interface",
        "/sessions/{country_code}/{party_id}/{session_id}",
    ),
    r"/sessions$": ("sessions/sender-interface", "/sessions"),
    r"/result/\d+$": ("chargingprofiles/sender-interface", "/chargingprofiles/result/{uid}"),
    r"^/chargingprofiles/": (
        "chargingprofiles/receiver-interface",
        "/chargingprofiles/{session_id}",
    ),
    r"/chargingprofiles/": ("chargingprofiles/sender-interface", "/chargingprofiles/{session_id}"),
}


class TroubledBackEnd(BackEnd):
    """`faults` maps a session's id to an answer, to "charger rejects", or to an OCPI status.

    `spoil` may change each page of sessions as it leaves, or give another answer in its place.
    """

    page_size = 3

    def __init__(self, cars, clock, url):
        super().__init__(cars, clock, url)
        self.faults, self.is_down, self.puts, self.exchanges = {}, False, [], []
        self.app.before_request(
            lambda: self.answer(code=3000, status=503) if self.is_down else None
        )
        self.spoil = lambda page: None
        self.app.after_request(
            lambda answer: (request.path == "/sessions" and self.spoil(answer)) or answer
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


@contextmanager
def connected(database, cars=(), sites=None, *, ocpi=(), chargers=(), registered=True):
    """An installation, its receiver and a back end, at six in the evening."""
    clock = Clock(EVENING)
    with serving(list(cars), clock) as back_end:
        ocpi, chargers = link_to(back_end) | dict(ocpi), {"port": free_port(), **dict(chargers)}
        installation = installation_on(database, **QUICK, ocpi=ocpi, chargers=chargers)
        with database.writing() as session:
            store_sites(session, sites or {})
        with closing(listen(installation, clock)):
            if registered:
                register(installation)
            yield Ends(installation, back_end, clock)


@dataclass
class Ends:
    """Both ends of a link, worked by hand. Times are minutes after six."""

    installation: object
    back_end: TroubledBackEnd
    clock: Clock

    @property
    def channel(self):
        return OcpiChannel(self.installation.settings)

    def go(self, minutes):
        self.clock.now = minute(minutes)
        self.back_end.advance()

    def pull(self, minutes=None):
        if minutes is not None:
            self.go(minutes)
        return pull_sessions(self.installation, self.clock())

    def call(self, method, path, body=None, token=None):
        """A request from the back end to us."""
        url = our_url(self.installation.settings, "2.2.1", path)
        return self.back_end.call(method, url, token or self.back_end.their_token, body)

    def log(self):
        return sorted(rows(self.installation, ChargingSession), key=lambda row: row.id)

    def chargers(self):
        with self.installation.database.reading() as session:
            known = self.channel.chargers(session, self.clock())
        return {known[row.id].session_id: known[row.id] for row in self.log() if row.id in known}

    def send(self, limit_kw, phases=3):
        """That limit for every open session."""
        profile, chargers = Profile([to_seconds(self.clock())], [limit_kw]), self.chargers()
        by_record = {row.record_id: row for row in self.log()}
        orders = [
            Order(row.vehicle_id, row.plug_in, row.site, charger, profile, phases)
            for charger in chargers.values()
            for row in [by_record[charger.address.record_id]]
        ]
        return self.channel.send(self.installation, self.clock(), orders)


def minute(number):
    return EVENING + timedelta(minutes=number)


def stamp(minutes):
    return iso_time(minute(minutes))


def van(name, arrives=-60, leaves=720, need_kwh=30.0, *, card=None, site="YARD"):
    times = minute(arrives).timestamp(), minute(leaves).timestamp()
    return Car(name, card or name, site, *times, need_kwh, 11.0, 3, evse=f"EVSE-{name}")


def restate(car, **fields):
    """From now on the back end states these fields of its session so."""
    car.as_session = lambda now: Car.as_session(car, now) | fields
    return car


@contextmanager
def trickling(head, delay=0.05):
    """A server that sends `head` and then a space at a time, for ever. Gives its URL."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                self.request.recv(65_536)
                self.request.sendall(head)
                while True:
                    time.sleep(delay)
                    self.request.sendall(b" ")

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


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
