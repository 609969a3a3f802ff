"""Choosing blocks by cuts, each of which bounds the year of every possible design.

Give power any price μ(t), in kg of hydrogen for each MWh. No block can earn more than its π from
`pricing.py`, so for every design N and every way of running it

    hydrogen ≤ Σ N π + mean of μ · power drawn.

For a levelized cost f this gives, with A the power available in a tier,

    cost − f · hydrogen ≥ fixed cost(N) − f Σ N π − mean of Σ A · max(f μ − tier's price, 0).

The right side is linear in N and holds for any f, so cuts outlive Dinkelbach's iterations. Good
prices are the duals of a promising design's year, run with fractional counts.
"""

from dataclasses import dataclass, field

import numpy as np

from h2twin.design.hub.counted import Counted, chosen_blocks, windows
from h2twin.design.hub.pricing import earnings_kg_per_h
from h2twin.design.hub.problem import Hub
from h2twin.errors import Infeasible
from h2twin.milp import highs
from h2twin.milp.model import Model
from h2twin.series.series import Flags, Floats, Ints

WINDOW_STEPS = 365


@dataclass(frozen=True, eq=False)
class RelaxedYear:
    electricity_per_h: float
    hydrogen_kg_per_h: float
    price_kg_per_mwh: Floats


def relaxed_year(hub: Hub, built: Ints, lcoh: float, budget: highs.Budget) -> RelaxedYear:
    """With fractional counts, a block's size does not matter, so each family is one fleet."""
    pooled = hub.pooled(built)
    fleets = {int(index): float(pooled[index]) for index in np.flatnonzero(pooled)}
    parts = []
    for steps, kept in windows(hub, built, WINDOW_STEPS):
        part = hub.during(steps)
        counted = Counted.of(Model(len(part.supply)), part, fleets, integer=False)
        solution = highs.solve(counted.program(lcoh), budget)
        assert solution.values is not None
        assert solution.duals is not None
        rates = (counted.electricity_per_h, counted.hydrogen_kg_per_h)
        balance = solution.duals[-len(part.supply) :]
        parts.append(np.array([*(rate.value(solution.values) for rate in rates), balance])[:, kept])
    electricity, hydrogen, price = np.hstack(parts)
    return RelaxedYear(float(electricity.mean()), float(hydrogen.mean()), price / lcoh)


@dataclass(eq=False)
class Cuts:
    hub: Hub
    budget: highs.Budget
    """Without a deadline: these programs are tiny."""
    _cuts: list[tuple[Floats, Floats]] = field(default_factory=list)

    def add(self, price_kg_per_mwh: Floats) -> None:
        self._cuts.append((price_kg_per_mwh, earnings_kg_per_h(self.hub, price_kg_per_mwh)))

    def best(self, lcoh: float) -> tuple[Ints, float]:
        """The most promising design, and a bound on cost less `lcoh` times hydrogen, per hour."""
        solution = self._solve(lcoh)
        if solution.values is None:
            raise Infeasible(
                f"No choice of blocks adds up to {self.hub.capacity_mw:g} MW. Change "
                "site.capacity_mw, or offer other sizes or more blocks."
            )
        return solution.values[: len(self.hub.types)].round().astype(np.int64), solution.bound

    def least_lcoh(self, near: float) -> float:
        """A levelized cost that no design beats: the bound's root, approached from `near`."""
        high = near
        for _ in range(20):
            built, bound = self.best(high)
            if bound >= 0:
                return high
            # The bound falls as the levelized cost rises, so this design's own root is no lower.
            low, top = 0.0, high
            for _ in range(40):
                middle = (low + top) / 2
                low, top = (middle, top) if self._of(built, middle) >= 0 else (low, middle)
            high = low * (1 - 2e-6)
        return 0.0

    def promising(self, lcoh: float) -> Flags:
        """The types that can be part of a design that costs less than `lcoh`."""
        found = np.zeros(len(self.hub.types), bool)
        for index in np.flatnonzero(self.hub.most):
            if not found[index]:
                solution = self._solve(lcoh, including=int(index))
                if solution.values is not None and solution.bound < 0:
                    found |= solution.values[: len(found)] > 0.5
        return found

    def _lines(self, lcoh: float) -> list[tuple[Floats, float]]:
        """Each cut's slopes in the numbers built, and its constant."""
        supply, lines = self.hub.supply, []
        for price, earnings in self._cuts:
            rent = supply.available_mw * np.maximum(lcoh * price - supply.price_per_mwh, 0.0)
            lines.append((-lcoh * earnings, -float(rent.sum(axis=0).mean())))
        return lines

    def _of(self, built: Ints, lcoh: float) -> float:
        running = max(float(slopes @ built) + constant for slopes, constant in self._lines(lcoh))
        return self.hub.fixed_cost_per_h(built) + running

    def _solve(self, lcoh: float, including: int | None = None) -> highs.Solution:
        model = Model(1)
        built, fixed = chosen_blocks(model, self.hub, self.hub.most)
        running = model.scalar(-np.inf)
        for slopes, constant in self._lines(lcoh):
            model.at_most((built * slopes).sums([(0, len(built))]) + constant, running)
        if including is not None:
            model.within(1.0, built[including : including + 1], np.inf)
        slack = 1e-6 * lcoh * self.hub.capacity_mw
        return highs.solve(model.minimising([fixed, running]), self.budget, absolute_gap=slack)
