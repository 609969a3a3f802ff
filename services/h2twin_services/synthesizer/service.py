"""The synthesizer as a gRPC service."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import grpc

from h2twin.v1 import synthesizer_pb2, synthesizer_pb2_grpc
from h2twin.v1.synthesizer_pb2 import SynthesizeRequest, SynthesizeResponse
from h2twin_edge.address import LOOPBACK, Address
from h2twin_services.runtime import rpc
from h2twin_services.runtime.streams import relayed
from h2twin_services.runtime.workers import Workers

NAME = synthesizer_pb2.DESCRIPTOR.services_by_name["SynthesizerService"].full_name


class Synthesizer(synthesizer_pb2_grpc.SynthesizerServiceServicer):
    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def Synthesize(
        self, request: SynthesizeRequest, context: grpc.ServicerContext
    ) -> Iterator[SynthesizeResponse]:
        yield from relayed(self._workers, request, context, SynthesizeResponse, bytes.decode)


@contextmanager
def serving_synthesizer(port: int = 0, host: str = LOOPBACK) -> Iterator[Address]:
    with Workers("h2twin_services.synthesizer.job:answer") as workers:
        add = synthesizer_pb2_grpc.add_SynthesizerServiceServicer_to_server
        with rpc.serving(port, [NAME], partial(add, Synthesizer(workers)), host=host) as address:
            yield address
