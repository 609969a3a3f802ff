"""The regions as tables: each plane and each law once, and the neighbour across every facet."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from h2twin.control.explicit.search import Walk
from h2twin.control.explicit.tables import GAP, Floats, Indices
from h2twin.control.mpqp.partition import Partition, bits_of
from h2twin.control.mpqp.polytope import THIN, Polytope

SAME = 2e-10  # rows of about unit size that differ by less are one row


@dataclass(frozen=True, eq=False)
class Atlas:
    planes: Floats
    gains: Floats
    pieces: Indices
    walk: Walk
    points: Floats  # one inside each region
    is_regular: NDArray[np.bool_]  # each facet of the region has exactly one region beyond it

    @classmethod
    def of(cls, partition: Partition, outputs: int) -> Self:
        neighbours, irregular = _neighbours(partition)
        regions = partition.regions
        facets = np.concatenate([region.facets for region in regions])
        is_reversed = facets @ _generic(facets.shape[1]) < 0
        facets[is_reversed] *= -1
        planes, facet_plane = _distinct(facets)

        sides = 2 * facet_plane + is_reversed
        owner = np.arange(len(regions)).repeat([len(region.facets) for region in regions])
        # Constraints that change together give a region one facet several times. Keep one,
        # if possible with a known neighbour.
        beyond = np.array(neighbours, dtype=np.intp) % (len(regions) + 1)
        keys = owner * 2 * len(planes) + sides
        order = np.argsort(2 * keys + (beyond == owner), kind="stable")
        kept = order[run_starts(keys[order])]

        gains, pieces, region_piece = _merged(
            np.array([region.solution[:outputs] for region in regions])
        )
        walk = Walk(
            first_facet=owner[kept].searchsorted(np.arange(len(regions) + 1)),
            facet_side=sides[kept],
            facet_neighbour=beyond[kept],
            region_piece=region_piece,
            # Far more than a walk takes that does not circle, and little beside the scan.
            steps=min(len(regions), 32 + len(regions) // 32),
        )
        points = np.array([region.point for region in regions])
        is_regular = np.bincount(irregular, minlength=len(regions)) == 0
        return cls(planes, gains, pieces, walk, points, is_regular)


def run_starts(keys: Indices) -> Indices:
    """Where each run of equal keys begins."""
    is_new = np.ones(len(keys), dtype=bool)
    is_new[1:] = keys[1:] != keys[:-1]
    return is_new.nonzero()[0]


def _merged(laws: Floats) -> tuple[Floats, Indices, Indices]:
    """The distinct rows of the regions' laws, the distinct laws as indices of rows, and the law
    of each region. Outputs have different units, so each is judged by its own usual size."""
    regions, outputs, columns = laws.shape
    sizes = np.abs(laws).max(axis=2)
    usual = np.maximum(np.sort(sizes, axis=0)[regions // 2], 1e-6 * sizes.max(axis=0) + 1e-300)
    marked = np.empty((regions, outputs, columns + 1))
    marked[..., -1] = np.floor(np.log2(usual))  # a power of two divides without rounding
    marked[..., :-1] = laws / 2 ** marked[..., -1:]
    rows, row_of = _distinct(marked.reshape(-1, columns + 1))
    pieces: dict[tuple[int, ...], int] = {}
    piece_of = [
        pieces.setdefault(tuple(piece), len(pieces))
        for piece in row_of.reshape(regions, outputs).tolist()
    ]
    return rows[:, :-1] * 2 ** rows[:, -1:], np.array(list(pieces)), np.array(piece_of)


def _neighbours(partition: Partition) -> tuple[list[int], list[int]]:
    """For each facet a region, or -1 beyond the feasible set; and the irregular regions.
    Looking across their facets can find more regions, and the loop takes those in."""
    neighbours, irregular, region_of = [], [], partition.region_of.get
    for index, region in enumerate(partition.regions):
        for facet, across in enumerate(region.across):
            found = region_of(across[0]) if len(across) == 1 else None
            if found is None:
                irregular.append(index)
                # Of several neighbours any will do: the walk goes on from there.
                found = next((r for r in map(region_of, across) if r is not None), None)
            if found is None:
                found = _look_across(partition, index, facet) if across else -1
            neighbours.append(found)
    return neighbours, irregular


def _look_across(partition: Partition, index: int, facet: int) -> int:
    """Solve the QP just beyond the facet. The region itself stands for an unknown neighbour."""
    partition.budget.check(len(partition.regions))
    region, problem = partition.regions[index], partition.problem
    plane = region.facets[facet]
    point = Polytope(region.facets).facet_point(facet)
    for step in () if point is None else (GAP["double"], 1e-4):
        if optimum := problem.optimum((point + step * plane[:-1]).clip(-1, 1)):
            partition.grow_from(optimum[1])
            if (found := partition.region_of.get(bits_of(optimum[1]), index)) != index:
                return found
    beyond = -plane
    beyond[-1] += 10 * THIN
    return -1 if problem.nearest_feasible(region.point, within=beyond) is None else index


def _generic(size: int) -> Floats:
    """A direction that no plane of a real problem is aligned with."""
    return np.cos(1 + np.arange(size) ** 2)


def _distinct(rows: Floats) -> tuple[Floats, Indices]:
    """Each row once, and where each went. Equal rows are neighbours along a generic direction."""
    order = np.argsort(rows @ _generic(rows.shape[1]))
    ordered = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (np.abs(ordered[1:] - ordered[:-1]) > SAME).any(axis=1)
    place = np.empty(len(rows), dtype=np.intp)
    place[order] = np.cumsum(is_new) - 1
    return ordered[is_new], place
