"""Minimising a large linear program over a few variables that appear in all of its rows.

Such variables, like capacities, make the simplex method crawl. With them held it is quick, and
quicker still from the last basis. The optimum is convex in the held values, and their reduced
costs are its slope, so every solve gives a plane below it. The lowest point of all planes is a
bound for every value, and the level method (Lemaréchal, Nemirovskii and Nesterov) picks the next.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import daqp
import highspy
import numpy as np
from scipy.optimize import linprog

from h2twin.errors import H2TwinError, Infeasible, OutOfTime
from h2twin.milp.highs import Budget, _loaded, _run
from h2twin.milp.model import Indices, Program
from h2twin.series.series import Floats

MOST_SOLVES = 150
_Status = highspy.HighsModelStatus


@dataclass(frozen=True, eq=False)
class Point:
    held: Floats
    objective: float
    values: Floats
    duals: Floats


class CutModel:
    """The program must be feasible for all values of `columns` within their finite bounds, or for
    none. `weights` make steps in the columns comparable, as their costs do."""

    def __init__(self, program: Program, columns: Indices, weights: Floats) -> None:
        self._solver, self._columns = _loaded(program), columns.astype(np.int32)
        self._solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._low, self._high, self._weights = program.low[columns], program.high[columns], weights
        self._slopes: list[Floats] = []
        self._heights: list[float] = []
        self._deepest = self._low
        self.best: Point | None = None
        self.bound = -math.inf
        """No values of the columns give less."""

    def at(self, held: Floats, budget: Budget) -> Point:
        """The optimum with the columns held at these values."""
        solver = self._solver
        solver.changeColsBounds(len(held), self._columns, held, held)
        solver.setOptionValue("time_limit", solver.getRunTime() + budget.left_s)
        _run(solver, budget)
        status = solver.getModelStatus()
        if status == _Status.kTimeLimit:
            raise OutOfTime("Time ran out before there was a design. Allow more (--time-limit).")
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            raise Infeasible("No size meets the request.")
        if status != _Status.kOptimal:
            raise H2TwinError(f"The solver failed: {solver.modelStatusToString(status)}.")
        solution, objective = solver.getSolution(), solver.getInfo().objective_function_value
        point = Point(held, objective, np.array(solution.col_value), np.array(solution.row_dual))
        slope = np.array(solution.col_dual)[self._columns]
        self._slopes.append(slope)
        self._heights.append(objective - slope @ held)
        self.bound = max(self.bound, self._lowest())
        if self.best is None or objective < self.best.objective:
            self.best = point
        return point

    def minimise(
        self,
        budget: Budget,
        close: float,
        progress: Callable[[float], None] = lambda part: None,
    ) -> Point:
        """Go on from the points so far until the best is within `close` of the bound, or time is
        up. `progress` is told the part of the way that is done."""
        assert self.best is not None
        reach, widest = 2 * close, max(self.best.objective - self.bound, 2 * close)
        for _ in range(MOST_SOLVES):
            before, gap = self.best.objective, self.best.objective - self.bound
            progress(1 - math.log(max(gap / close, 1.0)) / math.log(widest / close))
            if gap <= close:
                break
            aim = min(reach, max(0.7 * gap, 0.99 * close))
            try:
                gain = before - self.at(self._nearest(before - aim), budget).objective
            except OutOfTime:
                break
            reach = max(close, 2 * aim if gain > 0.5 * aim else 0.7 * aim if gain < -aim else aim)
        return self.best

    def _scaled(self) -> tuple[Floats, Floats, float]:
        """The planes over weighted steps, with money near one."""
        money = max(1.0, float(np.abs((self._high - self._low) * self._weights).max()))
        return np.array(self._slopes) / self._weights, np.array(self._heights) / money, money

    def _lowest(self) -> float:
        slopes, heights, money = self._scaled()
        box = np.column_stack([self._low, self._high]) * (self._weights / money)[:, None]
        lowest = linprog(
            np.append(np.zeros(len(box)), 1.0),
            np.column_stack([slopes, -np.ones(len(slopes))]),
            -heights,
            bounds=[*box.tolist(), (None, None)],
        )
        if not lowest.success or lowest.x is None or lowest.fun is None:
            raise H2TwinError("The solver failed; look for a cost or a size far out of scale.")
        self._deepest = np.clip(lowest.x[:-1] * money / self._weights, self._low, self._high)
        return float(lowest.fun * money)

    def _nearest(self, level: float) -> Floats:
        """The values next to the best at which no plane lies above `level`."""
        assert self.best is not None
        slopes, heights, money = self._scaled()
        unit, lengths = self._weights / money, np.linalg.norm(slopes, axis=1) + 1e-12
        nearest, _, flag, _ = daqp.solve(
            np.eye(len(unit)),
            -self.best.held * unit,
            slopes / lengths[:, None],
            np.append(self._high * unit, (level / money - heights) / lengths),
            np.append(self._low * unit, np.full(len(heights), -1e30)),
            primal_tol=1e-10,
        )
        if flag != 1:
            return self._deepest
        return np.asarray(np.clip(nearest / unit, self._low, self._high))
