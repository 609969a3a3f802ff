"""The sizes of least annual cost in the relaxation, by Benders decomposition.

The cost is convex in the sizes, so each solve at fixed sizes gives a cut: a plane below it. The
lowest point of all cuts, at whole counts, bounds every design. The next sizes are those nearest to
the best at which the cuts promise a gain: the level method, as in `h2twin.milp.cuts`.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import daqp
import numpy as np
from scipy.sparse import csr_array

from h2twin.design.refinement import scale_of
from h2twin.design.site.relaxation import Relaxation
from h2twin.design.site.sizes import Size
from h2twin.errors import H2TwinError, OutOfTime
from h2twin.milp.budget import Budget
from h2twin.milp.highs import solve
from h2twin.milp.model import Program
from h2twin.series.series import Floats

MOST_SOLVES = 200
FIRST_REACH = 2e-3
"""The gain that the first step aims at, as a share of the annual cost."""


class Trial(NamedTuple):
    values: Floats
    annual_cost: float
    penalty: float
    """Zero if every demand is met."""


class Search:
    """Its cost is the mean over these relaxations, with that of the equipment."""

    def __init__(self, parts: Sequence[Relaxation], sizes: Sequence[Size]) -> None:
        self.parts = parts
        self.low, self.high = np.transpose([(s.invest.min, s.invest.max) for s in sizes])
        self.is_whole = np.array([size.is_count for size in sizes])
        self.annual_costs = np.array([size.annual_cost for size in sizes])
        self.severity = 1.0
        """Multiplies the penalty. It may be raised, which leaves every cut valid."""
        self.trials: list[Trial] = []
        self.bound = -math.inf
        """No design costs less."""
        self._cuts: list[tuple[float, Floats]] = []
        self._rounding = 1e-8 * sum(size.annual_cost * size.usual for size in sizes)
        # A step in a size counts by its cost, or by its range if it costs little.
        ranges = np.array([min(size.invest.max, 10 * size.usual) for size in sizes])
        widest = self.annual_costs * ranges
        self._lengths = np.maximum(widest / max(widest.max(), 1e-9), 0.02) / ranges

    def at(self, values: Floats, budget: Budget) -> Trial:
        costs = [part.at(values, self.severity, budget) for part in self.parts]
        running, penalty, slope = (np.mean(each, axis=0) for each in zip(*costs, strict=True))
        trial = Trial(values, float(running + self.annual_costs @ values), float(penalty))
        slope = slope + self.annual_costs
        self._cuts.append((self._penalised(trial) - float(slope @ values), slope))
        self.trials.append(trial)
        self.bound = max(self.bound, self._lowest(self.low, self.high)[0])
        return trial

    def known_at(self, values: Floats, budget: Budget) -> Trial:
        """From an earlier trial, if there is one."""
        known = (trial for trial in self.trials if np.array_equal(trial.values, values))
        return next(known, None) or self.at(values, budget)

    @property
    def best(self) -> Trial:
        return min(self.trials, key=self._penalised)

    @property
    def scale(self) -> float:
        return scale_of(self.best.annual_cost, float(self.annual_costs @ self.best.values))

    def least_cost(self, values: Floats) -> float:
        """No plan for these sizes costs less."""
        return max((height + float(a @ values) for height, a in self._cuts), default=-math.inf)

    def minimise(
        self,
        gap: float,
        budget: Budget,
        progress: Callable[[float], None] = lambda gap: None,
        counts: Floats | None = None,
    ) -> Trial:
        """Go on from the trials so far until the best is within `gap` of the bound, or time is up.
        With `counts`, the whole units are held at these values."""
        low, high = self.low, self.high
        if counts is not None:
            low, high = (np.where(self.is_whole, counts, end) for end in (low, high))
            self.known_at(counts, budget)

        def best() -> Trial:
            within = (t for t in self.trials if np.array_equal(t.values.clip(low, high), t.values))
            return min(within, key=self._penalised)

        reach, fresh = FIRST_REACH * self.scale, list[Trial]()
        for _ in range(MOST_SOLVES):
            (bound, deepest), before = self._lowest(low, high), self._penalised(best())
            left, close = before - bound, max(gap * self.scale, self._rounding)
            progress(left / self.scale)
            if left <= close or not budget.left_s:
                break
            aim = min(reach, max(0.7 * left, 0.99 * close))
            # The last steps go to the lowest point itself, which ends on a vertex.
            is_last = left < max(1e-5 * self.scale, 1e3 * self._rounding)
            nearest = None if is_last else self._nearest(best().values, before - aim, low, high)
            values = deepest if nearest is None else nearest
            if any(np.allclose(values, each.values, 1e-9, 1e-9) for each in fresh):
                break
            try:
                fresh.append(trial := self.at(values, budget))
            except OutOfTime:
                break
            gain = before - self._penalised(trial)
            reach = max(close, 2 * aim if gain > 0.5 * aim else 0.7 * aim if gain < -aim else aim)
        return best()

    def _penalised(self, trial: Trial) -> float:
        return trial.annual_cost + self.severity * trial.penalty

    def _scaled_cuts(self) -> tuple[Floats, Floats, float]:
        """Their heights and slopes, with money in a unit in which the solver's rounding is lost."""
        money = max(1e-3 * self.scale, 1e4 * self._rounding)
        heights, slopes = (np.array(each) / money for each in zip(*self._cuts, strict=True))
        return heights, slopes, money

    def _lowest(self, low: Floats, high: Floats) -> tuple[float, Floats]:
        heights, slopes, money = self._scaled_cuts()
        found = self._solved(
            np.ones(1), np.column_stack([slopes, -np.ones(len(slopes))]), -heights, low, high
        )
        if found is None:
            raise H2TwinError("The solver failed; look for a cost or a size far out of scale.")
        return float(found[-1]) * money, found[:-1]

    def _nearest(self, best: Floats, level: float, low: Floats, high: Floats) -> Floats | None:
        """The sizes next to `best` at which no cut lies above `level`: first the counts, by the
        sum of the distances, and then the rest."""
        heights, slopes, money = self._scaled_cuts()
        room, lengths, count = level / money - heights, self._lengths, len(best)
        if self.is_whole.any():
            apart, one = np.diag(lengths), np.eye(count)
            matrix = np.block([[slopes, 0 * slopes], [apart, -one], [-apart, -one]])
            limits = np.concatenate([room, lengths * best, -lengths * best])
            if (found := self._solved(np.ones(count), matrix, limits, low, high)) is None:
                return None
            low, high = (np.where(self.is_whole, found[:count], end) for end in (low, high))
        free = low < high
        if not free.any():
            return low
        room, slopes = room - slopes[:, ~free] @ low[~free], (slopes / lengths)[:, free]
        norms = np.linalg.norm(slopes, axis=1) + 1e-12
        nearest, _, flag, _ = daqp.solve(
            np.eye(int(free.sum())),
            -(best * lengths)[free],
            np.ascontiguousarray(slopes / norms[:, None]),
            np.append((high * lengths)[free], room / norms),
            np.append((low * lengths)[free], np.full(len(room), -1e30)),
            primal_tol=1e-10,
        )
        values = low.copy()
        values[free] = nearest / lengths[free]
        return np.asarray(values.clip(low, high)) if flag == 1 else None

    def _solved(
        self, cost: Floats, matrix: Floats, limits: Floats, low: Floats, high: Floats
    ) -> Floats | None:
        """The sizes, and after them free variables at this cost, with `matrix · x ≤ limits`."""
        count = len(low)
        free = np.full(len(cost), np.inf)
        program = Program(
            cost=np.append(np.zeros(count), cost),
            offset=0.0,
            matrix=csr_array(matrix),
            row_low=np.full(len(limits), -np.inf),
            row_high=limits,
            low=np.append(low, -free),
            high=np.append(high, free),
            integer=np.append(self.is_whole, np.zeros(len(cost), bool)),
            step=np.zeros(matrix.shape[1], np.int64),
        )
        # Not by SciPy, whose copy of HiGHS prints to standard output.
        if (found := solve(program, Budget()).values) is None:
            return None
        values = found[:count].clip(low, high)
        return np.append(np.where(self.is_whole, values.round(), values), found[count:])
