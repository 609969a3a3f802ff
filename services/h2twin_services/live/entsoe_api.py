"""One request for day-ahead prices, after ENTSO-E's "Transparency Platform RESTful API" guide.

The token travels in the query, so this uses `http.client`: it logs no URL and follows no redirect.
"""

import http.client
import re
import tempfile
import time
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote_plus, urlencode
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException, ElementTree

from h2twin.errors import InputError
from h2twin.series.choices import Ambiguous
from h2twin.series.prices import read_prices
from h2twin.series.series import Prices
from h2twin_services.live.bidding_zones import zone_of
from h2twin_services.runtime.outside import secret, url_of

URL = "https://web-api.tp.entsoe.eu/api"
TOKEN = "H2TWIN_ENTSOE_TOKEN"
BAN_S = 600.0
"""For more than 400 requests in a minute, from one address or with one token."""
_TIMEOUT_S = 300.0
"""The platform's own."""
_SILENCE_S = 60.0
_LARGEST_BYTES = 2**24
_TWO_AUCTIONS = ("AT", "DE-LU")
"""Their first sequence is the coupled market. The second is published earlier."""


class Failed(InputError):
    def __init__(self, message: str, pause_s: float = 0.0) -> None:
        super().__init__(message)
        self.pause_s = pause_s
        """The least time before the next request."""


class EntsoeApi:
    def __init__(self, zone: str, url: str, auction: str | None = None) -> None:
        self.zone, self.code = zone_of(zone)
        self.auction, self._url = auction, url_of(url, URL, TOKEN)
        if not secret(TOKEN):
            raise InputError(
                f"--entsoe needs your token in {TOKEN}, or in a file that {TOKEN}_FILE names."
            )

    def prices(self, start: datetime, end: datetime) -> Prices | None:
        """None if it has no data yet. The reply holds whole days. Raises `Failed`."""
        token = ""
        try:
            token = secret(TOKEN)  # read each time, so that a new one needs no restart
            return self._answer(*self._get(token, start, end))
        except (OSError, http.client.HTTPException) as error:
            why = getattr(error, "strerror", None) or type(error).__name__
            message, pause_s = f"{self._url.address} does not answer: {why}.", 0.0
        except InputError as error:
            message, pause_s = str(error), getattr(error, "pause_s", 0.0)
        for hidden in filter(None, (token, quote_plus(token))):  # a server may quote the request
            message = message.replace(hidden, "…")
        raise Failed("".join(filter(str.isprintable, message))[:500], pause_s)

    def _get(self, token: str, start: datetime, end: datetime) -> tuple[int, str, bytes]:
        query = {
            "documentType": "A44",
            "in_Domain": self.code,
            "out_Domain": self.code,
            "contract_MarketAgreement.type": "A01",
            "periodStart": f"{start.astimezone(UTC):%Y%m%d%H%M}",
            "periodEnd": f"{end.astimezone(UTC):%Y%m%d%H%M}",
            "securityToken": token,
        }
        if self.zone in _TWO_AUCTIONS and self.auction is None:
            query["classificationSequence_AttributeInstanceComponent.position"] = "1"
        is_secure, deadline_s = self._url.scheme == "https", time.monotonic() + _TIMEOUT_S
        kind = http.client.HTTPSConnection if is_secure else http.client.HTTPConnection
        with closing(kind(*self._url.address, timeout=_SILENCE_S)) as link:
            link.request("GET", f"/{self._url.path}?{urlencode(query)}")
            with link.getresponse() as reply:
                body = bytearray()
                while part := reply.read1(2**16):
                    body += part
                    if len(body) > _LARGEST_BYTES or time.monotonic() > deadline_s:
                        raise Failed("Its reply does not end.")
                return reply.status, reply.getheader("Retry-After", ""), bytes(body)

    def _answer(self, status: int, retry_after: str, body: bytes) -> Prices | None:
        asked_s = float(retry_after) if re.fullmatch("[0-9]{1,5}", retry_after) else 0.0
        if status == 429:
            raise Failed("It has had too many requests (HTTP 429).", max(BAN_S, asked_s))
        if status in (401, 403):
            raise Failed(f"It refuses the token in {TOKEN} (HTTP {status}).", BAN_S)
        if (reason := _acknowledged(body)) is not None:
            # Its code is 999 whatever the cause, and its status has been both 200 and 400.
            if reason.lower().startswith("no matching data"):
                return None
            raise Failed(f"It refuses the request (HTTP {status}): {reason}", asked_s)
        if status != 200:
            raise Failed(f"It answers with HTTP {status}.", asked_s)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "reply.xml")
            path.write_bytes(body)
            try:
                return self._read(path)
            except InputError as error:
                raise Failed(str(error).replace(str(path), "Its reply")) from None

    def _read(self, path: Path) -> Prices:
        try:
            prices = read_prices(path, zone=self.code, auction=self.auction)
        except Ambiguous as ambiguity:
            with suppress(InputError):
                return read_prices(path, zone=self.code, auction=self.auction or "sequence 1")
            raise ambiguity from None
        if prices.name != self.code:
            raise InputError(f"{path} is not a price document of {self.code}.")
        return prices


def _acknowledged(body: bytes) -> str | None:
    """The reason that an acknowledgement document gives. None for any other reply."""
    if b"Acknowledgement_MarketDocument" in body[:2000]:
        with suppress(ParseError, DefusedXmlException):
            text = ElementTree.fromstring(body.lstrip()).findtext("{*}Reason/{*}text", "")
            return " ".join(text.split())
    return None
