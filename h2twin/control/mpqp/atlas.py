"""The regions as tables: each plane and each law once, and the neighbour across every facet."""

from dataclasses import dataclass
from typing import Self

import numpy as np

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

    @classmethod
    def of(cls, partition: Partition, outputs: int) -> Self:
        neighbours = _neighbours(partition)
        regions = partition.regions
        facets = np.concatenate([region.facets for region in regions])
        is_reversed = facets @ _generic(facets.shape[1]) < 0
        facets[is_reversed] *= -1
        planes, facet_plane = _distinct(facets)

        laws = np.array([region.solution[:outputs] for region in regions])
        # Each output is judged by its own usual size, since outputs have different units.
        sizes = np.abs(laws).max(axis=2)
        usual = np.sort(sizes, axis=0)[len(sizes) // 2]
        usual = np.maximum(usual, 1e-6 * sizes.max(axis=0) + 1e-300)
        units = 2.0 ** np.floor(np.log2(usual))
        marked = np.concatenate(
            [laws / units[:, None], 0 * laws[..., :1] + np.log2(units)[:, None]], 2
        )
        rows, gain_of = _distinct(marked.reshape(-1, marked.shape[2]))
        pieces, region_piece = np.unique(gain_of.reshape(-1, outputs), axis=0, return_inverse=True)

        walk = Walk(
            first_facet=np.cumsum([0, *(len(region.facets) for region in regions)]),
            facet_side=2 * facet_plane + is_reversed,
            facet_neighbour=np.array(neighbours, dtype=np.intp) % (len(regions) + 1),
            region_piece=region_piece.ravel(),
            steps=min(len(regions), 32 + len(regions) // 32),
        )
        gains = rows[:, :-1] * 2.0 ** rows[:, -1:]
        return cls(planes, gains, pieces, walk, np.array([region.point for region in regions]))


def _neighbours(partition: Partition) -> list[int]:
    """For each facet a region, or -1 beyond the feasible set. Looking across the irregular
    facets can find more regions, and the loop takes those in."""
    neighbours = []
    for index, region in enumerate(partition.regions):
        for facet, across in enumerate(region.across):
            found = partition.region_of.get(across[0]) if len(across) == 1 else None
            if found is None:
                found = _look_across(partition, index, facet) if across else -1
            neighbours.append(found)
    return neighbours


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
    for bits in region.across[facet]:
        if bits in partition.region_of:
            return partition.region_of[bits]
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
    is_new[1:] = np.abs(np.diff(ordered, axis=0)).max(axis=1) > SAME
    place = np.empty(len(rows), dtype=np.intp)
    place[order] = np.cumsum(is_new) - 1
    return ordered[is_new], place
