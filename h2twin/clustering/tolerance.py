"""The two-level tolerance method of Ijiyinka (2023), chapter 2, Eq. 1 to 6."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from h2twin.clustering.clusters import Clusters
from h2twin.clustering.days import PRICE, Days
from h2twin.errors import InputError
from h2twin.series.series import Floats, Ints

_SHARES = tuple(round(0.05 * number, 2) for number in range(1, 21))
SWEPT = {
    "mean_relative": _SHARES,
    "largest_per_mwh": tuple(5.0 * number for number in range(1, 21)),
    "largest_ramp": _SHARES,
    "mean_ramp": _SHARES,
}
"""The ranges of the thesis's Figures 7 to 10."""


@dataclass(frozen=True)
class Tolerances:
    """Two days are similar if they differ by no more than all four."""

    mean_relative: float
    """ε1: the mean over the day of the relative difference in price."""
    largest_per_mwh: float
    """ε2: the largest difference in price."""
    largest_ramp: float
    """ε3: the largest difference in the relative change from one step to the next."""
    mean_ramp: float
    """ε4: the mean of that difference."""
    floor_per_mwh: float = 0.01
    """The least denominator of a relative figure, so that prices next to zero count as alike."""

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not 0 <= value < math.inf:
                raise InputError(f"The tolerance {name} must be zero or more; got {value:g}.")


class SweepPoint(NamedTuple):
    tolerance: str
    value: float
    n_clusters: int


def by_tolerance(days: Days, tolerances: Tolerances) -> Clusters:
    """In order, each day without a cluster opens one for all such days that are similar to it."""
    return Clusters.of(days, _labels(days.profiles[PRICE], tolerances))


def sweep(
    days: Days, tolerances: Tolerances, values: Mapping[str, Sequence[float]] = SWEPT
) -> Iterator[SweepPoint]:
    """Each tolerance in turn at each of its values, the others held: the number of clusters."""
    for name, tried in values.items():
        for value in tried:
            labels = _labels(days.profiles[PRICE], replace(tolerances, **{name: value}))
            yield SweepPoint(name, value, len(np.unique(labels)))


def _labels(prices: Floats, limit: Tolerances) -> Ints:
    ramps = _relative(prices[:, 1:], prices[:, :-1], limit.floor_per_mwh)
    labels, free = np.arange(len(prices)), np.arange(len(prices))
    while len(free):
        day = free[0]
        near = free[np.abs(prices[free] - prices[day]).max(axis=1) <= limit.largest_per_mwh]
        relative = np.abs(_relative(prices[near], prices[day], limit.floor_per_mwh))
        near = near[relative.mean(axis=1) <= limit.mean_relative]
        apart = np.abs(ramps[near] - ramps[day])
        alike = (apart.max(axis=1) < limit.largest_ramp) & (apart.mean(axis=1) < limit.mean_ramp)
        labels[near[alike]] = day
        free = free[labels[free] != day]
    return labels


def _relative(one: Floats, other: Floats, floor: float) -> Floats:
    """Over the larger magnitude, which also serves at negative prices. 0/0 is 0."""
    scale = np.maximum(np.maximum(np.abs(one), np.abs(other)), floor)
    return np.asarray((one - other) / np.where(scale > 0, scale, 1.0))
