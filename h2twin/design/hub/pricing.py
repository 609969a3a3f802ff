"""What a lone block earns if it may draw any power at a price: a dynamic program over its load."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from h2twin.design.hub.block import Limits
from h2twin.design.hub.problem import Hub
from h2twin.series.series import Floats

MOST_LEVELS = 256


class Ladder(NamedTuple):
    """Equally spaced loads from the least to the full one, and the limits counted in rungs."""

    loads: Floats
    rise: int
    fall: int
    first: int
    last: int


@cache
def ladder(limits: Limits) -> Ladder:
    """The ladder that the limits fit best.

    They are rounded up to whole rungs. Limits on differences then have their optimum on the
    rungs, so no real block earns more than one on the ladder.
    """
    least, span = limits.least, 1 - limits.least
    moves = np.array([limits.rise, limits.fall, limits.first - least, limits.last - least])
    shares = np.minimum(moves / max(span, 1e-9), 1.0)
    rungs = np.arange(1, MOST_LEVELS)[:, None]
    rounded = np.ceil(shares * rungs - 1e-9)
    best = int((rounded / rungs - shares).max(axis=1).round(9).argmin())
    return Ladder(np.linspace(least, 1.0, best + 2), *map(int, rounded[best]))


def earnings_kg_per_h(hub: Hub, price_kg_per_mwh: Floats) -> Floats:
    """For one block of each type, the most hydrogen less the price of its power: a yearly mean."""
    price = price_kg_per_mwh[:, None] / hub.converter_efficiency
    alike: dict[Limits, list[int]] = defaultdict(list)
    for index in np.unique(hub.family).tolist():
        alike[hub.types[index].limits(hub.supply.step_h)].append(index)
    per_mw = np.zeros(len(hub.types))
    for limits, members in alike.items():
        blocks = [hub.types[index] for index in members]
        for_running, for_load = (
            np.array([block.hydrogen_kg_per_h(running, load) for block in blocks])
            - np.array([block.draw_mw(running, load) for block in blocks]) * price
            for running, load in ((1.0, 0.0), (0.0, 1.0))
        )
        per_mw[members] = _best_sum(limits, for_running, for_load) / len(price)
    return per_mw[hub.family] * hub.sizes_mw


def _best_sum(limits: Limits, for_running: Floats, for_load: Floats) -> Floats:
    """Rows are steps, and columns are blocks with the same limits."""
    if min(limits.rise, limits.fall) >= 1:
        running = for_running + np.maximum(for_load * limits.least, for_load)
        return np.asarray(np.maximum(running, 0.0).sum(axis=0))
    loads, rise, fall, first, last = ladder(limits)
    reach = rise + fall + 1
    on, off = np.zeros((for_load.shape[1], len(loads))), np.zeros((for_load.shape[1], 1))
    for fixed, slope in zip(for_running[:, :, None], for_load[:, :, None], strict=True):
        reached = maximum_filter1d(on, reach, mode="nearest", origin=rise - reach // 2)
        np.maximum(reached[:, : first + 1], off, out=reached[:, : first + 1])
        off = np.maximum(off, on[:, : last + 1].max(axis=1, keepdims=True))
        on = reached + fixed + slope * loads
    return np.asarray(np.maximum(on.max(axis=1), off[:, 0]))
