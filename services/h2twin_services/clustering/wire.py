"""Requests for representative days, and their results, as protobuf messages and back."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np

from h2twin.clustering.clusters import Clusters
from h2twin.clustering.days import Days
from h2twin.clustering.methods import ByCount, ByTolerance
from h2twin.clustering.tolerance import SWEPT, SweepPoint, Tolerances
from h2twin.errors import H2TwinError, InputError
from h2twin.series.series import Series
from h2twin.v1 import clustering_pb2 as pb
from h2twin_services.runtime.study_series import keyed_messages


def request_of(series: Mapping[str, Series], method: ByCount | ByTolerance) -> pb.ClusterRequest:
    messages = keyed_messages(series)
    if isinstance(method, ByCount):
        count = pb.ByCount(days=min(max(method.days, 0), 2**32 - 1), extremes=method.extremes)
        return pb.ClusterRequest(series=messages, by_count=count)
    tolerance = pb.ByTolerance(**asdict(method.tolerances), sweep=method.sweep)
    return pb.ClusterRequest(series=messages, by_tolerance=tolerance)


def method_of(request: pb.ClusterRequest) -> ByCount | ByTolerance:
    if request.HasField("by_count"):
        count = request.by_count
        return ByCount(count.days, count.extremes or not count.HasField("extremes"))
    if not request.HasField("by_tolerance"):
        raise InputError("The request needs by_tolerance or by_count.")
    given = request.by_tolerance
    names = [*SWEPT, *["floor_per_mwh"] * given.HasField("floor_per_mwh")]
    return ByTolerance(Tolerances(**{name: getattr(given, name) for name in names}), given.sweep)


def result_of(clusters: Clusters, swept: Sequence[SweepPoint]) -> pb.ClusterResult:
    return pb.ClusterResult(
        dates=map(str, clusters.days.dates),
        assignment=clusters.assignment.tolist(),
        weights=clusters.weights.tolist(),
        series={
            name: pb.ClusteredSeries(values=days.ravel().tolist(), errors=clusters.errors[name])
            for name, days in clusters.profiles.items()
        },
        sweep=[pb.TolerancePoint(tolerance=t, value=v, cluster_count=n) for t, v, n in swept],
        notes=clusters.days.notes,
    )


def clusters_of(days: Days, result: pb.ClusterResult) -> tuple[Clusters, Sequence[SweepPoint]]:
    if list(result.dates) != list(map(str, days.dates)) or set(result.series) != set(days.values):
        raise H2TwinError("The clustering service's reply does not fit the request.")
    profiles = {
        name: np.array(result.series[name].values).reshape(-1, days.slots) for name in days.values
    }
    swept = [SweepPoint(each.tolerance, each.value, each.cluster_count) for each in result.sweep]
    return Clusters(days, np.array(result.assignment, dtype=np.int64), profiles), swept
