"""The best life of each site, at given prices for the hydrogen that it delivers.

A site is one technology in one region. Its life is its capacity and its deliveries in every period.
With a given capacity it serves the regions that pay most, so its margin is linear between the
capacities that just serve the best one, two, three... regions. Costs are concave, so a best life
only ever has such capacities, of one period or another. Dynamic programming over them is exact.
"""

from dataclasses import dataclass

import numpy as np

from h2twin.design.network.problem import Problem
from h2twin.design.network.study import HYDROGEN
from h2twin.milp.model import Indices
from h2twin.series.series import Flags, Floats

MARKS = 20
"""Sizes of each technology at which the search can count plants."""
MOST_ENTRIES = 2_000_000
"""In one array of all steps between capacities. More sites than fit are taken in turns."""


@dataclass(frozen=True, eq=False)
class Lives:
    """Here the first axis is the life, then come period and destination."""

    site: Indices
    capacity: Floats
    delivered: Floats

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, which: Flags | Indices) -> "Lives":
        return Lives(self.site[which], self.capacity[which], self.delivered[which])

    def __add__(self, other: "Lives") -> "Lives":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Lives(*(np.concatenate(pair) for pair in pairs))


class Sites:
    """A problem's numbers by site, and then by period and destination."""

    def __init__(self, problem: Problem) -> None:
        self.problem, roads = problem, problem.haulage[HYDROGEN]
        region, technology = np.indices(problem.shape[1:]).reshape(2, -1)

        def each(key: str) -> Floats:
            return problem.each(key)[technology, None]

        self.existing = problem.existing.reshape(-1, 1)
        self.most = problem.most_capacity.reshape(-1, 1).repeat(problem.shape[0], axis=1)
        self._exponent, self._availability = each("scale_exponent"), each("availability")
        per_size = each("reference_t_per_day") ** -self._exponent
        invested = per_size * each("reference_cost")
        self._building = invested * problem.invested_worth
        self._building_t = invested * each("construction_ghg_kg_per_cost") / 1000
        self._upkeep = per_size * each("reference_upkeep_per_day") * problem.daily_worth
        self._closing = each("closure_cost_per_t_per_day") * problem.spent_worth
        self._market = problem.demand * roads.open[region, None]
        self.haul_cost = problem.daily_worth[:, None] * roads.cost_per_t[region, None]
        self.haul_t = problem.period_days * roads.ghg_t_per_t[region, None]
        self.trailers = problem.trailers_per_t_per_day[:, region].swapaxes(0, 1)
        self.technology = technology
        largest = np.maximum(problem.most_capacity.max(axis=0), 1e-3)
        self.marks = largest[:, None] * ((np.arange(MARKS) + 0.5) / MARKS) ** 1.5
        costs = (problem.power_law(self.marks.T) * problem.each("reference_cost")).T
        self.mark_costs = costs[:, None, :] * problem.invested_worth[:, None]

    def reached(self, lives: Lives) -> Flags:
        """By life, period and mark."""
        marks = self.marks[self.technology[lives.site], None]
        return np.asarray(lives.capacity[:, :, None] >= marks)

    def plant_figures(self, site: Indices, capacity: Floats) -> tuple[Floats, Floats]:
        """The present cost and the emissions of these capacities, by period."""
        change, exponent = np.diff(capacity, prepend=self.existing[site]), self._exponent[site]
        built = change.clip(0) ** exponent
        cost = self._building[site] * built + self._upkeep[site] * capacity**exponent
        return cost + self._closing[site] * (-change).clip(0), self._building_t[site] * built

    def best_lives(
        self,
        per_cost: float,
        per_t: float,
        prices: Floats,
        tolls: Floats,
        low: Floats,
        high: Floats,
    ) -> Lives:
        """For every site, with capacities from `low` to `high`. `prices` is the net cost of each
        tonne a day that it delivers: below zero where that pays. `tolls` is the cost of reaching
        each mark, by technology and period."""
        order = np.argsort(prices, axis=2, kind="stable")
        prices = np.take_along_axis(prices, order, axis=2)
        market = np.take_along_axis(self._market, order, axis=2) * (prices < 0)
        served = market.cumsum(axis=2)
        kinks = np.minimum(served / self._availability[:, :, None], self.most[:, :, None])
        # A toll is worth staying just below, and a reward is worth just reaching.
        below = (tolls > 0).any(axis=1) * self.marks * (1 - 1e-9)
        marks = np.hstack([below, (tolls < 0).any(axis=1) * self.marks])
        marks = np.minimum(marks[:, marks.any(axis=0)][self.technology], self.most[:, :1])
        ends = [self.existing, low, np.where(high < self.most, high, 0.0), marks]
        levels = -np.sort(-np.hstack([kinks.reshape(len(low), -1), *ends, 0 * self.existing]))
        levels[:, 1:][levels[:, 1:] == levels[:, :-1]] = 0.0
        levels, counts = -np.sort(-levels), (levels > 0).sum(axis=1) + 1

        capacity = np.zeros_like(low)
        waiting = np.argsort(-counts, kind="stable")[: (counts > 1).sum()]
        while len(waiting):  # sites with about as many levels go together
            count = counts[waiting[0]]
            size = min(max(1, MOST_ENTRIES // count**2), (counts[waiting] > count // 2 - 4).sum())
            site, waiting = waiting[:size], waiting[size:]
            level, technology = levels[site, None, :count], self.technology[site]
            output = (level * self._availability[site, :, None])[..., None]
            sold = np.minimum(
                (output - (served - market)[site, :, None]).clip(0), market[site, :, None]
            )
            running = (sold @ prices[site, :, :, None])[..., 0]
            running += (
                per_cost * self._upkeep[site, :, None] * level ** self._exponent[site, :, None]
            )
            running += tolls[technology] @ (self.marks[technology, :, None] <= level)
            running[(level < low[site, :, None]) | (level > high[site, :, None])] = np.inf
            capacity[site] = self._cheapest_path(site, level[:, 0], running, per_cost, per_t)

        output = (capacity * self._availability)[:, :, None]
        delivered = np.empty_like(market)
        np.put_along_axis(
            delivered, order, np.minimum((output - served + market).clip(0), market), 2
        )
        return Lives(np.arange(len(low)), capacity, delivered)

    def _cheapest_path(
        self, site: Indices, levels: Floats, running: Floats, per_cost: float, per_t: float
    ) -> Floats:
        building = per_cost * self._building[site] + per_t * self._building_t[site]
        closing, rows = per_cost * self._closing[site], np.arange(len(site))
        change = levels[:, :, None] - levels[:, None, :]  # to, from
        built = np.power(
            change, self._exponent[site, :, None], out=np.zeros_like(change), where=change > 0
        )
        closed = (-change).clip(0)
        so_far, origins = np.where(levels == self.existing[site], 0.0, np.inf), []
        for period in range(running.shape[1]):
            steps = (
                building[:, period, None, None] * built + closing[:, period, None, None] * closed
            )
            steps += so_far[:, None, :]
            origins.append(steps.argmin(axis=2))
            so_far = (
                np.take_along_axis(steps, origins[-1][..., None], 2)[..., 0] + running[:, period]
            )
        path = [so_far.argmin(axis=1)]
        for origin in origins[:0:-1]:
            path.append(origin[rows, path[-1]])
        return np.take_along_axis(levels, np.column_stack(path[::-1]), axis=1)
