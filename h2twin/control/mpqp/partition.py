"""The critical regions, found by crossing their facets.

Beyond a facet lies the active set with that one constraint added or dropped, or, if the constraint
depends on the active ones, exchanged for one of them. Where several constraints change at one
facet, that set is optimal on the facet only. It is then a stepping stone: no region, but its own
facets are crossed in turn.
"""

from dataclasses import dataclass

import numpy as np

from h2twin.control.explicit.tables import Floats
from h2twin.control.mpqp.budget import Budget
from h2twin.control.mpqp.conditions import DEPENDENT, Conditions, conditions
from h2twin.control.mpqp.distance import ActiveSet, LeastDistance
from h2twin.control.mpqp.polytope import Polytope

BATCH = 256


@dataclass(frozen=True, eq=False)
class Region:
    """Where `facets` (t, 1) <= 0, z = `solution` (t, 1)."""

    facets: Floats
    across: list[list[int]]  # the active sets beyond each facet; none beyond the feasible set
    solution: Floats
    point: Floats


class Partition:
    """Active sets are whole numbers here, with one bit for each constraint."""

    def __init__(self, problem: LeastDistance, budget: Budget) -> None:
        self.problem = problem
        self.budget = budget
        self.regions: list[Region] = []
        self.region_of: dict[int, int] = {}
        self._seen: set[int] = set()
        self._queue: list[tuple[int, ActiveSet]] = []

    def grow_from(self, active: ActiveSet) -> bool:
        """Add all that can be reached from this set. False if it was known."""
        if bits_of(active) in self._seen:
            return False
        self._seen.add(bits_of(active))
        self._queue.append((bits_of(active), active))
        while self._queue:
            batch, self._queue = self._queue[:BATCH], self._queue[BATCH:]
            self._explore(batch)
            self.budget.check(len(self.regions))
            self.budget.progress(f"{len(self.regions):,} regions")
        return True

    def _explore(self, batch: list[tuple[int, ActiveSet]]) -> None:
        found = conditions(self.problem, [active for _, active in batch])
        for index in np.flatnonzero(~found.is_hopeless).tolist():
            bits, active = batch[index]
            constraints = found.can_bind[index].nonzero()[0]
            rows = found.rows[index, constraints]
            polytope = Polytope(rows)
            point = polytope.interior_point()
            if point is None and polytope.is_empty():
                continue
            facets, across = [], []
            is_dependent = found.is_dependent[index].tolist()
            for row, constraint in enumerate(constraints.tolist()):
                if not polytope.has_facet(row):
                    continue
                facets.append(row)
                if is_dependent[constraint]:
                    leaving = _exchangeable(found, index, constraint, active)
                    across.append([bits ^ 1 << constraint ^ 1 << other for other in leaving])
                else:
                    across.append([bits ^ 1 << constraint])
                for neighbour in across[-1]:
                    if neighbour not in self._seen:
                        self._seen.add(neighbour)
                        members = (c for c in sorted({*active, constraint}) if neighbour >> c & 1)
                        self._queue.append((neighbour, tuple(members)))
            if point is not None:
                self.region_of[bits] = len(self.regions)
                bounds = rows[facets]
                if not facets:  # it fills the box; every region needs a facet, so take t <= 2
                    bounds, across = np.eye(1, len(point) + 1), [[]]
                    bounds[0, -1] = -2
                self.regions.append(Region(bounds, across, found.solution[index], point))


def bits_of(active: ActiveSet) -> int:
    return sum(1 << constraint for constraint in active)


def _exchangeable(found: Conditions, index: int, entering: int, active: ActiveSet) -> list[int]:
    """Those with a positive weight. If none has, Farkas' lemma proves all beyond infeasible."""
    weights = found.weights[index, entering].tolist()
    least = DEPENDENT * max(1.0, *map(abs, weights))
    return [member for member, weight in zip(active, weights, strict=False) if weight > least]
