"""Both ends of a long call, whose stream has messages of progress and then one result."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any, TypeVar

import grpc

from h2twin.errors import Cancelled, H2TwinError
from h2twin_edge.address import Address
from h2twin_services.runtime import rpc
from h2twin_services.runtime.workers import Workers

Response = TypeVar("Response")
_LOOK_EVERY_S = 0.05


def relayed(
    workers: Workers,
    request: object,
    context: grpc.ServicerContext,
    response: Callable[..., Response],
    progress_of: Callable[[bytes], object],
) -> Iterator[Response]:
    """In a handler. The job gets the request, and a file that takes a line for each message."""
    with (
        rpc.status_codes(context),
        NamedTemporaryFile(prefix="h2twin-progress-") as progress,
        ThreadPoolExecutor(1) as waiter,
    ):
        job = waiter.submit(workers.run, (request, Path(progress.name)), context)
        is_done, rest = False, b""
        while not is_done:
            is_done = bool(wait([job], _LOOK_EVERY_S).done)
            *lines, rest = (rest + progress.read()).split(b"\n")
            yield from (response(progress=progress_of(line)) for line in lines)
        yield response(result=job.result())


def followed(
    service: str,
    address: Address,
    start: Callable[[grpc.Channel], Any],
    progress: Callable[[Any], None],
    cancel: threading.Event | None,
) -> Any:
    """In a client: the result of the call that `start` makes."""
    ended = threading.Event()

    def pass_on(cancel: threading.Event) -> None:
        while not ended.wait(_LOOK_EVERY_S):
            if cancel.is_set():
                call.cancel()

    # Leaving this block for any reason, Ctrl-C too, cancels the call and so the work.
    with rpc.channel(address) as channel:
        call = start(channel)
        if cancel is not None:
            threading.Thread(target=pass_on, args=(cancel,)).start()
        try:
            for update in call:
                if update.HasField("result"):
                    return update.result
                progress(update.progress)
        except grpc.RpcError as error:
            if cancel and cancel.is_set():
                raise Cancelled("The request was cancelled.") from None
            raise rpc.refusal(error, service, address) from None
        finally:
            ended.set()
    raise H2TwinError(f"The {service} at {address} ended its reply without a result.")
