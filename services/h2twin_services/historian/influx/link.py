"""HTTP to InfluxDB: InfluxQL for every version, and the writes and settings of each."""

import json
import re
import ssl
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import unquote, urlencode

import urllib3

from h2twin.errors import H2TwinError, InputError
from h2twin_edge.clock import SECOND
from h2twin_services.historian.influx.names import identifier
from h2twin_services.historian.store import StoreDown
from h2twin_services.runtime.outside import secret, url_of

TOKEN = "H2TWIN_INFLUX_TOKEN"
_EXAMPLE = "http://127.0.0.1:8086/h2twin"
_TIMEOUT_S = 30.0
_LINES_AT_ONCE = 5000
_BAD_POINTS = re.compile(
    "partial write|unable to parse|field type conflict|pars(e|ing) fail|line protocol", re.I
)
"""Any other refusal is about the request or the database, and says nothing against a point."""


class Series(NamedTuple):
    tags: Mapping[str, str]
    rows: list[dict[str, Any]]


class Unwritten(NamedTuple):
    refused: dict[str, str]
    """Lines, each with the database's reason."""
    expired: int


class Link:
    def __init__(self, location: str) -> None:
        url = url_of(location, _EXAMPLE, TOKEN, ["org"])
        self.database, self._org = unquote(url.path), url.options.get("org")
        if not re.fullmatch(r"[^/\\\x00-\x1f]{1,64}", self.database):
            raise InputError(f"The URL must end in the name of a database, like {_EXAMPLE}")
        self._origin, self._token = url.origin, secret(TOKEN)
        self._headers = {"Authorization": f"Token {self._token}"} if self._token else {}
        if ":" in self._token:
            login = urllib3.make_headers(basic_auth=self._token, basic_auth_encoding="utf-8")
            self._headers = {"Authorization": login["authorization"]}
        # No retry and no redirect: the historian has its own back-off, and a token one address.
        self._http = urllib3.PoolManager(retries=False, timeout=urllib3.Timeout(_TIMEOUT_S, 5.0))
        self._client: Any = None
        self._version = 0

    def __str__(self) -> str:
        return f"the InfluxDB database {self.database} at {self._origin}"

    def close(self) -> None:
        self._http.clear()
        if self._client:
            self._client.close()

    def prepare(self, first_line: str) -> None:
        """Learn the version, and create the database if there is none. Version 3 does that
        itself, for the first line that is written."""
        reply = self._request("GET", "/ping")
        if (version := reply.headers.get("X-Influxdb-Version")) is None:
            if reply.status in (401, 403) or reply.status >= 500:
                raise self._failure(reply.status, reply.data)
            raise InputError(f"What answers at {self._origin} is not InfluxDB. Check the URL.")
        self._version = int(found[1]) if (found := re.match(r"v?(\d+)\.", version)) else 2
        if self._version == 1:
            if self.database not in [row["name"] for row in self.rows("SHOW DATABASES")]:
                self.query(f"CREATE DATABASE {identifier(self.database)}")
            return
        if self._version > 2:
            self.write([first_line])
            return
        if not self._org:
            raise InputError(f"InfluxDB 2 needs an organisation: {_EXAMPLE}?org=NAME")
        with self._through_client() as client:
            if self._bucket() is None:
                client.buckets_api().create_bucket(bucket_name=self.database, org=self._org)

    def retain(self, span_ns: int) -> None:
        seconds = span_ns // SECOND
        shard_s = 86_400 if seconds >= 2 * 86_400 else 3600  # it can only drop whole shards
        if self._version == 1:
            on = f"ON {identifier(self.database)}"
            policies = self.rows(f"SHOW RETENTION POLICIES {on}")
            for policy in (identifier(row["name"]) for row in policies if row["default"]):
                durations = f"DURATION {seconds}s SHARD DURATION {shard_s}s"
                self.query(f"ALTER RETENTION POLICY {policy} {on} {durations}")
        elif self._version == 2:
            from influxdb_client import BucketRetentionRules

            with self._through_client() as client:
                bucket = self._bucket()
                bucket.retention_rules = [BucketRetentionRules("expire", seconds, shard_s)]
                client.buckets_api().update_bucket(bucket)
        else:
            raise InputError(
                "In InfluxDB 3, set the retention on the database, not by --retention."
            )

    def query(self, *statements: str) -> list[list[Series]]:
        """For each statement, its series."""
        body = urlencode({"q": ";".join(statements)})
        form = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
        target = "/query?" + urlencode({"db": self.database, "epoch": "ns"})
        reply = self._request("POST", target, body.encode(), form)
        if reply.status != 200:
            raise self._failure(reply.status, reply.data)
        found: list[list[Series]] = [[] for _ in statements]
        try:
            for result in json.loads(reply.data)["results"]:
                if "database not found" in result.get("error", ""):
                    raise self._failure(404, b"")
                if "error" in result:
                    raise self._failure(500, json.dumps(result))
                for series in result.get("series", ()):
                    if series.get("partial"):
                        raise H2TwinError(f"Answers of {self} are cut short. Lift max-row-limit.")
                    columns, values = series["columns"], series.get("values", ())
                    rows = [dict(zip(columns, row, strict=True)) for row in values]
                    found[result["statement_id"]].append(Series(series.get("tags", {}), rows))
        except (ValueError, LookupError, TypeError, AttributeError):
            raise self.refusal("its answer is not InfluxDB's") from None
        return found

    def rows(self, statement: str) -> list[dict[str, Any]]:
        return [row for series in self.query(statement)[0] for row in series.rows]

    def write(self, lines: Sequence[str]) -> Unwritten:
        """A batch with a bad line is halved until that line stands alone."""
        refused, expired = {}, 0
        batches = [lines[at : at + _LINES_AT_ONCE] for at in range(0, len(lines), _LINES_AT_ONCE)]
        while batches:
            batch = batches.pop(0)
            status, answer = self._post("\n".join(batch).encode())
            if status == 204:
                continue
            why = self._words(answer)
            if status != 413 and not (status in (400, 422) and _BAD_POINTS.search(why)):
                raise self._failure(status, answer)
            if "max-series" in why or "max-values" in why:  # a setting, which someone can raise
                raise self._failure(500, answer)
            if "retention policy" in why and (dropped := re.search(r"dropped=(\d+)", why)):
                expired += int(dropped[1])
            elif len(batch) == 1:
                refused[batch[0]] = why
            else:
                batches[:0] = batch[: len(batch) // 2], batch[len(batch) // 2 :]
        return Unwritten(refused, expired)

    def _post(self, body: bytes) -> tuple[int, bytes | str]:
        if self._version == 1:
            reply = self._request("POST", "/write?" + urlencode({"db": self.database}), body)
            return reply.status, reply.data
        from influxdb_client.client.write_api import SYNCHRONOUS
        from influxdb_client.rest import ApiException

        with self._through_client() as client:
            try:
                client.write_api(SYNCHRONOUS).write(self.database, record=body)
            except ApiException as error:
                return error.status, error.body or ""
        return 204, b""

    def _bucket(self) -> Any:
        from influxdb_client.rest import ApiException

        try:
            found = self._client.buckets_api().find_buckets(org=self._org, name=self.database)
        except ApiException as error:
            if error.status == 404 and "organization" in (why := self._words(error.body or "")):
                raise InputError(f"Cannot use {self}: {why}. Check org in the URL.") from None
            if error.status == 404:
                return None
            raise
        return found.buckets[0] if found.buckets else None

    @contextmanager
    def _through_client(self) -> Iterator[Any]:
        from influxdb_client import InfluxDBClient
        from influxdb_client.client.exceptions import InfluxDBError

        self._client = self._client or InfluxDBClient(
            self._origin,
            token=self._token or None,
            org=self._org or "-",  # version 3 has none, but the client insists
            timeout=round(1000 * _TIMEOUT_S),
            ssl_ca_cert=ssl.get_default_verify_paths().cafile,
        )
        with self._outages():
            try:
                yield self._client
            except InfluxDBError as error:  # its own text would include the headers
                status, body = getattr(error, "status", 500), getattr(error, "body", None)
                raise self._failure(status or 500, body or str(error.message)) from None

    def _request(
        self, method: str, target: str, body: bytes = b"", more: Mapping[str, str] = {}
    ) -> urllib3.BaseHTTPResponse:
        with self._outages():
            headers, url = {**self._headers, **more}, self._origin + target
            return self._http.request(method, url, body=body, headers=headers, redirect=False)

    @contextmanager
    def _outages(self) -> Iterator[None]:
        try:
            yield
        except urllib3.exceptions.SSLError:
            why = "it has no TLS, or its certificate is not trusted. SSL_CERT_FILE names your CA"
            raise InputError(f"Cannot use {self}: {why}.") from None
        except (urllib3.exceptions.HTTPError, OSError):
            raise self.refusal("it does not answer") from None

    def _failure(self, status: int, answer: bytes | str) -> H2TwinError:
        if status in (401, 403):
            return InputError(
                f"Cannot use {self}: access is denied. Set {TOKEN} or {TOKEN}_FILE to a token "
                "that may use it, or for InfluxDB 1 to USER:PASSWORD."
            )
        if status == 404:
            return self.refusal("there is no such database")
        return self.refusal(self._words(answer) or f"HTTP {status}")

    def refusal(self, why: str) -> StoreDown:
        return StoreDown(f"Cannot use {self}: {why}.")

    def _words(self, answer: bytes | str) -> str:
        """The server's reason, without our secret should it quote that."""
        text = answer.decode(errors="replace") if isinstance(answer, bytes) else answer
        try:
            content = json.loads(text)
            text = str(content.get("error") or content["message"])
        except (ValueError, LookupError, AttributeError):
            pass
        header = self._headers.get("Authorization", "").partition(" ")[2]
        for hidden in filter(None, (header, self._token, self._token.partition(":")[2])):
            text = text.replace(hidden, "…")
        text = " ".join(text.split()).rstrip(".")
        return text if len(text) < 400 else f"{text[:200]} … {text[-200:]}"
