"""Questions about a polytope in the unit box, each answered by one DAQP feasibility test."""

import daqp
import numpy as np

from h2twin.control.explicit.tables import Floats
from h2twin.control.mpqp.distance import INFEASIBLE, NO_LIMIT, OPTIMAL

THIN = 1e-8  # of the box's half-width: what holds no ball of this radius has no interior


class Polytope:
    """The points t with rows (t, 1) <= 0. The slopes of each row have unit length."""

    def __init__(self, rows: Floats) -> None:
        count, p = len(rows), rows.shape[1] - 1
        self._p = p
        self._slopes = np.ascontiguousarray(rows[:, :p])
        self._upper = np.empty(p + count)
        self._upper[:p] = 1
        self._upper[p:] = -THIN - rows[:, p]
        self._lower = np.full(p + count, -NO_LIMIT)
        self._lower[:p] = -1
        self._sense = np.zeros(p + count, dtype=np.intc)

    def interior_point(self) -> Floats | None:
        flag, point = self._test(self._upper)
        return point if flag == OPTIMAL else None

    def is_empty(self) -> bool:
        """False also for a polytope that is merely flat."""
        return self._test(self._upper + 2 * THIN)[0] == INFEASIBLE

    def has_facet(self, row: int) -> bool:
        """Whether some point breaks only this row. If not, the row is dropped, so that of several
        rows on one plane the last one asked about remains."""
        upper, lower, place = self._upper, self._lower, self._p + row
        limit = upper[place]
        upper[place], lower[place] = NO_LIMIT, limit + 2 * THIN
        flag, _ = self._test(upper)
        lower[place] = -NO_LIMIT
        if flag == INFEASIBLE:
            return False
        upper[place] = limit  # also if DAQP gave up: a needless row does no harm
        return True

    def facet_point(self, row: int) -> Floats | None:
        """A point on this facet, as far from the other facets as a few tries find."""
        place = self._p + row
        for margin in (1e-2, 1e-4, 1e-6, 0):
            upper = self._upper - margin
            upper[place] = self._upper[place] + 2 * THIN
            self._lower[place] = self._upper[place]
            flag, point = self._test(upper)
            self._lower[place] = -NO_LIMIT
            if flag == OPTIMAL:
                return point
        return None

    def _test(self, upper: Floats) -> tuple[int, Floats]:
        point, _, flag, _ = daqp.solve(
            None,
            None,
            self._slopes,
            upper,
            self._lower,
            self._sense,
            primal_tol=1e-10,
            sing_tol=1e-15,
        )
        return flag, point
