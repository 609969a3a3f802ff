"""/metrics for Prometheus, and /health. Only a process that is asked for them imports this."""

import hmac
import re
import socket
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import REGISTRY, Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from h2twin.errors import InputError
from h2twin.v1.runtime_pb2 import Mode, Status
from h2twin_edge import credentials, vitals
from h2twin_edge.address import Address, is_loopback
from h2twin_edge.clock import SECOND, unstamp

MOST_CONNECTIONS, PATIENCE_S = 8, 5.0
_LEVELS = ("samples_waiting", "store_down")
"""The counts of a status that also fall."""


def serve_metrics(service: str, address: Address) -> None:
    """Until the process ends. With credentials it uses TLS, and /metrics wants the monitor's
    token; without, only loopback will do."""
    if own := credentials.for_listening(address.host):
        _monitors_hash(own)
    try:
        server = _Server(address, own)
    except OSError:
        raise InputError(f"Cannot listen on {address}. Choose another {vitals.METRICS}.") from None
    REGISTRY.register(_Vitals(service))
    threading.Thread(target=server.serve_forever, args=(60,), daemon=True).start()


class _Vitals(Collector):
    def __init__(self, service: str) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        yield InfoMetricFamily("h2twin_service", "Which it is.", {"service": self._service})
        yield _gauge("healthy", "It has started, and has the links it needs.", vitals.is_healthy())
        if buses := tuple(vitals.buses):
            yield _gauge("broker_connected", "Linked to it.", all(bus.online for bus in buses))
        if status := next((bus.status for bus in buses if bus.status.presence), None):
            yield from _of_status(status)
        if servers := tuple(vitals.servers):
            yield from _of_servers(servers)


def _of_status(status: Status) -> Iterator[Metric]:
    for count, number in sorted(status.counts.items()):
        family = _gauge if count in _LEVELS else _counter
        yield family(re.sub("[^A-Za-z0-9_]", "_", count), f"{count} of its status.", number)
    yield _gauge("warnings", "Troubles that last.", len(status.warnings))
    if status.HasField("done_time"):
        done_s = unstamp(status.done_time) / SECOND
        yield _gauge("done_timestamp_seconds", "Its work is done up to this plant time.", done_s)
    if not status.mode:
        return
    modes = GaugeMetricFamily("h2twin_rig_mode", "1 for the mode in force.", labels=["mode"])
    for name, mode in Mode.items()[1:]:
        modes.add_metric([name.removeprefix("MODE_").lower()], mode == status.mode)
    yield modes
    yield _gauge("rig_trips", "Latched trips.", len(status.trips))
    yield _gauge("rig_safe_state", "In the safe state.", status.HasField("safe_state_cause"))
    timing = status.timing
    yield _counter("cycles", "Control cycles.", timing.cycles)
    yield _counter("cycle_overruns", "Cycles that were late or skipped.", timing.overruns)
    if timing.cycles:
        yield _gauge("cycle_median_seconds", "Of the last 1,000.", timing.median_latency_s)
        yield _gauge("cycle_p99_seconds", "Of the last 1,000.", timing.p99_latency_s)
        yield _gauge("cycle_worst_seconds", "Since the start.", timing.worst_latency_s)


def _of_servers(servers: Iterable[Callable[[], Mapping[str, int]]]) -> Iterator[Metric]:
    counts = Counter[str]()
    for server in servers:
        counts.update(dict(server()))
    yield _counter("grpc_calls", "All but health checks.", counts.pop("calls", 0))
    refusals = CounterMetricFamily("h2twin_grpc_refusals", "Refused calls.", labels=["cause"])
    for cause, number in sorted(counts.items()):
        refusals.add_metric([cause.removeprefix("refused_")], number)
    yield refusals


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"h2twin_{name}", meaning, value)


def _counter(name: str, meaning: str, value: float) -> Metric:
    return CounterMetricFamily(f"h2twin_{name}", meaning, value)


def _monitors_hash(own: credentials.Credentials) -> str:
    if not (path := own.folder / credentials.MONITOR_FILE).exists():
        raise InputError(f"{own.folder} has no {path.name}. Run `h2twin credentials` again.")
    return str(credentials.read_stored(path).get("sha256"))


class _Server(ThreadingHTTPServer):
    """prometheus-client's own checks no token, takes any number of connections, and shakes hands
    in its one listening thread, where a silent client would block all others."""

    request_queue_size = 64

    def __init__(self, address: Address, own: credentials.Credentials | None) -> None:
        self.own, self._tls = own, own.server_context() if own else None
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self._room = threading.BoundedSemaphore(MOST_CONNECTIONS)
        super().__init__(address, _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            request.settimeout(PATIENCE_S)
            with self._tls.wrap_socket(request, server_side=True) if self._tls else request as link:
                _Handler(link, client_address, self)
        except OSError:
            pass  # a client that hangs up or speaks no TLS must not fill the log
        finally:
            self._room.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/health":
            self._reply(HTTPStatus.OK if vitals.is_healthy() else HTTPStatus.SERVICE_UNAVAILABLE)
        elif path != "/metrics":
            self._reply(HTTPStatus.NOT_FOUND)
        elif not self._is_admitted():
            self._reply(HTTPStatus.UNAUTHORIZED if self.server.own else HTTPStatus.FORBIDDEN)
        else:
            encode, kind = choose_encoder(self.headers.get("Accept", ""))
            self._reply(HTTPStatus.OK, encode(REGISTRY), kind)

    def _is_admitted(self) -> bool:
        if (own := self.server.own) is None:
            # A web page can make a name of its own resolve to this computer.
            return is_loopback(re.sub(r":\d+$", "", self.headers.get("Host", "")).strip("[]"))
        scheme, _, token = self.headers.get("Authorization", "").partition(" ")
        try:
            known = _monitors_hash(own).encode()
        except InputError:
            return False
        shown = credentials.token_hash(token).encode()
        return scheme.lower() == "bearer" and hmac.compare_digest(shown, known)

    def _reply(self, status: HTTPStatus, body: bytes = b"", kind: str = "text/plain") -> None:
        body = body or f"{status.phrase}\n".encode()
        self.send_response_only(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass
