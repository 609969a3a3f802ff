"""The cheapest blend of the sites' lives, which bounds every plan from below.

This is Dantzig and Wolfe's decomposition. A linear program blends the lives found so far, and its
prices say which to find next. Any prices give a bound. They swing widely from one round to the
next, so new lives are sought near the best prices so far (Wentges's smoothing).
"""

import math
from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import csr_array

from h2twin.design.network.branching import Limits
from h2twin.design.network.lives import Lives, Sites
from h2twin.design.network.study import HYDROGEN
from h2twin.design.network.supply import Goal, Supply, run, solver_of, total
from h2twin.errors import Cancelled, H2TwinError
from h2twin.milp.highs import Budget
from h2twin.series.series import Floats

SMOOTHING = 0.8
PENALTY = 1e4
"""For missing a whole region's demand, in an objective of about a thousand. It keeps the program
feasible while lives are few; any value leaves the bound valid."""
TRICKLE = 1e-5
"""Each site is taken to make this much more, in tonnes a day. An idle site would otherwise be
quoted any price for its feedstock. The bound leaves it out again."""
MOST_LIVES, MOST_ROUNDS = 900, 2000


@dataclass(frozen=True, eq=False)
class Prices:
    duals: Floats
    base: float
    """Their bound, before the sites' best lives are added."""


@dataclass(frozen=True, eq=False)
class Blended:
    bound: float
    prices: Prices
    lives: Lives
    weights: Floats
    """Those of each site's lives add up to one."""


class Blend:
    def __init__(self, sites: Sites, goal: Goal, lives: Lives) -> None:
        self._sites, self._goal, problem = sites, goal, sites.problem
        supply, demand, periods = Supply(problem), problem.demand, problem.shape[0]
        model, count = supply.model, len(sites.most)
        unmet, unfed, excess = (supply.columns(s) for s in (demand.shape, problem.shape, (1,)))
        self._trickle = TRICKLE * (sites.most > 0)

        # The rows that lives enter, in the order of `_entries`.
        self._first_row = model.rows
        model.equal(total(unmet), demand.ravel())
        made = total(supply.made.reshape(periods, -1).T) + total(unfed.reshape(periods, -1).T)
        model.equal(-made, -self._trickle.ravel())
        model.at_most(-supply.fleet(HYDROGEN), 0.0)
        model.equal(model.constant().repeated(count), 1.0)
        shape = Limits.none(sites).most.shape
        too_few, too_many = supply.columns(shape), supply.columns(shape)
        self._counts = model.rows + np.arange(too_few.size, dtype=np.int32)
        model.within(-math.inf, total(too_few) - total(too_many), math.inf)
        self._edges = np.cumsum([demand.size, count * periods, periods, count, too_few.size])
        supply.emissions.append(total(excess, -goal.unit_t))

        program = supply.program(goal)
        program.cost[unmet] = PENALTY / np.where(demand > 0, demand, 1.0)
        program.cost[unfed], program.cost[excess] = PENALTY / demand.max(), PENALTY / 10
        program.cost[too_few] = program.cost[too_many] = PENALTY
        self._solver, self._first_column = solver_of(program), len(program.cost)
        self._lives, self._last_used, self._round = lives[np.zeros(0, np.int64)], np.zeros(0), 0
        self._add(lives)

    def solve(
        self, limits: Limits, start: Prices | None, enough: float, close: float, budget: Budget
    ) -> Blended:
        """Stops once the bound reaches `enough`, or could rise by no more than `close`, or time
        is up. `start` must come from limits that are no tighter."""
        best = start or Prices(np.zeros(self._edges[-1] + 1), -math.inf)
        self._restrict(limits)
        found, bound = self._price(best, limits)
        self._add(found[np.flatnonzero(found.delivered.any(axis=(1, 2)))])
        for _ in range(MOST_ROUNDS):
            if budget.cancelled:
                raise Cancelled("The study was cancelled.")
            latest, objective, weights = self._blend()
            smoothing = SMOOTHING if bound > -math.inf else 0.0
            while bound < enough and objective - bound > close:
                base = (
                    smoothing * best.base + (1 - smoothing) * latest.base
                    if smoothing
                    else latest.base
                )
                trial = Prices(smoothing * best.duals + (1 - smoothing) * latest.duals, base)
                found, value = self._price(trial, limits)
                if value > bound:
                    best, bound = trial, value
                new = self._net_costs(found, latest.duals) < self._split(latest.duals)[3] - 1e-6
                if new.any() or not smoothing:
                    break
                smoothing = max(0.0, smoothing - 0.3)
            else:
                break
            if not new.any() or not budget.left_s:
                break
            self._add(found[new])
        used = np.flatnonzero(weights > 1e-7)
        return Blended(bound, best, self._lives[used], weights[used])

    def _split(self, duals: Floats) -> list[Floats]:
        """The prices of demand, output, trailers, the sites themselves, counts and emissions."""
        return np.split(duals, self._edges)

    def _weights(self, duals: Floats) -> tuple[float, Floats, Floats]:
        """The price of a tonne emitted, of a tonne a day delivered, and of reaching a mark."""
        sites, goal = self._sites, self._goal
        demand, output, trailers, _, counts, limit = self._split(duals)
        per_t = goal.per_t - float(limit[0]) / goal.unit_t
        prices = goal.per_cost * sites.haul_cost + per_t * sites.haul_t
        prices -= trailers[:, None] * sites.trailers + output.reshape(*sites.most.shape, 1)
        tolls = -counts.reshape(len(sites.marks), len(trailers), -1)
        return per_t, prices - demand.reshape(sites.problem.demand.shape), tolls

    def _net_costs(self, lives: Lives, duals: Floats) -> Floats:
        per_t, prices, tolls = self._weights(duals)
        cost, ghg_t = self._sites.plant_figures(lives.site, lives.capacity)
        plants = (self._goal.per_cost * cost + per_t * ghg_t).sum(axis=1)
        marks = tolls[self._sites.technology[lives.site]] * self._sites.reached(lives)
        plants += marks.sum(axis=(1, 2))
        return np.asarray(plants + (prices[lives.site] * lives.delivered).sum(axis=(1, 2)))

    def _price(self, prices: Prices, limits: Limits) -> tuple[Lives, float]:
        weights = self._goal.per_cost, *self._weights(prices.duals)
        lives = self._sites.best_lives(*weights, limits.low, limits.high)
        return lives, prices.base + float(self._net_costs(lives, prices.duals).sum())

    def _blend(self) -> tuple[Prices, float, Floats]:
        solver = self._solver
        run(solver)
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise H2TwinError("The solver failed; look for a cost or a size far out of scale.")
        solution = solver.getSolution()
        duals = np.array(solution.row_dual[self._first_row :])
        weights = np.array(solution.col_value[self._first_column :])
        _, output, _, sites, _, _ = self._split(duals)
        objective = solver.getObjectiveValue() + float(output @ self._trickle.ravel())
        self._round += 1
        self._last_used[weights > 0] = self._round
        return Prices(duals, objective - float(sites.sum())), objective, weights

    def _add(self, lives: Lives) -> None:
        sites, goal, site, count = self._sites, self._goal, lives.site, len(lives)
        if not count:
            return
        cost, ghg_t = (each.sum(axis=1) for each in sites.plant_figures(site, lives.capacity))
        cost += (sites.haul_cost[site] * lives.delivered).sum(axis=(1, 2))
        ghg_t += (sites.haul_t[site] * lives.delivered).sum(axis=(1, 2))
        own = np.eye(len(sites.most))[site]
        entries = [
            lives.delivered,
            own[:, :, None] * lives.delivered.sum(axis=2)[:, None, :],
            (sites.trailers[site] * lives.delivered).sum(axis=2),
            own,
            np.eye(len(sites.marks))[sites.technology[site], :, None, None]
            * sites.reached(lives)[:, None],
            ghg_t / goal.unit_t,
        ]
        matrix = csr_array(np.hstack([each.reshape(count, -1) for each in entries]))
        self._solver.addCols(
            count,
            goal.per_cost * cost + goal.per_t * ghg_t,
            np.zeros(count),
            np.full(count, math.inf),
            matrix.nnz,
            matrix.indptr[:-1].astype(np.int32),
            (matrix.indices + self._first_row).astype(np.int32),
            matrix.data,
        )
        self._lives += lives
        self._last_used = np.append(self._last_used, np.full(count, self._round))

    def _restrict(self, limits: Limits) -> None:
        """Forget the lives that have long been unused, and bar those outside the limits."""
        low, high, rows = limits.low, limits.high, self._counts
        self._solver.changeRowsBounds(len(rows), rows, limits.fewest.ravel(), limits.most.ravel())
        if len(self._lives) > MOST_LIVES:
            kept = self._last_used >= np.sort(self._last_used)[-MOST_LIVES // 2]
            gone = (self._first_column + np.flatnonzero(~kept)).astype(np.int32)
            self._solver.deleteCols(len(gone), gone)
            self._lives, self._last_used = self._lives[kept], self._last_used[kept]
        site, capacity, count = self._lives.site, self._lives.capacity, len(self._lives)
        allowed = ((low[site] <= capacity) & (capacity <= high[site])).all(axis=1)
        columns = self._first_column + np.arange(count, dtype=np.int32)
        self._solver.changeColsBounds(
            count, columns, np.zeros(count), np.where(allowed, math.inf, 0)
        )
        # With a life that delivers nothing for each site, there is always a blend.
        idle = site[allowed & ~self._lives.delivered.any(axis=(1, 2))]
        lacking = np.setdiff1d(np.arange(len(low)), idle)
        nothing = np.zeros((len(lacking), *self._lives.delivered.shape[1:]))
        self._add(Lives(lacking, low[lacking], nothing))
