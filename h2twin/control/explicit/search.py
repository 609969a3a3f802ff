"""Two ways to find the piece of a law that holds at a point.

Both test `sides`: side 2i is plane i, side 2i + 1 its reverse, and a point is beyond a side where
that row times (t, 1) is positive.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np

from h2twin.control.explicit.tables import (
    GAP,
    OUTSIDE,
    TOLERANCE,
    Floats,
    Indices,
    damaged,
    indices,
)

Finder = Callable[[Floats], int]


@dataclass(frozen=True, eq=False)
class Tree:
    """A binary search tree in which equal subtrees are stored once.

    Place 0 is outside, places 1 to `pieces` are the pieces, and the nodes follow. Each node is a
    side, the place to go to within it, and the place beyond it. Both come before the node itself,
    so every descent ends.
    """

    kind: ClassVar[str] = "tree"
    nodes: Indices
    root: int

    def checked(self, sides: int, pieces: int) -> Self:
        nodes = indices("nodes", self.nodes, 0, 2**31, None, 3)
        places = pieces + 1 + np.arange(len(nodes))
        if (nodes[:, 0] >= sides).any() or (nodes[:, 1:] >= places[:, None]).any():
            raise damaged("a node of its tree leads nowhere or back")
        return type(self)(nodes, int(indices("root", self.root, 0, pieces + 1 + len(nodes))))

    def finder(self, sides: Floats, pieces: int) -> Finder:
        nodes = [(sides[side].dot, within, beyond) for side, within, beyond in self.nodes.tolist()]
        root, tolerance = self.root, TOLERANCE["double"]

        def find(point: Floats) -> int:
            place = root
            while place > pieces:
                distance, within, beyond = nodes[place - pieces - 1]
                place = beyond if distance(point) > tolerance else within
            return int(place) - 1

        return find

    def worst_case_tests(self, pieces: int) -> int:
        depths = [0] * (pieces + 1)
        for _, within, beyond in self.nodes.tolist():
            depths.append(1 + max(depths[within], depths[beyond]))
        return depths[self.root]

    def tables(self) -> dict[str, Indices]:
        return {"node_side": self.nodes[:, 0], "node_next": self.nodes[:, 1:]}


@dataclass(frozen=True, eq=False)
class Walk:
    """From region 0, cross the facet that the point is furthest beyond, until there is none.

    Its size grows only in step with the regions, where a tree in many dimensions explodes. A walk
    could circle, so after `steps` regions it gives way to a scan of them all.
    Region r has the facets from `first_facet[r]` to before `first_facet[r + 1]`. The neighbour
    across the edge of the feasible set is the number of regions.
    """

    kind: ClassVar[str] = "walk"
    first_facet: Indices
    facet_side: Indices
    facet_neighbour: Indices
    region_piece: Indices
    steps: int

    def checked(self, sides: int, pieces: int) -> Self:
        region_piece = indices("region_piece", self.region_piece, 0, pieces, None)
        side = indices("facet_side", self.facet_side, 0, sides, None)
        regions, facets = len(region_piece), len(side)
        first = indices("first_facet", self.first_facet, 0, facets + 1, regions + 1)
        if first[0] != 0 or first[-1] != facets or (np.diff(first) < 1).any():
            raise damaged("a region has no facets")
        neighbour = indices("facet_neighbour", self.facet_neighbour, 0, regions + 1, facets)
        steps = int(indices("steps", self.steps, 1, regions + 1))
        return type(self)(first, side, neighbour, region_piece, steps)

    def finder(self, sides: Floats, pieces: int) -> Finder:
        rows, neighbours = sides[self.facet_side], self.facet_neighbour.tolist()
        regions = [
            (rows[first:end].dot, neighbours[first:end], piece)
            for (first, end), piece in zip(
                pairwise(self.first_facet.tolist()), self.region_piece.tolist(), strict=True
            )
        ]
        outside, tolerance = len(regions), TOLERANCE["double"]

        def find(point: Floats) -> int:
            region = 0
            for _ in range(self.steps):
                distances_of, across, piece = regions[region]
                distances = distances_of(point)
                furthest = distances.argmax()
                if distances[furthest] <= tolerance:
                    return int(piece)
                region = across[furthest]
                if region == outside:
                    return OUTSIDE
            distances = np.maximum.reduceat(rows @ point, self.first_facet[:-1])
            nearest = distances.argmin()
            return (
                int(self.region_piece[nearest]) if distances[nearest] <= GAP["double"] else OUTSIDE
            )

        return find

    def worst_case_tests(self, pieces: int) -> int:
        return self.steps * int(np.diff(self.first_facet).max()) + len(self.facet_side)

    def tables(self) -> dict[str, Indices]:
        return {name: table for name, table in vars(self).items() if name != "steps"}
