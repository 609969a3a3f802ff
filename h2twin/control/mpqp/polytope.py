"""Questions about a polytope in the unit box, answered by DAQP's feasibility tests."""

from functools import cache

import daqp
import numpy as np
from numpy.typing import NDArray

from h2twin.control.explicit.tables import Floats
from h2twin.control.mpqp.distance import INFEASIBLE, NO_LIMIT, OPTIMAL

# Radii of balls, as shares of the box's half-width.
THIN = 1e-8  # what holds no such ball has no interior
WIDE = 1e-4  # what holds one is safe with DAQP's default tolerances


class Polytope:
    """The points t with rows (t, 1) <= 0. The slopes of each row have unit length.
    All tests are made on the polytope shrunk by THIN."""

    def __init__(self, rows: Floats) -> None:
        self._p = p = rows.shape[1] - 1
        self._slopes = rows[:, :p].copy()
        upper, self._lower, self._sense, self._is_row = _template(p, len(rows))
        self._upper = upper.copy()
        self._upper[p:] -= rows[:, p]

    def interior_point(self, margin: float = 0) -> Floats | None:
        upper = self._upper - margin * self._is_row if margin else self._upper
        flag, point = self._test(upper, self._lower)
        return point if flag == OPTIMAL else None

    def is_empty(self) -> bool:
        """False also for a polytope that is merely flat."""
        return self._test(self._upper + 2 * THIN, self._lower)[0] == INFEASIBLE

    def has_facet(self, row: int) -> bool:
        """Whether some point breaks only this row. If not, the row is dropped, so that of several
        rows on one plane the last one asked about remains."""
        upper, lower, place = self._upper, self._lower.copy(), self._p + row
        limit = upper[place]
        upper[place], lower[place] = NO_LIMIT, limit + 2 * THIN
        if self._test(upper, lower)[0] == INFEASIBLE:
            return False
        upper[place] = limit  # also if DAQP gave up: a needless row does no harm
        return True

    def facets(self) -> list[int]:
        """All of them in one call, for a WIDE polytope. That call takes no settings, so the
        polytope is magnified until the fixed tolerance of 1e-6 is far below THIN."""
        p, count = self._p, len(self._slopes)
        faces, shifts = _facet_template(p, count)
        limits = np.concatenate([self._upper, self._upper[:p]]) + shifts
        is_redundant = daqp.minrep(np.concatenate([self._slopes, faces]), 1e6 * limits)
        flags = np.asarray(is_redundant)[p : p + count].tolist()
        return [row for row, flag in enumerate(flags) if flag != 1]

    def facet_point(self, row: int) -> Floats | None:
        """A point on this facet, as far from the other facets as a few tries find."""
        lower, place = self._lower.copy(), self._p + row
        lower[place] = self._upper[place]
        for margin in (1e-2, 1e-4, 1e-6, 0):
            upper = self._upper - margin
            upper[place] = lower[place] + 2 * THIN
            flag, point = self._test(upper, lower)
            if flag == OPTIMAL:
                return point
        return None

    def _test(self, upper: Floats, lower: Floats) -> tuple[int, Floats]:
        point, _, flag, _ = daqp.solve(
            None, None, self._slopes, upper, lower, self._sense, primal_tol=1e-10, sing_tol=1e-15
        )
        return flag, point


def interior_points(polytopes: Floats) -> Floats:
    """`Polytope.interior_point` for a stack of rows, with NaN for None."""
    count, rows, p = polytopes[..., :-1].shape
    upper, lower, sense, _ = _template(p, rows)
    uppers = np.tile(upper, (count, 1))
    uppers[:, p:] -= polytopes[..., p]
    points = np.full((count, p), np.nan)
    for index, (slopes, upper) in enumerate(zip(polytopes[..., :p].copy(), uppers, strict=True)):
        point, _, flag, _ = daqp.solve(
            None, None, slopes, upper, lower, sense, primal_tol=1e-10, sing_tol=1e-15
        )
        if flag == OPTIMAL:
            points[index] = point
    return points


@cache
def _template(p: int, rows: int) -> tuple[Floats, Floats, NDArray[np.intc], Floats]:
    """DAQP's upper and lower bounds and kinds of constraint, the box first. Never written to."""
    upper, lower, is_row = np.repeat([[1, -THIN], [-1, -NO_LIMIT], [0, 1]], [p, rows], axis=1)
    return upper, lower, np.zeros(p + rows, dtype=np.intc), is_row


@cache
def _facet_template(p: int, rows: int) -> tuple[Floats, Floats]:
    """The lower faces of the box, and shifts of all limits. The box shrinks like the rows, so a
    row that touches only an edge is no facet. Of rows on one plane, the last is a little inside."""
    box = np.full(p, -THIN)
    return -np.eye(p), np.concatenate([box, -4e-12 * np.arange(rows), box])
