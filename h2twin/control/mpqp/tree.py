"""A binary search tree over the pieces of a law, if a small one exists.

Each node takes the plane that best halves the pieces in its cell. Points sampled in the regions
rank the planes; only the chosen plane is settled exactly, by a feasibility test for each region
that has no point on one side of it.
"""

from collections.abc import Iterator

import numpy as np

from h2twin.control.explicit.search import Tree
from h2twin.control.explicit.tables import Floats, Indices, both_sides
from h2twin.control.mpqp.atlas import Atlas
from h2twin.control.mpqp.budget import Budget
from h2twin.control.mpqp.polytope import THIN, Polytope

POINTS = 24  # in each region
PLANES_RANKED = 256  # at each node
DEEPEST = 200


class _TooLarge(Exception):
    pass


def build_tree(atlas: Atlas, budget: Budget, max_splits: float) -> tuple[Floats, Tree] | None:
    """The tree and the planes that it uses."""
    builder = _Builder(atlas, budget, max_splits)
    try:
        by_piece = np.argsort(atlas.walk.region_piece, kind="stable")
        root = builder.place([], by_piece, builder.sample()[by_piece])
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
            share = 0.02 + 0.96 * random.beta(0.15, 0.15, ahead.shape)  # mostly near a facet
            points[:, :p] += direction * (behind + share * (ahead - behind))[:, None]
        return points.mT

    def place(self, path: list[int], regions: Indices, points: Floats) -> int:
        """The subtree for the cell within the sides of `path`, which these regions reach into.
        They come in the order of their pieces."""
        pieces = self.piece[regions]
        if (pieces != pieces[0]).any():
            self.splits_left -= 1
            if self.splits_left < 0 or len(path) > DEEPEST:
                raise _TooLarge
            self.budget.check(len(self.piece))
            for plane in self._candidates(path, regions, points):
                within = self._part(path, 2 * plane, regions, points)
                beyond = self._part(path, 2 * plane + 1, regions, points)
                if len(within[0]) and len(beyond[0]):
                    return self._node(
                        2 * plane,
                        self.place([*path, 2 * plane], *within),
                        self.place([*path, 2 * plane + 1], *beyond),
                    )
        # If no facet cuts the cell, the regions left all overlap here, and so agree.
        return self._leaf(path, regions.tolist(), int(pieces[0]))

    def _candidates(self, path: list[int], regions: Indices, points: Floats) -> Iterator[int]:
        """Planes between two pieces in the cell, the most even first; then every other facet."""
        members = regions.tolist()
        present, taken = set(members), {side // 2 for side in path}
        borders = {
            plane for region in members for plane, other in self.borders[region] if other in present
        }
        ranked = sorted(borders - taken)
        ranked = ranked[:: 1 + len(ranked) // PLANES_RANKED]
        if len(ranked) > 1:
            distances = points.transpose(1, 0, 2) @ self.atlas.planes[ranked].T
            pieces = self.piece[regions]
            starts = np.concatenate([[0], (pieces[1:] != pieces[:-1]).nonzero()[0] + 1])
            within = (np.minimum.reduceat(distances.min(axis=0), starts) < -THIN).sum(axis=0)
            beyond = (np.maximum.reduceat(distances.max(axis=0), starts) > THIN).sum(axis=0)
            scores = np.where(within * beyond > 0, within**2 + beyond**2, np.inf)
            ranked = [ranked[index] for index in scores.argsort(kind="stable").tolist()]
        yield from ranked
        facets = {side // 2 for region in members for side in self.facets[region]}
        yield from sorted(facets - taken - set(ranked))

    def _part(
        self, path: list[int], side: int, regions: Indices, points: Floats
    ) -> tuple[Indices, Floats]:
        """The regions that reach within a side, and points of theirs that lie there."""
        distances = points @ self.sides[side]
        depths = distances.min(axis=1)
        deepest = points[np.arange(len(points)), distances.argmin(axis=1)]
        reaches = depths < -THIN
        for index in (~reaches).nonzero()[0].tolist():
            facets = self.facets[regions[index]]
            if side ^ 1 not in facets:
                point = Polytope(self.sides[[*facets, *path, side]]).interior_point()
                if point is not None:
                    reaches[index], deepest[index, :-1], depths[index] = True, point, -THIN
        # A point beyond the side moves towards the deepest until it is within: they stay spread.
        points, deepest = points[reaches], deepest[reaches, None]
        distances, depths = distances[reaches], depths[reaches, None]
        share = np.where(distances < -THIN, 1, 0.99 * depths / (depths - np.maximum(distances, 0)))
        return regions[reaches], deepest + share[..., None] * (points - deepest)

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
