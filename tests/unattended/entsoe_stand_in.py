"""A stand-in for the ENTSO-E Transparency Platform, on loopback. Its prices are synthetic."""

import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

TOKEN = "0000-made/up+token"
BRUSSELS = ZoneInfo("Europe/Brussels")
QUARTER = timedelta(minutes=15)


def price_at(when):
    """Cheap at night, by UTC."""
    return 20.0 if when.astimezone(UTC).hour < 6 else 120.0


def acknowledgement(text):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<Acknowledgement_MarketDocument xmlns='
        '"urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">'
        f"<Reason><code>999</code><text>{text}</text></Reason></Acknowledgement_MarketDocument>"
    )


def _series(zone, day, sequence):
    start, end = (
        datetime.combine(day + timedelta(n), datetime.min.time(), BRUSSELS).astimezone(UTC)
        for n in (0, 1)
    )
    prices = [price_at(start + n * QUARTER) for n in range((end - start) // QUARTER)]
    points = "".join(
        f"<Point><position>{n + 1}</position>"
        f"<price.amount>{price + 1000 * (sequence == '2')}</price.amount></Point>"
        for n, price in enumerate(prices)
        if not n or price != prices[n - 1]
    )
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID><curveType>A03</curveType>"
        + f"<{tag}>{sequence}</{tag}>" * bool(sequence)
        + "<currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period><timeInterval>"
        f"<start>{start:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT15M</resolution>{points}</Period></TimeSeries>"
    )


class Platform(ThreadingHTTPServer):
    """It has the days up to `last_day`. Each of `replies` is given once, before any other."""

    def __init__(self, last_day):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.last_day, self.requests, self.replies = last_day, [], []
        self.sequences = [""]
        self.may_answer = threading.Event()
        self.may_answer.set()
        self.url = f"http://127.0.0.1:{self.server_port}/api"

    def reply(self, query):
        self.requests.append(query)
        self.may_answer.wait()
        if self.replies:
            return self.replies.pop(0)
        if query.get("securityToken") != TOKEN:
            return 401, acknowledgement(f"Unknown token {query.get('securityToken')}"), {}
        if query["documentType"] != "A44" or query["in_Domain"] != query["out_Domain"]:
            return 400, acknowledgement("The combination is not valid"), {}
        start, end = (
            datetime.strptime(query[key] + "Z", "%Y%m%d%H%M%z")
            for key in ("periodStart", "periodEnd")
        )
        first, last = (when.astimezone(BRUSSELS).date() for when in (start, end - QUARTER))
        days = [first + timedelta(n) for n in range((min(last, self.last_day) - first).days + 1)]
        wanted = query.get("classificationSequence_AttributeInstanceComponent.position")
        sequences = [each for each in self.sequences if wanted in (None, each)]
        if not (days and sequences):
            return 200, acknowledgement("No matching data found for Data item ENERGY_PRICES"), {}
        body = "".join(_series(query["in_Domain"], d, each) for d in days for each in sequences)
        return 200, f"<Publication_MarketDocument>{body}</Publication_MarketDocument>", {}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, text, headers = self.server.reply(dict(parse_qsl(urlsplit(self.path).query)))
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@contextmanager
def serving(last_day):
    with Platform(last_day) as platform:
        threading.Thread(target=platform.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield platform
        finally:
            platform.may_answer.set()
            platform.shutdown()
