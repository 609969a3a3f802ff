"""The design service over gRPC."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import grpc

from h2twin.v1 import design_pb2, design_pb2_grpc
from h2twin.v1.design_pb2 import DesignRequest, DesignResponse
from h2twin_edge.address import LOOPBACK, Address
from h2twin_services.runtime import rpc
from h2twin_services.runtime.progress_file import progress_of
from h2twin_services.runtime.streams import relayed
from h2twin_services.runtime.workers import Workers

NAME = design_pb2.DESCRIPTOR.services_by_name["DesignService"].full_name


class DesignService(design_pb2_grpc.DesignServiceServicer):
    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def Design(
        self, request: DesignRequest, context: grpc.ServicerContext
    ) -> Iterator[DesignResponse]:
        yield from relayed(self._workers, request, context, DesignResponse, progress_of)


@contextmanager
def serving_design(port: int = 0, host: str = LOOPBACK) -> Iterator[Address]:
    with Workers("h2twin_services.design.job:answer") as workers:
        add = partial(design_pb2_grpc.add_DesignServiceServicer_to_server, DesignService(workers))
        with rpc.serving(port, [NAME], add, host=host) as address:
            yield address
