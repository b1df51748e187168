"""ENTSO-E's API on loopback: generated documents, and the failures that the real one has.

with EntsoeServer() as server:
    installation_on(database, entsoe=server.settings)
    server.published_until = date(2025, 1, 15)   # Later days get "No matching data".
    server.failure = "maintenance"               # Until it is set to None again.
    server.script = ["dropped", "rate_limit"]    # One request each, and then as before.
"""

import io
import math
import threading
import zipfile
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from aggregator.calendar import FIRST_QUARTER_HOUR_DAY, DeliveryDay, days_between, market_day

TOKEN = "11111111-2222-3333-4444-555555555555"
NL = "10YNL----------L"
DE_LU = "10Y1001A1001A82H"
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"


def price_at(moment):
    """The generated day-ahead price of the interval that starts then."""
    hours = moment.timestamp() / 3600
    return round(80 + 40 * math.sin(2 * math.pi * (hours - 12) / 24) + 9 * math.sin(hours / 31), 2)


def period(start, minutes, prices, *, length=None, category=None):
    """A Period of `length` intervals. A price of None leaves its position out."""
    end = start + timedelta(minutes=minutes * (length or len(prices)))
    amount = "price.amount" if category is None else "imbalance_Price.amount"
    tail = f"<imbalance_Price.category>{category}</imbalance_Price.category>" if category else ""
    points = "".join(
        f"<Point><position>{position}</position><{amount}>{price}</{amount}>{tail}</Point>\n"
        for position, price in enumerate(prices, 1)
        if price is not None
    )
    return (
        f"<Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{points}</Period>"
    )


def time_series(*periods, eic=NL, curve="A03", contract="A01", sequence=None, currency="EUR"):
    fields = {
        "in_Domain.mRID": eic,
        "out_Domain.mRID": eic,
        "contract_MarketAgreement.type": contract,
        "currency_Unit.name": currency,
        "price_Measure_Unit.name": "MWH",
        SEQUENCE: sequence,
        "curveType": curve,
    }
    head = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items() if value)
    return f"<TimeSeries>{head}{''.join(periods)}</TimeSeries>"


def day_series(day, prices=price_at, **fields):
    delivery = DeliveryDay(day, 15 if day >= FIRST_QUARTER_HOUR_DAY else 60)
    curve = period(delivery.start, delivery.minutes, [prices(start) for start in delivery.starts])
    return time_series(curve, **fields)


def _document(root, namespace, body):
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n'
        f'<{root} xmlns="urn:iec62325.351:tc57wg16:{namespace}">{body}</{root}>'
    ).encode()


def publication(*series):
    body = "<type>A44</type>" + "".join(series)
    return _document("Publication_MarketDocument", "451-3:publicationdocument:7:3", body)


def balancing(*periods, area=NL, status=None, currency="EUR"):
    series = "".join(time_series(p, eic=None, contract=None, currency=currency) for p in periods)
    stated = f"<docStatus><value>{status}</value></docStatus>" if status else ""
    body = f"<type>A85</type>{stated}<area_Domain.mRID>{area}</area_Domain.mRID>{series}"
    return _document("Balancing_MarketDocument", "451-6:balancingdocument:4:4", body)


def acknowledgement(text):
    body = f"<Reason><code>999</code><text>{text}</text></Reason>"
    return _document("Acknowledgement_MarketDocument", "451-1:acknowledgementdocument:7:0", body)


def zipped(*contents, suffix="xml"):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents, 1):
            archive.writestr(f"{number:03}.{suffix}", content)
    return packed.getvalue()


NO_DATA = (200, acknowledgement("No matching data found for Data item ENERGY_PRICES."))
# Besides these, "hang" never answers, "trickle" never finishes and "dropped" closes the connection.
FAILURES = {
    "no_data": NO_DATA,
    "maintenance": (503, b"<!DOCTYPE html><html><body>Back soon</body></html>"),
    "not_found": (404, b"default backend - 404"),
    "rate_limit": (429, b"Too many requests"),
    "bad_token": (401, acknowledgement("Authentication failed.")),
    "bad_request": (400, acknowledgement("The amount of requested data exceeds allowed limit.")),
    "web_page": (200, b"<html><body>Sign in</body></html>"),
    "cut_short": (200, publication(day_series(date(2025, 1, 1)))[:700]),
}


