"""Solving a long program a few days at a time, with a bound on the whole.

The linear relaxation of the whole horizon comes first. Its duals put a price on every row that
crosses from one stretch of time into the next, and those prices serve twice. Windows solved in
order use them to value what they leave behind, which gives a solution. Blocks solved apart, with
the crossing rows priced instead of enforced, give a Lagrangian bound. While the gap is too wide,
the blocks double in length, until one block is the whole program.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from h2twin.milp.budget import Budget
from h2twin.milp.budget import Progress as Progress
from h2twin.milp.highs import Solution, relaxed, solve
from h2twin.milp.model import Indices, Program
from h2twin.series.series import Floats

WINDOW_STEPS = 96
LOOK_AHEAD_STEPS = 48
LARGEST_WHOLE_STEPS = 400
MOST_PLAIN_INTEGERS = 1000


def solve_in_windows(
    program: Program,
    budget: Budget,
    *,
    gap: float,
    cuts: Sequence[int],
    stocks: Indices,
    start: Floats | None = None,
    progress: Progress = lambda _: None,
) -> Solution:
    """Like `solve`, for a program whose rows reach only a little way in time.

    `cuts` are the steps at which time may be divided, from 0 to the end. `stocks` are variables
    that a window should leave no lower than the relaxation does, lest a later one run dry.
    """
    if cuts[-1] <= LARGEST_WHOLE_STEPS or len(cuts) <= 3 or not program.integer.any():
        plain = bool(program.integer.sum() <= MOST_PLAIN_INTEGERS)
        return solve(program, budget, gap=gap, absolute_gap=gap, start=start, plain=plain)
    progress(f"Bounding all {cuts[-1]:,} steps")
    relaxation = solve(relaxed(program), budget)
    if relaxation.values is None or relaxation.duals is None:
        return relaxation if start is None else Solution(start, _objective(program, start))
    parts = _Parts(program, relaxation.values, relaxation.duals)
    allowed = gap * max(abs(relaxation.objective), 1.0)
    values = _sweep(parts, budget.share(0.8), allowed, cuts, stocks, progress)
    if values is None:
        values = start
    bound, length = relaxation.bound, 2 * WINDOW_STEPS

    def is_close() -> bool:
        objective = math.inf if values is None else _objective(program, values)
        return objective < math.inf and objective - bound <= gap * max(abs(objective), 1.0)

    while not is_close() and budget.left_s > 0:
        edges = _spaced(cuts, length)
        if values is None or len(edges) == 2:
            whole = solve(program, budget, gap=gap, absolute_gap=gap, start=values)
            if whole.values is None and values is None:
                return whole
            if values is None or whole.objective < _objective(program, values):
                values = whole.values
            bound = bound if whole.infeasible else max(bound, whole.bound)
            break
        progress(f"Narrowing the gap in {len(edges) - 1} blocks")
        bound = max(bound, _narrow(parts, values, edges, allowed, relaxation.bound, budget))
        length *= 2
    if values is None:
        return Solution(None, bound=bound)
    return Solution(values, _objective(program, values), bound)


def _objective(program: Program, values: Floats) -> float:
    return float(program.cost @ values + program.offset)


def _spaced(cuts: Sequence[int], steps: int) -> list[int]:
    """Some of the cuts, at least this far apart, with both ends."""
    edges = [cuts[0]]
    for cut in cuts:
        if cut - edges[-1] >= steps and cuts[-1] - cut >= steps / 2:
            edges.append(cut)
    return [*edges, cuts[-1]]


@dataclass(frozen=True, eq=False)
class _Part:
    program: Program
    columns: Indices


class _Parts:
    """Cuts stretches of time out of a program."""

    def __init__(self, program: Program, relaxed_values: Floats, duals: Floats) -> None:
        self.program, self.relaxed_values, self._duals = program, relaxed_values, duals
        matrix = program.matrix
        used = np.diff(matrix.indptr) > 0
        self._first, self._last = np.full((2, matrix.shape[0]), -1)
        for reach, extreme in ((self._first, np.minimum), (self._last, np.maximum)):
            reach[used] = extreme.reduceat(program.step[matrix.indices], matrix.indptr[:-1][used])

    def cut(self, first: int, end: int, values: Floats, *, priced: str) -> _Part:
        """The variables of these steps. Rows that reach outside are priced by their duals on the
        `priced` sides ("both", "later" or "none"), and elsewhere hold with `values` outside."""
        whole = self.program
        columns = np.flatnonzero((first <= whole.step) & (whole.step < end))
        touching = (self._first < end) & (first <= self._last)
        loose = touching & (self._last >= end) & (priced != "none")
        loose |= touching & (self._first < first) & (priced == "both")
        kept = np.flatnonzero(touching & ~loose)
        rows = whole.matrix[kept]
        inside = rows[:, columns]
        outside = rows @ values - inside @ values[columns]
        loosened = np.flatnonzero(loose)
        prices = self._duals[loosened] @ whole.matrix[loosened][:, columns]
        part = Program(
            cost=whole.cost[columns] - prices,
            offset=0.0,
            matrix=inside,
            row_low=whole.row_low[kept] - outside,
            row_high=whole.row_high[kept] - outside,
            low=whole.low[columns],
            high=whole.high[columns],
            integer=whole.integer[columns],
            step=whole.step[columns],
        )
        return _Part(part, columns)


def _sweep(
    parts: _Parts,
    budget: Budget,
    allowed: float,
    cuts: Sequence[int],
    stocks: Indices,
    progress: Progress,
) -> Floats | None:
    """A solution, window by window; None if the earlier windows leave a later one no way out."""
    values, steps = parts.relaxed_values.copy(), cuts[-1]
    windows = list(pairwise(_spaced(cuts, WINDOW_STEPS)))
    for number, (first, end) in enumerate(windows):
        progress(f"Planning window {number + 1} of {len(windows)}")
        horizon = next((cut for cut in cuts if cut >= end + LOOK_AHEAD_STEPS), steps)
        part = parts.cut(first, horizon, values, priced="later")
        is_stock = np.isin(part.columns, stocks) & (part.program.step == horizon - 1)
        floors = np.where(is_stock, parts.relaxed_values[part.columns], -np.inf)
        stocked = replace(part.program, low=floors.clip(part.program.low, part.program.high))
        tolerance = allowed / 4 / len(windows)
        for program in (stocked, part.program):
            share = budget.share(min(1.0, 3 / (len(windows) - number + 2)))
            solution = solve(program, share, absolute_gap=tolerance)
            if solution.values is None and not solution.infeasible:
                solution = solve(program, budget, absolute_gap=math.inf)
            if solution.values is not None:
                break
        else:
            return None
        values[part.columns] = _whole(program, solution.values)
    return values


def _whole(program: Program, values: Floats) -> Floats:
    return np.where(program.integer, values.round(), values)


def _narrow(
    parts: _Parts,
    values: Floats,
    edges: list[int],
    allowed: float,
    relaxed_bound: float,
    budget: Budget,
) -> float:
    """Raise the bound and improve `values` in place, the block with the widest gap first.

    The relaxed solution is optimal in every priced block, so what a block's own bound exceeds it
    by adds to the bound of the whole.
    """
    blocks = []
    for first, end in pairwise(edges):
        block = parts.cut(first, end, values, priced="both")
        relaxed_cost = _objective(block.program, parts.relaxed_values[block.columns])
        width = _objective(block.program, values[block.columns]) - relaxed_cost
        blocks.append((width, first, end, block, relaxed_cost))
    blocks.sort(key=lambda entry: -entry[0])
    bound, tolerance = relaxed_bound, allowed / 4 / len(blocks)
    for number, (_, first, end, block, relaxed_cost) in enumerate(blocks):
        if _objective(parts.program, values) - bound <= allowed or budget.left_s == 0:
            break
        share = budget.share(min(1.0, 3 / (len(blocks) - number + 2)))
        current = values[block.columns]
        priced = solve(block.program, share.share(0.6), absolute_gap=tolerance, start=current)
        if not priced.infeasible:
            bound += max(0.0, priced.bound - relaxed_cost)
        if priced.objective < _objective(block.program, current) - tolerance:
            fitted = parts.cut(first, end, values, priced="none").program
            better = solve(fitted, share, absolute_gap=tolerance, start=current)
            if better.values is not None and better.objective < _objective(fitted, current):
                values[block.columns] = _whole(fitted, better.values)
    return bound
