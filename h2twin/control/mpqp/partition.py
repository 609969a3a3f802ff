"""The critical regions, found by crossing their facets.

Beyond a facet lies the active set with that one constraint added or dropped, or, if the constraint
depends on the active ones, exchanged for one of them. Where several constraints change at one
facet, that set is optimal on the facet only. It is then a stepping stone: no region, but its own
facets are crossed in turn.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from h2twin.control.explicit.tables import Floats
from h2twin.control.mpqp.budget import Budget
from h2twin.control.mpqp.conditions import DEPENDENT, Conditions, conditions
from h2twin.control.mpqp.distance import ActiveSet, LeastDistance
from h2twin.control.mpqp.polytope import WIDE, Polytope

BATCH = 512
SINGLE_TESTS = 8  # cost about as much as one call for all facets
TRUST_FROM = 400  # regions
SMALL_LAW = 800  # regions that may fit a microcontroller, so that every needless row counts


@dataclass(slots=True, eq=False)
class Region:
    """Where `facets` (t, 1) <= 0, z = `solution` (t, 1)."""

    facets: Floats
    across: list[tuple[int, ...]]  # the active sets beyond each facet; none beyond the feasible set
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
        self._no_region: set[int] = set()
        self._queue: list[tuple[int, ActiveSet]] = []
        self._untested: list[tuple[int, ActiveSet, set[int]]] = []

    def grow_from(self, active: ActiveSet) -> None:
        """Add all that can be reached from this set."""
        if bits_of(active) not in self._seen:
            self._seen.add(bits_of(active))
            self._queue.append((bits_of(active), active))
        while self._queue:
            batch, self._queue = self._queue[:BATCH], self._queue[BATCH:]
            self._explore(batch, may_trust=len(self.regions) > TRUST_FROM)
            self._no_region.update(bits for bits, _ in batch if bits not in self.region_of)
            self.budget.check(len(self.regions))
            self.budget.progress(f"{len(self.regions):,} regions")
            if not self._queue:
                self._make_up_tests()

    def _make_up_tests(self) -> None:
        """For regions that trusted a set which proved to be no region; in a small law, for all."""
        is_small = len(self.regions) <= SMALL_LAW
        again = [
            (bits, active)
            for bits, active, trusted in self._untested
            if is_small or not trusted.isdisjoint(self._no_region)
        ]
        self._untested = []
        for first in range(0, len(again), BATCH):
            self._explore(again[first : first + BATCH])

    def _explore(self, batch: list[tuple[int, ActiveSet]], may_trust: bool = False) -> None:
        found = conditions(self.problem, [active for _, active in batch])
        can_bind, is_dependent = found.can_bind.tolist(), found.is_dependent.tolist()
        for index in np.flatnonzero(~found.is_hopeless).tolist():
            bits, active = batch[index]
            rows = found.rows[index].compress(found.can_bind[index], axis=0)
            polytope = Polytope(rows)
            point = polytope.interior_point(WIDE)
            is_wide = point is not None
            if not is_wide:
                if polytope.is_empty():
                    continue
                point = polytope.interior_point()
            constraints = list(compress(range(len(can_bind[index])), can_bind[index]))
            if point is None:
                facets = [row for row in _flat_sides(rows) if polytope.has_facet(row)]
            else:
                facets = self._facets(polytope, bits, active, constraints, is_wide, may_trust)
            across: list[tuple[int, ...]] = []
            for row in facets:
                constraint = constraints[row]
                changed = bits ^ 1 << constraint
                if is_dependent[index][constraint]:
                    leaving = _exchangeable(found, index, constraint, active)
                    across.append(tuple(changed ^ 1 << other for other in leaving))
                else:
                    across.append((changed,))
                for neighbour in across[-1]:
                    if neighbour not in self._seen:
                        self._seen.add(neighbour)
                        members = {*active, constraint}
                        self._queue.append(
                            (neighbour, tuple(c for c in members if neighbour >> c & 1))
                        )
            if point is not None:
                self._keep(bits, Region(rows.take(facets, 0), across, found.solution[index], point))

    def _facets(
        self,
        polytope: Polytope,
        bits: int,
        active: ActiveSet,
        constraints: list[int],
        is_wide: bool,
        may_trust: bool,
    ) -> list[int]:
        """A row that leads to a known set needs no test: it is true in any case, and is nearly
        always a facet. If that set proves to be no region, the test is made up for."""
        neighbours = [bits ^ 1 << constraint for constraint in constraints]
        trusted = self._seen.intersection(neighbours) - self._no_region if may_trust else set()
        if is_wide and not (trusted and len(neighbours) - len(trusted) <= SINGLE_TESTS):
            return polytope.facets()
        if trusted:
            self._untested.append((bits, active, trusted))
        return [
            r for r, other in enumerate(neighbours) if other in trusted or polytope.has_facet(r)
        ]

    def _keep(self, bits: int, region: Region) -> None:
        if not region.across:  # it fills the box; every region needs a facet, so take t <= 2
            bound = np.eye(1, len(region.point) + 1)
            bound[0, -1] = -2
            region = Region(bound, [()], region.solution, region.point)
        place = self.region_of.setdefault(bits, len(self.regions))
        self.regions[place : place + 1] = [region]


def bits_of(active: ActiveSet) -> int:
    return sum(1 << constraint for constraint in active)


def _flat_sides(rows: Floats) -> list[int]:
    """The rows that face another. Only these lead on from a stepping stone: its other sides
    lead to sets of still fewer dimensions, of which there can be exponentially many."""
    slopes = rows[:, :-1]
    is_facing = (slopes @ slopes.T < 1e-6 - 1) & (np.abs(rows[:, -1:] + rows[:, -1]) < 1e-2)
    return [int(row) for row in np.flatnonzero(is_facing.any(axis=1))]


def _exchangeable(found: Conditions, index: int, entering: int, active: ActiveSet) -> list[int]:
    """Those with a positive weight. If none has, Farkas' lemma proves all beyond infeasible."""
    weights = found.weights[index, entering].tolist()
    least = DEPENDENT * max(1.0, *map(abs, weights))
    return [member for member, weight in zip(active, weights, strict=False) if weight > least]
