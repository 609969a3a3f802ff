"""The scheduler's linear relaxation, with bounds that are linear in the sizes.

The site is stated at its largest sizes, and again with each size in turn made very small.
Comparing these programs shows what grows with a size s, so no kind of asset has code for sizing:

- A bound or a right-hand side that moves, such as a tank's capacity, becomes linear in s.
- A variable whose coefficients grow, such as "on" or a load, is per unit. It is replaced by
  y = s x, and its bounds and the rows among such variables are multiplied by s: the perspective.
- A row that is not linear in y and s after that is dropped.

Every plan of every size satisfies the result, so its optimum bounds all designs at once.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, hstack

from h2twin.design.site.program import Affine, SizedProgram
from h2twin.design.site.sizes import Size
from h2twin.milp.model import Indices, Program
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.site import Site
from h2twin.series.series import Flags, Floats

SMALL = 2.0**-10
"""The share of its usual value at which a size is stated for the comparison."""
_ROUNDING = 1e-7
_SEGMENT_ORDER = re.compile(r".*\.segment_\d+_(waits|filled)")
"""The rows of `keep_on_curve`, which hold nothing once their binaries are relaxed."""


class _Stated:
    """The elastic site at one set of sizes."""

    def __init__(self, problem: Problem) -> None:
        site = Site(problem, elastic=True)
        self.program, self.misses, self._assets = site.program(), site.misses, problem.assets
        self.columns = _places(site.model.variable_families())
        self.rows = _places(site.model.row_families())

    def columns_of(self, asset: str) -> Flags:
        own = np.zeros(len(self.program.cost), bool)
        for family, places in self.columns.items():
            owners = (name for name in self._assets if family.startswith(f"{name}."))
            own[places] = max(owners, key=len, default=None) == asset
        return own

    def laid_on(self, other: "_Stated") -> tuple[Program, Flags]:
        """Its program in the other's order, and the other's rows that it has too."""
        own, base = self.program, other.program
        rows, columns = _matched(other.rows, self.rows), _matched(other.columns, self.columns)
        has_row, has_column = rows >= 0, columns >= 0
        matrix = csr_array(own.matrix[rows][:, columns].multiply(has_column[None, :]))
        laid = replace(
            own,
            matrix=matrix,
            cost=np.where(has_column, own.cost[columns], base.cost),
            low=np.where(has_column, own.low[columns], base.low),
            high=np.where(has_column, own.high[columns], base.high),
            row_low=np.where(has_row, own.row_low[rows], base.row_low),
            row_high=np.where(has_row, own.row_high[rows], base.row_high),
        )
        return laid, has_row


def _places(families: Iterable[tuple[str, Indices]]) -> dict[str, Indices]:
    places, first = {}, 0
    for name, steps in families:
        places[name] = np.arange(first, first := first + len(steps))
    return places


def _matched(wanted: dict[str, Indices], given: dict[str, Indices]) -> Indices:
    """The place of each wanted member among those given; −1 if its family is not the same."""
    return np.concatenate(
        [
            given[name] if len(given.get(name, ())) == len(places) > 0 else 0 * places - 1
            for name, places in wanted.items()
        ]
    )


def _differ(one: Floats, other: Floats) -> Flags:
    return ~np.isclose(one, other, rtol=_ROUNDING, atol=0.0)


class _Growth(NamedTuple):
    """What one size does to the variables and rows."""

    per_unit: Flags
    per_unit_rows: Flags
    """They have no other variables, and the same coefficients at every size."""
    linear_rows: Flags
    own_rows: Flags


def _growth(largest: Program, small: Program, share: float, own: Flags) -> _Growth:
    entries = largest.matrix.tocoo()
    rows, columns, height = entries.row, entries.col, largest.matrix.shape[0]

    def in_rows(flags: Flags) -> Flags:
        return np.bincount(rows[flags], minlength=height) > 0

    weights = np.asarray(small.matrix[rows, columns]).ravel()
    changes, grows = _differ(weights, entries.data), ~_differ(weights, entries.data * share)
    is_same = ~in_rows(changes)
    own_rows = ~in_rows(~own[columns])
    candidates = own & ~_differ(small.low, largest.low) & ~_differ(small.high, largest.high)
    per_unit = _differ(small.cost, largest.cost)
    per_unit[columns[changes]] = True
    per_unit &= candidates
    while True:
        shares_a_row = (in_rows(per_unit[columns]) & is_same & own_rows)[rows]
        if not (joined := shares_a_row & (candidates & ~per_unit)[columns]).any():
            break
        per_unit[columns[joined]] = True
    per_unit_rows = is_same & in_rows(per_unit[columns]) & ~in_rows(~per_unit[columns])
    per_unit_rows &= ~_differ(small.row_low, largest.row_low)
    per_unit_rows &= ~_differ(small.row_high, largest.row_high)
    is_linear = ~in_rows(np.where(per_unit[columns], ~grows, changes))
    return _Growth(per_unit, per_unit_rows, per_unit_rows | is_linear, own_rows)


class _Tangents:
    """Builds an `Affine` from its tangents at a size of zero. An upper limit such as min(a s, b)
    lies below its tangent, and a lower one such as max(a s, b) above."""

    def __init__(self, largest: Floats) -> None:
        self._finite = np.isfinite(largest)
        self._largest, self._constant = np.where(self._finite, largest, 0.0), largest.copy()
        self._slopes: list[csc_array] = []

    def add(
        self, share: float, small: Floats, twice: Floats, follows: Flags, times: Floats
    ) -> None:
        """For the next size, from the vector at that share and at twice as much. An entry that
        does not move is multiplied by `times` × the share, if `times` is above zero."""
        follows = follows & self._finite & np.isfinite(small) & np.isfinite(twice)
        small, twice = (np.where(follows, each, self._largest) for each in (small, twice))
        moves = _differ(small, self._largest)
        slope = np.where(moves, (twice - small) / share, self._largest * times)
        at_zero = np.where(moves, 2 * small - twice, self._largest * (times == 0))
        at_zero[np.abs(at_zero) <= _ROUNDING * share * np.abs(slope)] = 0.0
        self._constant += at_zero - self._largest
        self._slopes.append(csc_array(slope[:, None]))

    def affine(self, units: Floats, kept: Flags | slice = slice(None)) -> Affine:
        slopes = csr_array(diags_array(1 / units) @ hstack(self._slopes))
        kept_slopes = csc_array(slopes[np.arange(len(units))[kept]])
        return Affine((self._constant / units)[kept], kept_slopes)


def sized_program(problem_at: Callable[[Floats], Problem], sizes: Sequence[Size]) -> SizedProgram:
    """`problem_at` gives the site at these shares of the largest sizes."""
    stated = _Stated(problem_at(np.ones(len(sizes))))
    largest = stated.program
    cost, high, kept = largest.cost.copy(), largest.high.copy(), np.ones(len(largest.row_low), bool)
    for family, places in stated.rows.items():
        kept[places] = not _SEGMENT_ORDER.fullmatch(family)
    ends = {key: _Tangents(getattr(largest, key)) for key in ("low", "high", "row_low", "row_high")}
    offset = _Tangents(np.array([largest.offset]))
    # Per-unit variables count in usual sizes, which keeps them near one whatever the largest is.
    column_units, row_units = np.ones(len(cost)), np.ones(len(kept))
    for number, size in enumerate(sizes):
        share = SMALL * (usual := size.usual / size.invest.max)
        (small, in_small), (twice, in_twice) = (
            _Stated(problem_at(np.where(np.arange(len(sizes)) == number, s, 1.0))).laid_on(stated)
            for s in (share, 2 * share)
        )
        own = stated.columns_of(size.asset)
        growth = _growth(largest, small, share, own)
        kept &= growth.linear_rows & in_small & in_twice
        column_units[growth.per_unit], row_units[growth.per_unit_rows] = usual, usual
        # Each whole unit brings its own limits and costs, also those that no size moves.
        units = size.invest.max if size.is_count else 0.0
        columns = np.where(growth.per_unit, 1.0, own * units)
        rows = np.where(growth.per_unit_rows, 1.0, growth.own_rows * units)
        if size.is_count:
            cost[growth.per_unit & ~_differ(small.cost, largest.cost)] *= units
            high[own] = np.inf
        for key, tangents in ends.items():
            follows, times = (kept, rows) if key.startswith("row") else (own, columns)
            tangents.add(share, getattr(small, key), getattr(twice, key), follows, times)
        offsets = np.array([small.offset]), np.array([twice.offset])
        offset.add(share, *offsets, np.ones(1, bool), np.zeros(1))
    matrix = csr_array(diags_array(1 / row_units) @ largest.matrix @ diags_array(column_units))
    return SizedProgram(
        cost * column_units,
        matrix[np.flatnonzero(kept)],
        largest.step,
        high / column_units,
        ends["low"].affine(column_units),
        ends["high"].affine(column_units),
        ends["row_low"].affine(row_units, kept),
        ends["row_high"].affine(row_units, kept),
        offset.affine(np.ones(1)),
        stated.misses,
    )
