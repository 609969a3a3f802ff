"""A fixed number of representative days, by tsam's hierarchical clustering."""

from collections.abc import Sequence

import numpy as np

from h2twin.clustering.clusters import Clusters
from h2twin.clustering.days import PRICE, Days
from h2twin.errors import InputError
from h2twin.series.series import Floats, Ints

EXTREME_SHARE = 1 / 3
"""Extreme days take at most this part of the count."""


def by_count(days: Days, count: int, *, extremes: bool = True) -> Clusters:
    """`count` days in all, or every day if there are fewer. Extreme days stand for themselves."""
    if count < 1:
        raise InputError(f"The number of representative days must be 1 or more; got {count}.")
    alone = extreme_days(days)[: int(count * EXTREME_SHARE)] if extremes else []
    return Clusters.of(days, grouped(standardised(days), count, alone))


def extreme_days(days: Days) -> list[int]:
    """The days of the highest and lowest price, then each other series' weakest and strongest."""
    found = []
    for name, profile in days.profiles.items():
        means = profile.mean(axis=1)
        if np.ptp(profile) == 0:
            continue
        if name == PRICE:
            found += [profile.max(axis=1).argmax(), profile.min(axis=1).argmin()]
        else:
            found += [means.argmin(), means.argmax()]
    return list(dict.fromkeys(map(int, found)))


def standardised(days: Days) -> Floats:
    """One row for each day, in which every series counts alike."""
    return np.hstack([each / (each.std() or 1.0) for each in days.profiles.values()])


def grouped(features: Floats, count: int, alone: Sequence[int] = ()) -> Ints:
    """A label for each row, `count` in all, by Ward's method. The rows `alone` share theirs not."""
    from tsam.periodAggregation import aggregatePeriods

    labels = -1 - np.arange(len(features))
    if count < len(features):
        rest = np.setdiff1d(np.arange(len(features)), np.array(alone, dtype=int))
        _, _, labels[rest] = aggregatePeriods(
            features[rest],
            n_clusters=count - len(alone),
            clusterMethod="hierarchical",
            representationMethod="meanRepresentation",
        )
    return labels
