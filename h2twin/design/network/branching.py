"""Splitting the plans in two, so that a blend which is no real plan falls in neither part.

Half of a large plant is cheaper than a plant of half the size. Barring it at one site only moves it
to the next. So where a blend has a fractional number of plants of one technology above some size,
that number is held down in one branch and up in the other. Then single sites are split.
"""

from dataclasses import dataclass, replace

import numpy as np

from h2twin.design.network.lives import Lives, Sites
from h2twin.series.series import Floats

COUNTS_FIRST = 0.4
"""A count is split if that moves the blend at least this share as far as the best site would."""


@dataclass(frozen=True, eq=False)
class Limits:
    low: Floats
    high: Floats
    """Of capacity, by site and period."""
    fewest: Floats
    most: Floats
    """Of the plants that reach each of `Sites.marks`, by technology, period and mark."""

    @classmethod
    def none(cls, sites: Sites) -> "Limits":
        periods, _, technologies = sites.problem.shape
        free = np.full((technologies, periods, sites.marks.shape[1]), np.inf)
        return cls(np.zeros_like(sites.most), sites.most, -free, free)


def mean_capacity(sites: Sites, lives: Lives, weights: Floats) -> Floats:
    mean = np.zeros_like(sites.most)
    np.add.at(mean, lives.site, weights[:, None] * lives.capacity)
    return mean


def split(sites: Sites, lives: Lives, weights: Floats, limits: Limits) -> list[Limits]:
    """No parts if the blend gives each site one capacity in each period."""
    by_site = np.zeros((*sites.most.shape, sites.marks.shape[1]))
    np.add.at(by_site, lives.site, weights[:, None, None] * sites.reached(lives))
    counts = by_site.reshape(-1, *limits.most.shape).sum(axis=0)
    money = sites.mark_costs
    of_counts, of_sites = _moves(counts, money), _moves(by_site, money[sites.technology])
    # A blend may miss a limit that no plan can meet, at a penalty.
    of_counts[(counts < limits.fewest) | (counts > limits.most)] = 0.0
    if of_counts.max() > COUNTS_FIRST * of_sites.max():
        place = np.unravel_index(of_counts.argmax(), counts.shape)
        most, fewest = limits.most.copy(), limits.fewest.copy()
        most[place], fewest[place] = np.floor(counts[place]), np.ceil(counts[place])
        return [replace(limits, most=most), replace(limits, fewest=fewest)]

    mean, spread = mean_capacity(sites, lives, weights), np.zeros_like(sites.most)
    np.add.at(spread, lives.site, weights[:, None] * np.abs(lives.capacity - mean[lives.site]))
    spread[spread < 1e-6 * sites.most] = 0.0
    if not spread.any():
        return []
    blended = weights * sites.plant_figures(lives.site, lives.capacity)[0].sum(axis=1)
    understated = sites.plant_figures(np.arange(len(mean)), mean)[0].sum(axis=1)
    understated -= np.bincount(lives.site, blended, len(mean))
    site = int(np.where(spread.any(axis=1), understated, -np.inf).argmax())
    period = int((spread[site] * sites.problem.invested_worth).argmax())
    high, low = limits.high.copy(), limits.low.copy()
    high[site, period] = low[site, period] = mean[site, period]
    return [replace(limits, high=high), replace(limits, low=low)]


def _moves(counts: Floats, costs: Floats) -> Floats:
    """For a split at each mark: how much plant the two branches must take away and add, in money,
    as their geometric mean."""
    marks = counts.shape[-1]
    steps, each = np.diff(costs, prepend=0.0)[..., None, :], counts[..., None, :]
    fewer, more = np.floor(counts + 1e-4)[..., None], np.ceil(counts - 1e-4)[..., None]
    down = ((each - fewer).clip(0) * steps * np.tri(marks).T).sum(axis=-1)
    up = ((more - each).clip(0) * steps * np.tri(marks)).sum(axis=-1)
    return np.asarray(np.sqrt(down * up) * (more > fewer)[..., 0])