class EntsoeServer:
    """A failure is a name, or an answer as (status, body) or (status, body, headers)."""

    def __init__(self):
        self.prices = price_at
        self.published_until = date.max
        self.imbalance_spread = None  # When set, A85 is the day-ahead price minus and plus this.
        self.imbalance_areas = None  # When set, only these answer.
        self.imbalance_fields = {}  # Such as the status and the currency.
        self.early_prices = None  # When set, the price of EXAA's auction at a moment.
        self.early_until = date.max
        self.copies = 1  # How often each day's TimeSeries is repeated.
        self.failure = None
        self.script = []
        self.requests = []
        self.closing = threading.Event()
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.entsoe = self
        self.url = f"http://127.0.0.1:{self._http.server_port}/api"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._http.shutdown()
        self._http.server_close()

    @property
    def settings(self):
        return {"url": self.url, "token": TOKEN, "backoff_seconds": 0}

    @property
    def environment(self):
        return {f"AGGREGATOR_ENTSOE__{key.upper()}": str(v) for key, v in self.settings.items()}

    def asked_for(self, document_type):
        return [query for query in self.requests if query["documentType"] == document_type]

    def answer(self, query, token):
        self.requests.append(query)
        if failure := self.script.pop(0) if self.script else self.failure:
            return FAILURES.get(failure, failure) if isinstance(failure, str) else failure
        if token != TOKEN:
            return FAILURES["bad_token"]
        since, until = (
            datetime.strptime(query[name], "%Y%m%d%H%M").replace(tzinfo=UTC)
            for name in ("periodStart", "periodEnd")
        )
        if query["documentType"] == "A85":
            return self._imbalance(query["controlArea_Domain"], since, until)
        if SEQUENCE in query:
            return self._early(query["in_Domain"], since, until)
        last = min(market_day(until - timedelta(minutes=1)), self.published_until)
        days = days_between(market_day(since), last)
        series = [day_series(day, self.prices, eic=query["in_Domain"]) for day in days]
        offset = int(query.get("offset", 0))
        page = [one for one in series for _ in range(self.copies)][offset : offset + 100]
        return (200, publication(*page)) if page else NO_DATA

    def _early(self, eic, since, until):
        last = min(market_day(until - timedelta(minutes=1)), self.early_until)
        days = days_between(market_day(since), last) if self.early_prices else []
        series = [day_series(day, self.early_prices, eic=eic, sequence=2) for day in days]
        return (200, publication(*series)) if series else NO_DATA

    def _imbalance(self, area, since, until):
        if self.imbalance_spread is None or area not in (self.imbalance_areas or [area]):
            return NO_DATA
        quarter = timedelta(minutes=15)
        prices = [self.prices(since + n * quarter) for n in range((until - since) // quarter)]
        periods = [
            period(since, 15, [round(p + spread, 2) for p in prices], category=category)
            for category, spread in (
                ("A04", -self.imbalance_spread),
                ("A05", self.imbalance_spread),
            )
        ]
        return 200, zipped(balancing(*periods, area=area, **self.imbalance_fields))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        entsoe = self.server.entsoe
        query = dict(parse_qsl(urlsplit(self.path).query))
        answer = entsoe.answer(query, self.headers.get("SECURITY_TOKEN"))
        try:
            if answer == "hang":
                entsoe.closing.wait()
            elif answer == "trickle":
                self._send(200, b"", {"Content-Length": "1000000"})
                while not entsoe.closing.wait(0.05):
                    self.wfile.write(b" ")
            elif answer != "dropped":
                self._send(*answer)
        except ConnectionError:
            pass  # The client has given up, which is what some tests are about.

    def _send(self, status, body, headers=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
