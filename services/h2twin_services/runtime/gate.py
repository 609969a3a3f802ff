"""What every gRPC call passes first: who calls, whether they may, how often, and with what."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import grpc
from google.protobuf.message import DecodeError, Message

from h2twin.v1 import counts_pb2_grpc
from h2twin.v1.counts_pb2 import GetCountsRequest, GetCountsResponse
from h2twin_edge.credentials import VARIABLE, Caller, Credentials
from h2twin_services.runtime.rates import Rates

CALLS_PER_S, CALLS_AT_ONCE = 100, 200
MOST_IN_HAND, MOST_IN_HAND_EACH = 64, 24
USER_HEADER = "h2twin-user-bin"
"""Where there are no credentials, a caller may say here who it is."""

_HEALTH_CHECK = "/grpc.health.v1.Health/Check"
_READING = ("Get", "List", "Watch", "ServerReflectionInfo")
"""How the names of a viewer's methods begin. Every other method needs an operator."""
_ADVICE = f"{VARIABLE} must name your own folder."
_Code = grpc.StatusCode
_CAUSES = {
    _Code.UNAUTHENTICATED: "refused_unauthenticated",
    _Code.PERMISSION_DENIED: "refused_forbidden",
    _Code.UNIMPLEMENTED: "refused_unknown_method",
    _Code.INVALID_ARGUMENT: "refused_invalid",
    _Code.NOT_FOUND: "refused_invalid",
    _Code.RESOURCE_EXHAUSTED: "refused_busy",
}
_TOO_FAST, _UNREAD = "refused_too_fast", "refused_oversized_or_cut"
_log = logging.getLogger(__name__)
_serving = threading.local()


class Refusal(NamedTuple):
    """A call that never reached its service."""

    method: str
    caller: Caller | None
    why: str
    request: Message | None


def caller() -> Caller:
    """In a handler: who is calling."""
    found: Caller = _serving.caller
    return found


@dataclass
class _Call:
    method: str
    context: Any
    caller: Caller | None = None
    counted: bool = False


