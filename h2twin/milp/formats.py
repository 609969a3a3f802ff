"""A program as the text of a free MPS file or of a CPLEX LP file.

Readers disagree on the sign of an objective's constant, so it is the cost of a column that is
fixed at one. Every bound is written out, since they also disagree on the defaults of integers.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np
from scipy.sparse import csc_array, csr_array

from h2twin.milp.model import Program

OBJECTIVE, CONSTANT = "cost", "constant"
_TERMS_PER_LINE = 4


def mps_lines(
    program: Program, columns: Sequence[str], rows: Sequence[str], comments: Iterable[str]
) -> Iterator[str]:
    limits = list(_limits(program, rows))
    yield from (f"* {comment}" for comment in comments)
    yield from ("NAME h2twin FREE", "ROWS", f" N {OBJECTIVE}")
    for _, row, low, high in limits:
        yield f" {'E' if low == high else 'G' if low > -math.inf else 'L'} {row}"
    yield "COLUMNS"
    entries = _entries(program.matrix[[at for at, *_ in limits]].tocsc())
    described = zip(program.integer.tolist(), columns, program.cost.tolist(), entries, strict=True)
    for is_integer, run in groupby(described, lambda each: each[0]):
        yield from [" MARKER 'MARKER' 'INTORG'"] * is_integer
        for _, column, cost, own in run:
            if cost or not own:
                yield f" {column} {OBJECTIVE} {cost!r}"
            yield from (f" {column} {limits[at][1]} {weight!r}" for at, weight in own)
        yield from [" MARKER 'MARKER' 'INTEND'"] * is_integer
    yield from (f" {CONSTANT} {OBJECTIVE} {program.offset!r}", "RHS")
    for _, row, low, high in limits:
        if side := low if low > -math.inf else high:
            yield f" RHS {row} {side!r}"
    yield "RANGES"
    for _, row, low, high in limits:
        if 0 < high - low < math.inf:
            yield f" RANGE {row} {high - low!r}"
    yield "BOUNDS"
    for column, low, high in _bounds(program, columns):
        if low == high:
            yield f" FX BOUND {column} {low!r}"
        elif (low, high) == (-math.inf, math.inf):
            yield f" FR BOUND {column}"
        else:
            yield f" LO BOUND {column} {low!r}" if low > -math.inf else f" MI BOUND {column}"
            yield f" UP BOUND {column} {high!r}" if high < math.inf else f" PL BOUND {column}"
    yield "ENDATA"


def lp_lines(
    program: Program, columns: Sequence[str], rows: Sequence[str], comments: Iterable[str]
) -> Iterator[str]:
    """A row with two sides becomes two, of which the second ends in `.high`."""

    def summed(terms: Iterable[tuple[str, float]]) -> str:
        parts = [f" {'-' if weight < 0 else '+'} {abs(weight)!r} {name}" for name, weight in terms]
        starts = range(0, len(parts), _TERMS_PER_LINE)
        return "\n".join("".join(parts[at : at + _TERMS_PER_LINE]) for at in starts)

    yield from (f"\\ {comment}" for comment in comments)
    costs = [*zip(columns, program.cost.tolist(), strict=True), (CONSTANT, program.offset)]
    yield from ("Minimize", f" {OBJECTIVE}:{summed(costs)}", "Subject To")
    entries = list(_entries(program.matrix))
    for at, row, low, high in _limits(program, rows):
        body = summed([(columns[each], weight) for each, weight in entries[at]] or [(CONSTANT, 0)])
        if low > -math.inf:
            yield f" {row}:{body} {'=' if low == high else '>='} {low!r}"
        if low != high < math.inf:
            yield f" {row}{'.high' * (low > -math.inf)}:{body} <= {high!r}"
    yield "Bounds"
    for column, low, high in _bounds(program, columns):
        yield f" {low!r} <= {column} <= {'+inf' if high == math.inf else repr(high)}"
    yield "Generals"
    yield from (f" {columns[at]}" for at in np.flatnonzero(program.integer).tolist())
    yield "End"


def _entries(matrix: csr_array | csc_array) -> Iterator[list[tuple[int, float]]]:
    places, weights = matrix.indices.tolist(), matrix.data.tolist()
    for first, end in pairwise(matrix.indptr.tolist()):
        yield list(zip(places[first:end], weights[first:end], strict=True))


def _limits(program: Program, rows: Sequence[str]) -> Iterator[tuple[int, str, float, float]]:
    """The place, name and sides of each row that has a side."""
    sides = zip(rows, (program.row_low + 0).tolist(), (program.row_high + 0).tolist(), strict=True)
    for at, (row, low, high) in enumerate(sides):
        if low > -math.inf or high < math.inf:
            yield at, row, low, high


def _bounds(program: Program, columns: Sequence[str]) -> Iterator[tuple[str, float, float]]:
    yield from zip(columns, (program.low + 0).tolist(), (program.high + 0).tolist(), strict=True)
    yield CONSTANT, 1.0, 1.0
