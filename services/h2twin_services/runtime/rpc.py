"""Serving and calling gRPC: health, reflection, limits, and refusals as status codes."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from h2twin.errors import Cancelled, H2TwinError, Infeasible, InputError, OutOfTime
from h2twin_edge.address import LOOPBACK, Address

LARGEST_REQUEST_BYTES = 64 * 2**20
LARGEST_REPLY_BYTES = 2**30
WORKERS = 32
_LONGEST_DETAIL_BYTES = 2000
"""Details travel percent-encoded in a header, and clients drop headers above 8 kB."""


class Busy(H2TwinError):
    """The service has all the work that it takes."""


class NotFound(InputError):
    """The request names something that the service does not have."""


_CODES: dict[type[H2TwinError], grpc.StatusCode] = {
    NotFound: grpc.StatusCode.NOT_FOUND,
    InputError: grpc.StatusCode.INVALID_ARGUMENT,
    Infeasible: grpc.StatusCode.FAILED_PRECONDITION,
    OutOfTime: grpc.StatusCode.DEADLINE_EXCEEDED,
    Cancelled: grpc.StatusCode.CANCELLED,
    Busy: grpc.StatusCode.RESOURCE_EXHAUSTED,
    H2TwinError: grpc.StatusCode.INTERNAL,
}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def serving(
    port: int, names: Sequence[str], register: Callable[[grpc.Server], None]
) -> Iterator[Address]:
    """Serve on loopback until the block ends. Port 0 takes a free one."""
    options = [
        ("grpc.max_receive_message_length", LARGEST_REQUEST_BYTES),
        ("grpc.so_reuseport", 0),  # or two servers would share a port without a word
    ]
    server = grpc.server(ThreadPoolExecutor(WORKERS), options=options)
    register(server)
    checks = health.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    for name in ("", *names):
        checks.set(name, health_pb2.HealthCheckResponse.SERVING)
    listed = [*names, health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(listed, server)
    try:
        port = server.add_insecure_port(f"{LOOPBACK}:{port}")
    except RuntimeError:
        raise InputError(f"Cannot listen on port {port}. Choose another with --port.") from None
    server.start()
    try:
        yield Address(LOOPBACK, port)
    finally:
        checks.enter_graceful_shutdown()
        server.stop(grace=0.5).wait()


@contextmanager
def status_codes(context: grpc.ServicerContext) -> Iterator[None]:
    """In a handler: end the call with the status code and the message of any refusal."""
    try:
        yield
    except H2TwinError as error:
        code = next(code for kind, code in _CODES.items() if isinstance(error, kind))
        context.abort(code, str(error).encode()[:_LONGEST_DETAIL_BYTES].decode(errors="ignore"))


def channel(address: Address) -> grpc.Channel:
    options = [
        ("grpc.max_receive_message_length", LARGEST_REPLY_BYTES),
        ("grpc.enable_http_proxy", 0),  # an office's web proxy does not lead to the plant
    ]
    return grpc.insecure_channel(str(address), options)


def absent(service: str, address: Address) -> H2TwinError:
    return H2TwinError(f"No {service} answers at {address}. `h2twin serve {service}` starts one.")


def refusal(error: grpc.RpcError, service: str, address: Address) -> H2TwinError:
    """In a client: the error that the service raised, or why it could not be asked."""
    code, details = error.code(), error.details() or ""
    if code == grpc.StatusCode.UNAVAILABLE:
        return absent(service, address)
    for kind, known in _CODES.items():
        if code == known:
            return kind(details)
    return H2TwinError(f"The {service} at {address} failed ({code.name}): {details}")
