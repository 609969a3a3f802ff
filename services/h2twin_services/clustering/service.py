"""The clustering service over gRPC."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import grpc

from h2twin.v1 import clustering_pb2, clustering_pb2_grpc
from h2twin.v1.clustering_pb2 import ClusterRequest, ClusterResponse
from h2twin_edge.address import LOOPBACK, Address
from h2twin_services.runtime import rpc
from h2twin_services.runtime.progress_file import progress_of
from h2twin_services.runtime.streams import relayed
from h2twin_services.runtime.workers import Workers

NAME = clustering_pb2.DESCRIPTOR.services_by_name["ClusteringService"].full_name


class ClusteringService(clustering_pb2_grpc.ClusteringServiceServicer):
    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def Cluster(
        self, request: ClusterRequest, context: grpc.ServicerContext
    ) -> Iterator[ClusterResponse]:
        yield from relayed(self._workers, request, context, ClusterResponse, progress_of)


@contextmanager
def serving_clustering(port: int = 0, host: str = LOOPBACK) -> Iterator[Address]:
    with Workers("h2twin_services.clustering.job:answer") as workers:
        add = partial(
            clustering_pb2_grpc.add_ClusteringServiceServicer_to_server, ClusteringService(workers)
        )
        with rpc.serving(port, [NAME], add, host=host) as address:
            yield address
