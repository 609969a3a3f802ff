"""Serving and calling gRPC: health, reflection, limits, and refusals as status codes."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from h2twin.errors import Cancelled, H2TwinError, Infeasible, InputError, OutOfTime
from h2twin.v1 import counts_pb2, counts_pb2_grpc
from h2twin_edge import credentials, vitals
from h2twin_edge.address import LOOPBACK, Address, CannotListen
from h2twin_services.runtime.gate import MOST_IN_HAND, Gate, Refusal

LARGEST_REQUEST_BYTES = 64 * 2**20
SMALL_REQUEST_BYTES = 64 * 2**10
"""For a service whose requests carry no series."""
LARGEST_REPLY_BYTES = 2**30
WORKERS = MOST_IN_HAND + 8
"""The spare threads turn calls away."""
_COUNTS = counts_pb2.DESCRIPTOR.services_by_name["CountsService"].full_name
_LONGEST_DETAIL_BYTES = 2000
"""Details travel percent-encoded in a header, and clients drop headers above 8 kB."""


class Busy(H2TwinError):
    """The service has all the work that it takes."""


class NotFound(InputError):
    """The request names something that the service does not have."""


class Denied(H2TwinError):
    """The caller is not known, or may not do this."""


class Unreachable(H2TwinError):
    """The service answers, but what it would have to ask does not."""


_CODES: dict[type[H2TwinError], grpc.StatusCode] = {
    NotFound: grpc.StatusCode.NOT_FOUND,
    InputError: grpc.StatusCode.INVALID_ARGUMENT,
    Infeasible: grpc.StatusCode.FAILED_PRECONDITION,
    OutOfTime: grpc.StatusCode.DEADLINE_EXCEEDED,
    Cancelled: grpc.StatusCode.CANCELLED,
    Denied: grpc.StatusCode.PERMISSION_DENIED,
    Unreachable: grpc.StatusCode.ABORTED,
    Busy: grpc.StatusCode.RESOURCE_EXHAUSTED,
    H2TwinError: grpc.StatusCode.INTERNAL,
}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def serving(
    port: int,
    names: Sequence[str],
    register: Callable[[grpc.Server], None],
    *,
    host: str = LOOPBACK,
    largest_request_bytes: int = LARGEST_REQUEST_BYTES,
    on_refusal: Callable[[Refusal], None] | None = None,
    larger: Mapping[str, int] | None = None,
) -> Iterator[Address]:
    """Serve until the block ends. Port 0 takes a free one. `larger`: methods with own limits.

    If the process has credentials, it uses TLS and checks tokens; without, only loopback will do.
    """
    if own := credentials.for_listening(host):
        own.callers()
    options = [
        ("grpc.max_receive_message_length", max([largest_request_bytes, *(larger or {}).values()])),
        ("grpc.so_reuseport", 0),  # or two servers would share a port without a word
    ]
    gate = Gate(own, largest_request_bytes, on_refusal, larger)
    server = grpc.server(ThreadPoolExecutor(WORKERS), interceptors=[gate], options=options)
    register(server)
    counts_pb2_grpc.add_CountsServiceServicer_to_server(gate, server)
    checks = health.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    for name in ("", *names):
        checks.set(name, health_pb2.HealthCheckResponse.SERVING)
    listed = [*names, _COUNTS, health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(listed, server)
    wanted = Address(host, port)
    try:
        if own:
            pair = own.read(credentials.KEY), own.read(credentials.CERTIFICATE)
            port = server.add_secure_port(str(wanted), grpc.ssl_server_credentials([pair]))
        else:
            port = server.add_insecure_port(str(wanted))
    except RuntimeError:
        raise CannotListen(wanted) from None
    server.start()
    try:
        with vitals.of_server(lambda: gate.GetCounts(counts_pb2.GetCountsRequest(), None).counts):
            yield Address(host, port)
    finally:
        checks.enter_graceful_shutdown()
        server.stop(grace=0.5).wait()
        gate.health_threads.shutdown()


@contextmanager
def status_codes(context: grpc.ServicerContext) -> Iterator[None]:
    """In a handler: end the call with the status code and the message of any refusal."""
    try:
        yield
    except H2TwinError as error:
        code = next(code for kind, code in _CODES.items() if isinstance(error, kind))
        context.abort(code, str(error).encode()[:_LONGEST_DETAIL_BYTES].decode(errors="ignore"))


def channel(address: Address, token: str | None = None) -> grpc.Channel:
    """With this process's credentials, if it has any. `token` calls in another's name."""
    address = address.reachable()
    options = [
        ("grpc.max_receive_message_length", LARGEST_REPLY_BYTES),
        ("grpc.enable_http_proxy", 0),  # an office's web proxy does not lead to the plant
    ]
    if (own := credentials.for_calling(address.host)) is None:
        return grpc.insecure_channel(str(address), options)
    own.client_context()  # gRPC would not say what is wrong with the file
    trust = grpc.ssl_channel_credentials(own.read(credentials.CA))
    login = grpc.access_token_call_credentials(own.login().token if token is None else token)
    return grpc.secure_channel(
        str(address), grpc.composite_channel_credentials(trust, login), options
    )


def counts_of(address: Address) -> dict[str, int]:
    """The calls and refusals of any service."""
    with channel(address) as link:
        try:
            ask = counts_pb2_grpc.CountsServiceStub(link).GetCounts
            return dict(sorted(ask(counts_pb2.GetCountsRequest(), 10.0).counts.items()))
        except grpc.RpcError as error:
            raise refusal(error, "service", address) from None


def absent(service: str, address: Address) -> H2TwinError:
    start = "h2twin serve" if service == "service" else f"h2twin serve {service.split()[0]}"
    return H2TwinError(f"No {service} answers at {address}. `{start}` starts one.")


def refusal(error: grpc.RpcError, service: str, address: Address) -> H2TwinError:
    """In a client: the error that the service raised, or why it could not be asked."""
    code, details = error.code(), error.details() or ""
    if code == grpc.StatusCode.UNAVAILABLE:
        return _unavailable(details.lower(), service, address)
    if code == grpc.StatusCode.UNAUTHENTICATED:
        return Denied(details)
    for kind, known in _CODES.items():
        if code == known:
            return kind(details)
    return H2TwinError(f"The {service} at {address} failed ({code.name}): {details}")


def _unavailable(details: str, service: str, address: Address) -> H2TwinError:
    """gRPC tells a failed handshake from an absent server only in words."""
    has_credentials = credentials.own() is not None
    if has_credentials and any(word in details for word in ("ssl", "tls", "handshak", "verif")):
        return Denied(
            f"The {service} at {address} is not trusted: it has no TLS, or its certificate is of "
            f"another plant, expired, or not for {address.host}. Check {credentials.VARIABLE} on "
            "both sides, and the --host of `h2twin credentials`."
        )
    hung_up = any(word in details for word in ("socket closed", "reset by peer", "end of tcp"))
    if not has_credentials and hung_up and "failed to connect" in details:
        return Denied(
            f"The {service} at {address} hung up. If it has credentials, "
            f"set {credentials.VARIABLE} to your own folder."
        )
    return absent(service, address)
