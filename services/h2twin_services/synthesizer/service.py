"""The synthesizer as a gRPC service."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile

import grpc

from h2twin.v1 import synthesizer_pb2, synthesizer_pb2_grpc
from h2twin.v1.synthesizer_pb2 import SynthesizeRequest, SynthesizeResponse
from h2twin_edge.address import LOOPBACK, Address
from h2twin_services.runtime import rpc
from h2twin_services.runtime.workers import Workers

NAME = synthesizer_pb2.DESCRIPTOR.services_by_name["SynthesizerService"].full_name
_LOOK_EVERY_S = 0.05


class Synthesizer(synthesizer_pb2_grpc.SynthesizerServiceServicer):
    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def Synthesize(
        self, request: SynthesizeRequest, context: grpc.ServicerContext
    ) -> Iterator[SynthesizeResponse]:
        # Progress passes through a file, so a client that is slow to read holds up no worker.
        with (
            rpc.status_codes(context),
            NamedTemporaryFile(prefix="h2twin-progress-") as progress,
            ThreadPoolExecutor(1) as waiter,
        ):
            job = waiter.submit(self._workers.run, (request, Path(progress.name)), context)
            is_done, rest = False, b""
            while not is_done:
                is_done = bool(wait([job], _LOOK_EVERY_S).done)
                *lines, rest = (rest + progress.read()).split(b"\n")
                yield from (SynthesizeResponse(progress=line.decode()) for line in lines)
            yield SynthesizeResponse(result=job.result())


@contextmanager
def serving_synthesizer(port: int = 0, host: str = LOOPBACK) -> Iterator[Address]:
    with Workers("h2twin_services.synthesizer.job:answer") as workers:
        add = synthesizer_pb2_grpc.add_SynthesizerServiceServicer_to_server
        with rpc.serving(port, [NAME], partial(add, Synthesizer(workers)), host=host) as address:
            yield address
