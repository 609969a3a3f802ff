"""A binary search tree over the pieces of a law, if a small one exists.

Each node takes the plane that best halves the pieces in its cell. Points sampled in the regions
rank the planes; only the chosen plane is settled exactly, by a feasibility test for each region
that has no point on one side of it.
"""

import numpy as np

from h2twin.control.explicit.search import Tree
from h2twin.control.explicit.tables import Floats, Indices, both_sides
from h2twin.control.mpqp.atlas import Atlas
from h2twin.control.mpqp.budget import Budget
from h2twin.control.mpqp.polytope import THIN, Polytope

POINTS = 12  # in each region
PLANES_RANKED = 96  # at each node


class _TooLarge(Exception):
    pass


def build_tree(atlas: Atlas, budget: Budget, max_splits: float) -> tuple[Floats, Tree] | None:
    """The tree and the planes that it uses."""
    builder = _Builder(atlas, budget, max_splits)
    try:
        root = builder.place([], np.arange(len(atlas.points)), builder.sample())
    except _TooLarge:
        return None
    nodes = np.array(list(builder.nodes), dtype=np.intp).reshape(-1, 3)
    used, plane = np.unique(nodes[:, 0] // 2, return_inverse=True)
    nodes[:, 0] = 2 * plane + nodes[:, 0] % 2
    return atlas.planes[used], Tree(nodes, root)


class _Builder:
    def __init__(self, atlas: Atlas, budget: Budget, max_splits: float) -> None:
        self.atlas, self.budget, self.splits_left = atlas, budget, max_splits
        self.nodes: dict[tuple[int, int, int], int] = {}
        self.sides = both_sides(atlas.planes)
        walk = atlas.walk
        self.piece = walk.region_piece
        first = walk.first_facet.tolist()
        sides, neighbours = walk.facet_side.tolist(), walk.facet_neighbour.tolist()
        pieces = [*self.piece.tolist(), -1]
        self.facets: list[list[int]] = []
        self.edges: list[list[int]] = []  # of the feasible set
        self.borders: list[list[tuple[int, int]]] = []  # plane and neighbour of another piece
        for region in range(len(self.piece)):
            own = range(first[region], first[region + 1])
            self.facets.append([sides[f] for f in own])
            self.edges.append([sides[f] for f in own if pieces[neighbours[f]] < 0])
            self.borders.append(
                [
                    (sides[f] // 2, neighbours[f])
                    for f in own
                    if pieces[neighbours[f]] not in (-1, pieces[region])
                ]
            )

    def sample(self) -> Floats:
        """Points (t, 1) spread over each region, by a hit-and-run walk."""
        regions, p = self.atlas.points.shape
        rows = np.zeros((regions, max(map(len, self.facets)) + 2 * p, p + 1))
        rows[..., p] = -1
        rows[:, : 2 * p, :p] = np.vstack([np.eye(p), -np.eye(p)])
        for region, facets in enumerate(self.facets):
            rows[region, 2 * p : 2 * p + len(facets)] = self.sides[facets]
        points = np.ones((regions, p + 1, POINTS))
        points[:, :p] = self.atlas.points[..., None]
        random = np.random.default_rng(0)
        for _ in range(3 * p):
            direction = random.normal(size=(regions, p, POINTS))
            rates = (rows[..., :p] @ direction) / np.maximum(-rows @ points, 1e-15)
            ahead, behind = 1 / rates.max(axis=1), 1 / rates.min(axis=1)
            share = 0.02 + 0.96 * random.beta(0.5, 0.5, ahead.shape)
            points[:, :p] += direction * (behind + share * (ahead - behind))[:, None]
        return points.mT

    def place(self, path: list[int], regions: Indices, points: Floats) -> int:
        """The subtree for the cell within the sides of `path`, which these regions reach into."""
        if not len(regions):
            return 0
        pieces = self.piece[regions]
        if (pieces == pieces[0]).all():
            return self._leaf(path, regions.tolist(), int(pieces[0]))
        self.splits_left -= 1
        if self.splits_left < 0 or len(path) > 200:
            raise _TooLarge
        self.budget.check(len(self.piece))
        plane = self._best_plane(path, regions, points)
        if plane is None:  # what is left are overlapping regions, which agree where they overlap
            return self._leaf(path, regions.tolist(), int(pieces[0]))
        within, beyond = (
            self.place([*path, side], *self._part(path, side, regions, points))
            for side in (2 * plane, 2 * plane + 1)
        )
        # An empty half is a sliver, or infeasible, and then the other half tests its edges.
        return self._node(2 * plane, within, beyond) if within and beyond else within or beyond

    def _best_plane(self, path: list[int], regions: Indices, points: Floats) -> int | None:
        members = regions.tolist()
        present, taken = set(members), {side // 2 for side in path}
        planes = {
            plane for region in members for plane, other in self.borders[region] if other in present
        } - taken or {side // 2 for region in members for side in self.facets[region]} - taken
        if len(planes) <= 1:
            return planes.pop() if planes else None
        ranked = sorted(planes)[:: 1 + len(planes) // PLANES_RANKED]
        distances = points @ self.atlas.planes[ranked].T
        order = np.argsort(self.piece[regions], kind="stable")
        starts = np.flatnonzero(np.diff(self.piece[regions][order], prepend=-1))
        within = (np.minimum.reduceat(distances.min(axis=1)[order], starts) < 0).sum(axis=0)
        beyond = (np.maximum.reduceat(distances.max(axis=1)[order], starts) > 0).sum(axis=0)
        return ranked[int(np.argmin(within**2 + beyond**2))]

    def _part(
        self, path: list[int], side: int, regions: Indices, points: Floats
    ) -> tuple[Indices, Floats]:
        """The regions that reach within a side, and points of theirs that lie there."""
        distances = points @ self.sides[side]
        is_within = distances < -THIN
        deepest = points[np.arange(len(points)), distances.argmin(axis=1)]
        reaches = is_within.any(axis=1)
        for index in np.flatnonzero(~reaches).tolist():
            facets = self.facets[regions[index]]
            if side ^ 1 not in facets:
                point = Polytope(self.sides[[*facets, *path, side]]).interior_point()
                if point is not None:
                    reaches[index], deepest[index, :-1] = True, point
        return regions[reaches], np.where(is_within[..., None], points, deepest[:, None])[reaches]

    def _leaf(self, path: list[int], regions: list[int], piece: int) -> int:
        """One piece is left. The feasible set is convex, so its edges in this cell bound it."""
        place = piece + 1
        edges = sorted({side for region in regions for side in self.edges[region]})
        if edges:
            cell = Polytope(self.sides[edges + path])
            for row, side in enumerate(edges):
                if cell.has_facet(row):
                    place = self._node(side, place, 0)
        return place

    def _node(self, side: int, within: int, beyond: int) -> int:
        if within == beyond:
            return within
        first = len(self.atlas.pieces) + 1
        return self.nodes.setdefault((side, within, beyond), first + len(self.nodes))
