"""One request for representative days answered, in a worker process."""

from pathlib import Path

from h2twin.clustering.methods import cluster
from h2twin.v1.clustering_pb2 import ClusterRequest, ClusterResult
from h2twin_services.clustering import wire
from h2twin_services.runtime.progress_file import progress_into
from h2twin_services.runtime.study_series import keyed_series


def answer(order: tuple[ClusterRequest, Path], _deadline: float | None) -> ClusterResult:
    request, progress_file = order
    method, series = wire.method_of(request), keyed_series(request.series)
    with progress_into(progress_file) as progress:
        return wire.result_of(*cluster(series, method, progress=progress))
