"""Either method of clustering behind one call, which a service can offer too."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from h2twin.clustering import count, tolerance
from h2twin.clustering.clusters import Clusters
from h2twin.clustering.days import PRICE, Days
from h2twin.clustering.tolerance import SweepPoint, Tolerances
from h2twin.errors import InputError
from h2twin.series.series import Series


class ByCount(NamedTuple):
    days: int
    extremes: bool = True


class ByTolerance(NamedTuple):
    tolerances: Tolerances
    sweep: bool = False


def cluster(
    series: Mapping[str, Series],
    method: ByCount | ByTolerance,
    *,
    progress: Callable[[float, str], None] = lambda part, doing: None,
) -> tuple[Clusters, Sequence[SweepPoint]]:
    """The clusters, and the sweep if one is asked for. The first series gives steps and clock."""
    if not series:
        raise InputError("There is no series to cluster.")
    if isinstance(method, ByTolerance) and PRICE not in series:
        raise InputError(f"Tolerances need a series with the key {PRICE!r}.")
    progress(0.0, "Clustering")
    days = Days.of(series)
    if isinstance(method, ByCount):
        return count.by_count(days, method.days, extremes=method.extremes), []
    swept = []
    for point in tolerance.sweep(days, method.tolerances) if method.sweep else ():
        swept.append(point)
        progress(len(swept) / sum(map(len, tolerance.SWEPT.values())), point.tolerance)
    return tolerance.by_tolerance(days, method.tolerances), swept
