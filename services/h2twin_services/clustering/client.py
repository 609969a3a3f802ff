"""Calling a clustering service as if it were the library."""

import threading
from collections.abc import Callable, Mapping, Sequence

from h2twin.clustering.clusters import Clusters
from h2twin.clustering.days import Days
from h2twin.clustering.methods import ByCount, ByTolerance
from h2twin.clustering.tolerance import SweepPoint
from h2twin.series.series import Series
from h2twin.v1.clustering_pb2_grpc import ClusteringServiceStub
from h2twin_edge.address import Address
from h2twin_services.clustering import wire
from h2twin_services.runtime.streams import followed


class ClusteringClient:
    """`address` is HOST:PORT. Each call opens its own channel, so there is nothing to close."""

    def __init__(self, address: str) -> None:
        self.address = Address.parse(address)

    def cluster(
        self,
        series: Mapping[str, Series],
        method: ByCount | ByTolerance,
        *,
        progress: Callable[[float, str], None] = lambda part, doing: None,
        cancel: threading.Event | None = None,
        deadline_s: float | None = None,
    ) -> tuple[Clusters, Sequence[SweepPoint]]:
        """`h2twin.clustering.methods.cluster`, with the same errors."""
        request = wire.request_of(series, method)
        result = followed(
            "clustering service",
            self.address,
            lambda channel: ClusteringServiceStub(channel).Cluster(request, timeout=deadline_s),
            lambda update: progress(update.part, update.doing),
            cancel,
        )
        return wire.clusters_of(Days.of(series), result)
