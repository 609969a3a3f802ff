"""A binary search tree over the pieces of a law, if a small one exists.

Each cell is split by the plane that best halves its pieces. Points sampled in the regions rank the
planes; only the chosen plane is settled exactly, by a feasibility test for each region that has no
point on one side of it. All cells of a level are split together.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import default_rng
from numpy.typing import NDArray

from h2twin.control.explicit.search import Tree
from h2twin.control.explicit.tables import Floats, Indices, both_sides
from h2twin.control.mpqp.atlas import Atlas, run_starts
from h2twin.control.mpqp.budget import Budget
from h2twin.control.mpqp.polytope import THIN, Polytope, interior_points

POINTS = 24  # in each region
PLANES_RANKED = 256  # in each cell
BATCH = 4096  # feasibility tests between two looks at the clock
LEVEL_BYTES = 50 * 2**20  # of sample points; splitting a level takes about ten times that
NONE = -1  # pads a row of sides; as a side it holds everywhere


@dataclass(frozen=True)
class _Level:
    """The cells that hold more than one piece, and the parts of regions that lie in them.
    Parts are sorted by cell, and within it by piece."""

    names: Indices  # of the cells, counted through the whole tree
    paths: Indices  # the sides that bound each cell
    cell: Indices  # of each part
    region: Indices
    points: Floats  # part, coordinate of (t, 1), sample


def build_tree(atlas: Atlas, budget: Budget, max_splits: float) -> tuple[Floats, Tree] | None:
    """The planes that the tree uses, and the tree; None if it grows too large."""
    builder = _Builder(atlas, budget)
    level = builder.first_level()
    while len(level.names):
        if len(builder.splits) + len(level.names) > max_splits or level.points.nbytes > LEVEL_BYTES:
            return None
        budget.progress(
            f"{len(atlas.points):,} regions, {len(builder.splits):,} splits of the tree"
        )
        level = builder.next_level(level)
    root = builder.assemble()
    nodes = np.array(list(builder.nodes), dtype=np.intp).reshape(-1, 3)
    is_used = np.bincount(nodes[:, 0] // 2, minlength=len(atlas.planes)) > 0
    nodes[:, 0] = 2 * (np.cumsum(is_used) - 1)[nodes[:, 0] // 2] + nodes[:, 0] % 2
    return atlas.planes[is_used], Tree(nodes, root)


class _Builder:
    def __init__(self, atlas: Atlas, budget: Budget) -> None:
        self.atlas, self.budget = atlas, budget
        self.nodes: dict[tuple[int, int, int], int] = {}
        self.splits: list[tuple[int, int, int]] = []  # a cell, its plane, its first half
        self.places: dict[int, int] = {}  # of the cells whose subtree is known
        self.cells = 1
        self.in_vain: dict[int, set[int]] = {}  # planes that were found not to cut a cell

        walk, p = atlas.walk, atlas.points.shape[1]
        self.piece = walk.region_piece
        self.sides = np.vstack([both_sides(atlas.planes), -np.eye(p + 1)[p]])
        counts = np.diff(walk.first_facet)
        is_facet = np.arange(counts.max()) < counts[:, None]
        self.facets, self.neighbours = np.full((2, *is_facet.shape), NONE)
        self.facets[is_facet], self.neighbours[is_facet] = walk.facet_side, walk.facet_neighbour
        self.is_edge = self.neighbours == len(self.piece)  # of the feasible set
        self.has_edge = self.is_edge.any(axis=1)
        piece_across = np.append(self.piece, NONE)[self.neighbours]
        self.is_border = (piece_across != NONE) & (piece_across != self.piece[:, None])

    def first_level(self) -> _Level:
        # A cell with two pieces holds a border between them, so the regions that lie deep inside
        # one piece never decide anything.
        matters = self.is_border.any(axis=1) | self.has_edge | ~self.atlas.is_regular
        matters[0] = True
        regions = matters.nonzero()[0]
        regions = regions[np.argsort(self.piece[regions], kind="stable")]
        names, paths = np.zeros(1, dtype=np.intp), np.zeros((1, 0), dtype=np.intp)
        return self._open_cells(_Level(names, paths, 0 * regions, regions, self._sample(regions)))

    def next_level(self, level: _Level) -> _Level:
        count = len(level.names)
        planes = self._choose(level)
        # Half 2c is cell c within its plane, and half 2c + 1 beyond it.
        sides = np.where(planes[:, None] == NONE, NONE, 2 * planes[:, None] + [0, 1]).ravel()
        paths = np.column_stack([level.paths.repeat(2, axis=0), sides])
        half = np.concatenate([2 * level.cell, 2 * level.cell + 1])
        order = np.argsort(half, kind="stable")
        half, part = half[order], order % len(level.cell)
        reaches, points = self._cut(level.points[part], level.region[part], paths[half])
        half, region = half[reaches], level.region[part[reaches]]

        names = self.cells + np.arange(2 * count)
        self.cells += 2 * count
        is_split = (np.bincount(half, minlength=2 * count).reshape(-1, 2) > 0).all(axis=1)
        is_split &= planes != NONE
        table = np.column_stack([level.names, planes, names[::2]])
        self.splits += map(tuple, table[is_split].tolist())
        for cell in (~is_split).nonzero()[0].tolist():
            name, halves = int(level.names[cell]), slice(2 * cell, 2 * cell + 2)
            names[halves], paths[halves, -1] = name, NONE
            self.in_vain.setdefault(name, set()).add(int(planes[cell]))
            if planes[cell] == NONE or not (half // 2 == cell).any():
                # No facet cuts the cell: the regions left all overlap here, and so agree.
                self._finish(name, level.paths[cell], level.region[level.cell == cell])
                kept = half // 2 != cell
                half, region, points = half[kept], region[kept], points[kept]
        return self._open_cells(_Level(names, paths, half, region, points))

    def assemble(self) -> int:
        for name, plane, half in reversed(self.splits):
            self.places[name] = self._node(2 * plane, self.places[half], self.places[half + 1])
        return self.places[0]

    def _open_cells(self, level: _Level) -> _Level:
        """Finish the cells that hold one piece, and return the others."""
        if not len(level.cell):
            return _Level(level.names[:0], level.paths, level.cell, level.region, level.points)
        starts = run_starts(level.cell)
        ends = np.append(starts[1:], len(level.cell))
        cells, piece = level.cell[starts], self.piece[level.region]
        is_open = piece[starts] != piece[ends - 1]
        done = level.names[cells[~is_open]]
        self.places.update(zip(done.tolist(), (piece[starts[~is_open]] + 1).tolist(), strict=True))
        has_edge = np.logical_or.reduceat(self.has_edge[level.region], starts)
        for index in (has_edge & ~is_open).nonzero()[0].tolist():
            cell, regions = cells[index], level.region[starts[index] : ends[index]]
            self._finish(int(level.names[cell]), level.paths[cell], regions)
        kept, cells = is_open.repeat(ends - starts), cells[is_open]
        renumbered = np.arange(len(cells)).repeat((ends - starts)[is_open])
        return _Level(
            level.names[cells],
            level.paths[cells],
            renumbered,
            level.region[kept],
            level.points[kept],
        )

    def _choose(self, level: _Level) -> Indices:
        """A plane for each cell: a border between two of its pieces, else any untried facet."""
        regions, total = len(self.piece), len(self.atlas.planes)
        part, facet = self.is_border[level.region].nonzero()
        cell, region = level.cell[part], level.region[part]
        plane = self.facets[region, facet] // 2
        present = np.sort(level.cell * regions + level.region)
        wanted = cell * regions + self.neighbours[region, facet]
        is_usable = present.take(present.searchsorted(wanted), mode="clip") == wanted
        is_usable &= (level.paths[cell] // 2 != plane[:, None]).all(axis=1)
        keys = np.sort((cell * total + plane)[is_usable])
        keys = keys[run_starts(keys)]

        bounds = np.arange(len(level.names) + 1)
        first_key = keys.searchsorted(bounds * total).tolist()
        first_part = level.cell.searchsorted(bounds).tolist()
        groups = run_starts(level.cell * len(self.atlas.pieces) + self.piece[level.region])
        first_group = level.cell[groups].searchsorted(bounds).tolist()
        candidates, chosen = keys % total, []
        for index, name in enumerate(level.names.tolist()):
            planes = candidates[first_key[index] : first_key[index + 1]]
            parts = slice(first_part[index], first_part[index + 1])
            if name in self.in_vain or not len(planes):
                tried = self.in_vain.get(name, set()) | {NONE, *(level.paths[index] // 2).tolist()}
                facets = (self.facets[level.region[parts]] // 2).ravel()
                untried = set(planes.tolist()) - tried or set(facets.tolist()) - tried or {NONE}
                planes = np.array(sorted(untried))
            if len(planes) == 1:
                chosen.append(planes[0])
                continue
            self.budget.check(regions)
            pieces = groups[first_group[index] : first_group[index + 1]] - parts.start
            planes = planes[:: 1 + len(planes) // PLANES_RANKED]
            chosen.append(
                planes[_most_even(self.atlas.planes[planes], level.points[parts], pieces)]
            )
        return np.array(chosen)

    def _cut(
        self, points: Floats, regions: Indices, paths: Indices
    ) -> tuple[NDArray[np.bool_], Floats]:
        """Which parts reach within the last side of their path, and their points there."""
        sides, facets = paths[:, -1], self.facets[regions]
        distances = (self.sides[sides][:, None] @ points)[:, 0]
        every, lowest = np.arange(len(points)), distances.argmin(axis=1)
        depths, deepest = distances[every, lowest], points[every, :, lowest]
        reaches = depths < -THIN
        doubts = (~reaches & (facets != sides[:, None] ^ 1).all(axis=1)).nonzero()[0]
        for first in range(0, len(doubts), BATCH):
            self.budget.check(len(self.piece))
            some = doubts[first : first + BATCH]
            found = interior_points(self.sides[np.column_stack([facets[some], paths[some]])])
            reaches[some], deepest[some, :-1], depths[some] = ~np.isnan(found[:, 0]), found, -THIN
        # A point beyond the side moves towards the deepest until it is within: they stay spread.
        points, deepest = points[reaches], deepest[reaches, :, None]
        distances, depths = distances[reaches], depths[reaches, None]
        share = np.where(distances < -THIN, 1, 0.99 * depths / (depths - np.maximum(distances, 0)))
        points -= deepest
        points *= share[:, None]
        points += deepest
        return reaches, points

    def _sample(self, regions: Indices) -> Floats:
        """Points (t, 1) spread over each region, mostly near its facets, by a hit-and-run walk."""
        p = self.atlas.points.shape[1]
        box = both_sides(np.eye(p, p + 1)) - np.eye(p + 1)[p]
        boxes = np.broadcast_to(box, (len(regions), *box.shape))
        rows = np.concatenate([boxes, self.sides[self.facets[regions]]], axis=1)
        points = np.ones((len(regions), p + 1, POINTS))
        points[:, :p] = self.atlas.points[regions, :, None]
        random = default_rng(0)
        for _ in range(2 * p):
            direction = random.normal(size=(p, POINTS))
            rates = (rows[..., :p] @ direction) / np.maximum(-rows @ points, 1e-15)
            ahead, behind = 1 / rates.max(axis=1), 1 / rates.min(axis=1)
            share = 0.02 + 0.96 * random.beta(0.15, 0.15, POINTS)
            points[:, :p] += direction * (behind + share * (ahead - behind))[:, None]
        return points

    def _finish(self, name: int, path: Indices, regions: Indices) -> None:
        """One piece is left. The feasible set is convex, so its edges in this cell bound it."""
        place = int(self.piece[regions[0]]) + 1
        edges = sorted(set(self.facets[regions][self.is_edge[regions]].tolist()))
        cell = Polytope(self.sides[edges + path.tolist()])
        for row, side in enumerate(edges):
            if cell.has_facet(row):
                place = self._node(side, place, 0)
        self.places[name] = place

    def _node(self, side: int, within: int, beyond: int) -> int:
        if within == beyond:
            return within
        first = len(self.atlas.pieces) + 1
        return self.nodes.setdefault((side, within, beyond), first + len(self.nodes))


def _most_even(planes: Floats, points: Floats, pieces: Indices) -> int:
    """The plane that leaves the fewest pieces on its two sides. `pieces` are their first parts."""
    distances = points.mT.reshape(-1, planes.shape[1]) @ planes.T
    starts = pieces * POINTS
    within = np.logical_or.reduceat(distances < -THIN, starts).sum(axis=0)
    beyond = np.logical_or.reduceat(distances > THIN, starts).sum(axis=0)
    return int(np.where(within * beyond, within * within + beyond * beyond, 2**62).argmin())
