"""Bellman's recursion, with every amount of hydrogen a whole number of cells.

Once each step's piece is chosen, what is left is a linear program whose rows are sums over the
first steps. Such a matrix is totally unimodular, so with limits in whole cells some optimum is in
whole cells too. Hence, with every limit rounded outward, the recursion solves a relaxation of the
chain exactly, and its cost is a bound. With limits rounded inward, it finds a plan.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from h2twin.errors import Cancelled, OutOfTime
from h2twin.milp.budget import Budget
from h2twin.scheduling.dp.chain import Chain, Piece
from h2twin.scheduling.dp.modes import Duty
from h2twin.series.series import Floats

ROUNDING_CELLS = 1e-7
SHORTEST_BLOCK_STEPS = 100

Choice = tuple[Duty, Piece]
_Offer = tuple[int, int, float, float]
"""A piece in one step: its least cells, how many more it allows, the cost of the least and that
of each further one."""
_Step = tuple[int, int, tuple[_Offer, ...]]
"""By how many cells the lower limit rises, the cells between the limits before, and the offers."""


def block_steps(chain: Chain) -> int:
    """Costs are kept only between blocks, and worked out again within, to save memory."""
    return max(SHORTEST_BLOCK_STEPS, math.isqrt(len(chain)))


class Lattice:
    """A table of costs has a row for each mode, and a column for each cell above the lower limit,
    with a margin of infinities on either side. It holds the least cost of all later steps."""

    def __init__(self, chain: Chain, cell_kg: float, *, outward: bool, budget: Budget) -> None:
        self._chain, self._cell_kg, self._outward, self._budget = chain, cell_kg, outward, budget
        least, most = self._cells(
            np.append(chain.least_kg, chain.final_kg), np.append(chain.most_kg, chain.most_kg[-1])
        )
        self._least, self._final = least[:-1], int(least[-1])
        self._widths = np.append(most[:-2], most[-1]) - self._least + 1

        self._choices = [(duty, p) for duty, pieces in chain.pieces.items() for p in pieces]
        self._offers_of = {
            duty: [number for number, choice in enumerate(self._choices) if choice[0] == duty]
            for duty in chain.pieces
        }
        self._sources: dict[tuple[Duty, int], list[tuple[int, float]]] = defaultdict(list)
        for mode, moves in enumerate(chain.moves):
            for duty, start_cost, target in moves:
                self._sources[duty, target].append((mode, start_cost))
        self._margin = max(math.ceil(chain.top_kg / cell_kg), int(np.diff(self._least).max())) + 2
        self._counts = np.arange(self._widths.max() + 2.0 * self._margin)
        self._blocks = list(pairwise([*range(0, len(chain), block_steps(chain)), len(chain)]))

        self._after_block: list[Floats] = []
        costs = self._final_costs()
        for first, end in reversed(self._blocks):
            self._after_block.insert(0, costs)
            self._first_tables = self._tables(self._steps(first, end), costs)
            costs = self._first_tables[0]
        self.cost = float(costs[0, self._margin - self._least[0]]) + chain.fixed_cost
        """Infinite if the limits leave no way through."""

    def cheapest_path(self) -> Iterator[Choice]:
        """The choice in each step. `cost` must be finite."""
        mode, column = 0, self._margin - int(self._least[0])
        for (first, end), after in zip(self._blocks, self._after_block, strict=True):
            steps = self._steps(first, end)
            tables = self._tables(steps, after) if first else self._first_tables
            for (rise, _, offers), costs in zip(steps, tables[1:], strict=True):
                options = []
                for duty, start_cost, target in self._chain.moves[mode]:
                    for number in self._offers_of[duty]:
                        least, more, base, slope = offers[number]
                        if more < 0:
                            continue
                        lowest, best = column + least - rise, 0
                        if more:
                            later = costs[target, lowest : lowest + more + 1]
                            best = int((later + slope * self._counts[: more + 1]).argmin())
                        cost = start_cost + base + slope * best + costs[target, lowest + best]
                        options.append((cost, number, target, lowest + best))
                _, number, mode, column = min(options)
                yield self._choices[number]

    def _cells(
        self, least_kg: Floats, most_kg: Floats
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """A range that holds no whole number of cells is always rounded outward."""
        usable = np.isfinite(least_kg)
        least = np.where(usable, least_kg / self._cell_kg, 1.0)
        most = np.where(usable, most_kg / self._cell_kg, 0.0)
        inner = np.ceil(least - ROUNDING_CELLS), np.floor(most + ROUNDING_CELLS)
        outer = np.floor(least + ROUNDING_CELLS), np.ceil(most - ROUNDING_CELLS)
        least, most = np.where(self._outward | (inner[0] > inner[1]), outer, inner)
        return least.astype(np.int64), most.astype(np.int64)

    def _steps(self, first: int, end: int) -> list[_Step]:
        offers = []
        for _, piece in self._choices:
            least, most = self._cells(piece.least_kg[first:end], piece.most_kg[first:end])
            slope = piece.per_kg[first:end] * self._cell_kg
            parts = least, most - least, piece.base[first:end] + slope * least, slope
            offers.append(zip(*(part.tolist() for part in parts), strict=True))
        rises, widths = np.diff(self._least[first : end + 1]), self._widths[first:end]
        return list(zip(rises.tolist(), widths.tolist(), zip(*offers, strict=True), strict=True))

    def _final_costs(self) -> Floats:
        costs = np.full((len(self._chain.moves), len(self._counts)), math.inf)
        cells = np.arange(max(0, self._final - self._least[-1]), self._widths[-1])
        made_kg = (self._least[-1] + cells) * self._cell_kg
        costs[:, self._margin + cells] = -self._chain.stock_value_per_kg * made_kg
        return costs

    def _tables(self, steps: list[_Step], last: Floats) -> list[Floats]:
        """Those before each of the steps, and `last`."""
        if self._budget.cancelled:
            raise Cancelled("The solve was cancelled.")
        if not self._budget.left_s:
            raise OutOfTime("Dynamic programming ran out of time.")
        tables, margin, counts = [last], self._margin, self._counts
        outcomes = [(self._offers_of[d], to, froms) for (d, to), froms in self._sources.items()]
        nothing = np.full_like(last, math.inf)
        for rise, width, offers in reversed(steps):
            after, before = tables[-1], nothing.copy()
            for numbers, target, sources in outcomes:
                best = None
                for number in numbers:
                    least, more, base, slope = offers[number]
                    if more < 0:
                        continue
                    lowest = margin + least - rise
                    costs = after[target, lowest : lowest + width + more]
                    if more:
                        line = slope * counts[: width + more]
                        costs = _sliding_minimum(costs + line, more + 1) - line[:width]
                    costs = costs + base if base else costs
                    best = costs if best is None else np.minimum(best, costs)
                if best is not None:
                    for mode, start_cost in sources:
                        row = before[mode, margin : margin + width]
                        np.minimum(row, best + start_cost if start_cost else best, out=row)
            tables.append(before)
        return tables[::-1]


def _sliding_minimum(values: Floats, length: int) -> Floats:
    """The least of each `length` neighbours, by doubling."""
    covered = 1
    while covered < length:
        shift = covered if 2 * covered < length else length - covered
        values = np.minimum(values[:-shift], values[shift:])
        covered += shift
    return values