class Gate(grpc.ServerInterceptor, counts_pb2_grpc.CountsServiceServicer):
    """It reads each request itself, so a stranger's is never read and a bad one is counted."""

    def __init__(
        self,
        credentials: Credentials | None,
        largest_request_bytes: int,
        on_refusal: Callable[[Refusal], None] | None,
        larger: Mapping[str, int] | None = None,
    ) -> None:
        self._credentials, self._on_refusal = credentials, on_refusal
        self._largest_bytes, self._larger = largest_request_bytes, larger or {}
        self._rates = Rates(CALLS_PER_S, CALLS_AT_ONCE)
        self._counts = Counter(dict.fromkeys(["calls", *_CAUSES.values(), _TOO_FAST, _UNREAD], 0))
        self._in_hand: Counter[str] = Counter()
        self._lock = threading.Lock()
        self.health_threads = ThreadPoolExecutor(8)

    def GetCounts(self, request: GetCountsRequest, context: object) -> GetCountsResponse:
        with self._lock:
            return GetCountsResponse(counts=self._counts)

    def intercept_service(self, continuation: Any, details: Any) -> Any:
        handler, method = continuation(details), details.method

        def answer(payloads: Iterator[bytes], context: Any) -> Any:
            with self._admitted(_Call(method, context), handler) as call:
                requests = self._requests(call, handler, payloads)
                if handler.request_streaming:
                    return handler.stream_unary(requests, context)
                return handler.unary_unary(next(requests), context)

        def stream(payloads: Iterator[bytes], context: Any) -> Iterator[Any]:
            with self._admitted(_Call(method, context), handler) as call:
                requests = self._requests(call, handler, payloads)
                if handler.request_streaming:
                    replies = handler.stream_stream(requests, context)
                else:
                    replies = handler.unary_stream(next(requests), context)
                for reply in replies:
                    self._identify(call)  # a revoked token ends a stream too
                    yield reply

        if method == _HEALTH_CHECK:
            vars(answer)["experimental_thread_pool"] = self.health_threads
        if handler and handler.response_streaming:
            return grpc.stream_stream_rpc_method_handler(stream, None, handler.response_serializer)
        serializer = handler and handler.response_serializer
        return grpc.stream_unary_rpc_method_handler(answer, None, serializer)

    @contextmanager
    def _admitted(self, call: _Call, handler: object) -> Iterator[_Call]:
        if call.method == _HEALTH_CHECK:  # open to all, and outside every limit but the size
            yield call
            return
        with self._lock:
            self._counts["calls"] += 1
        name = self._identify(call).name
        if not self._rates.allows(name):
            why = f"More than {CALLS_PER_S} calls a second. Try again later."
            self._refuse(call, _Code.RESOURCE_EXHAUSTED, why, cause=_TOO_FAST)
        if handler is None:
            self._refuse(call, _Code.UNIMPLEMENTED, "No such method here. The API is h2twin.v1.")
        with self._lock:
            self._in_hand[name] += 1
            full = self._in_hand[name] > MOST_IN_HAND_EACH or self._in_hand.total() > MOST_IN_HAND
        try:
            if full:
                self._refuse(call, _Code.RESOURCE_EXHAUSTED, "Too many calls are open at once.")
            yield call
        finally:
            with self._lock:
                self._in_hand -= Counter([name])
                if not call.counted and (cause := _CAUSES.get(call.context.code())):
                    self._counts[cause] += 1

    def _identify(self, call: _Call) -> Caller:
        headers = dict(call.context.invocation_metadata())
        if self._credentials is None:
            said = headers.get(USER_HEADER, b"").decode(errors="replace")[:64]
            name = "".join(filter(str.isprintable, said)) or "anonymous"
            found: Caller | None = Caller(f"{name} (unverified)", "operator")
        else:
            scheme, _, token = headers.get("authorization", "").partition(" ")
            found = self._credentials.caller(token) if scheme.lower() == "bearer" else None
        if found is None:
            why = f"The token is missing, revoked or not for this service. {_ADVICE}"
            self._refuse(call, _Code.UNAUTHENTICATED, why)
        _serving.caller = call.caller = found
        return found

    def _requests(self, call: _Call, handler: Any, payloads: Iterator[bytes]) -> Iterator[Message]:
        name, any_came = call.method.rpartition("/")[2], False
        largest_bytes = self._larger.get(name, self._largest_bytes)
        with suppress(grpc.RpcError):
            for payload in payloads:
                if not (any_came := len(payload) <= largest_bytes):
                    break
                try:
                    request = handler.request_deserializer(payload)
                except DecodeError:
                    self._refuse(call, _Code.INVALID_ARGUMENT, f"This is no request for {name}.")
                if payload and not request.ListFields():
                    known = type(request)()
                    known.CopyFrom(request)
                    known.DiscardUnknownFields()
                    if known.ByteSize() < request.ByteSize():
                        why = "The request holds nothing that this version knows."
                        self._refuse(call, _Code.INVALID_ARGUMENT, why)
                if call.caller and call.caller.role != "operator" and not name.startswith(_READING):
                    why = f"{call.caller.name} is a viewer, and {name} needs an operator."
                    self._refuse(call, _Code.PERMISSION_DENIED, why, request)
                yield request
        if not any_came:  # gRPC drops an oversized message itself, and does not tell us why
            why = f"The request was above {largest_bytes >> 10:,} kB, or broke off."
            self._refuse(call, _Code.RESOURCE_EXHAUSTED, why, cause=_UNREAD)

    def _refuse(
        self,
        call: _Call,
        code: grpc.StatusCode,
        why: str,
        request: Message | None = None,
        cause: str | None = None,
    ) -> NoReturn:
        cause, call.counted = cause or _CAUSES[code], True
        with self._lock:
            self._counts[cause] = count = self._counts[cause] + 1
        if count.bit_count() == 1:  # the 1st, 2nd, 4th, …: a flood cannot fill the log
            _log.warning("Refused a call from %s (%d like it): %s", call.context.peer(), count, why)
        if self._on_refusal:
            self._on_refusal(Refusal(call.method, call.caller, why, request))
        call.context.abort(code, why)
        raise AssertionError("abort raises")
