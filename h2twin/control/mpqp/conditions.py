"""The optimality conditions of many active sets at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from h2twin.control.explicit.tables import Floats
from h2twin.control.mpqp.distance import ROUNDING, ActiveSet, LeastDistance
from h2twin.control.mpqp.polytope import THIN

DEPENDENT = 1e-10  # a unit normal this near the span of the active ones lies in it


@dataclass(frozen=True)
class Conditions:
    """The first axis is the active set. It is optimal where every `rows` (t, 1) <= 0: one row for
    each constraint, its multiplier if it is active and else its slack."""

    rows: Floats
    can_bind: NDArray[np.bool_]  # the row is broken somewhere in the box
    is_hopeless: NDArray[np.bool_]  # some row is broken everywhere in the box
    is_dependent: NDArray[np.bool_]  # the constraint's normal is a sum of the active ones
    weights: Floats  # in that sum
    solution: Floats  # z = solution (t, 1)


def conditions(problem: LeastDistance, sets: Sequence[ActiveSet]) -> Conditions:
    """By QR of the active normals, which keeps the accuracy that their Gram matrix would lose.
    Short sets are padded with a zero constraint, so that one call serves all."""
    m, p = len(problem.normals), problem.parameters
    width = max(1, *map(len, sets))
    members = np.array([active + (m,) * (width - len(active)) for active in sets])
    is_padding = members == m
    normals, limits, terms = (table[members] for table in problem.padded)

    basis, triangle = np.linalg.qr(normals.mT)
    basis *= ~is_padding[:, None, :]
    diagonal = np.einsum("bii->bi", triangle)
    is_singular = (np.abs(diagonal) < DEPENDENT / 100) & ~is_padding
    diagonal[is_padding | is_singular] = 1
    inverse = np.linalg.inv(triangle)
    coordinates = inverse.mT @ limits
    along = problem.normals @ basis
    across = problem.normals - along @ basis.mT
    weights = along @ inverse.mT

    rows = np.zeros((len(sets), m + 1, p + 1))
    noise = np.zeros((len(sets), m + 1, 2))
    rows[:, :m] = along @ coordinates - problem.limits
    noise[:, :m] = np.abs(weights) @ terms + problem.terms
    own = np.arange(len(sets))[:, None], members
    rows[own] = inverse @ coordinates
    noise[own] = np.abs(inverse) @ np.abs(coordinates) @ np.eye(2).repeat([p, 1], axis=0)
    rows, noise = rows[:, :m], noise[:, :m]

    lengths = np.sqrt(np.einsum("bmp,bmp->bm", rows[..., :p], rows[..., :p]))
    floor = ROUNDING * np.maximum(noise[..., 0], 1e-2)
    is_level = lengths <= floor
    is_broken = is_level & (rows[..., p] > floor + ROUNDING * noise[..., 1])
    rows /= np.where(is_level, np.inf, lengths)[..., None]
    reach = np.abs(rows[..., :p]) @ np.ones(p)
    is_dependent = np.zeros((len(sets), m + 1), dtype=bool)
    is_dependent[:, :m] = np.einsum("bmn,bmn->bm", across, across) < DEPENDENT**2
    is_dependent[own] = False
    return Conditions(
        rows=rows,
        can_bind=rows[..., p] + reach > THIN,
        is_hopeless=(is_broken | (rows[..., p] - reach > THIN)).any(axis=1)
        | is_singular.any(axis=1),
        is_dependent=is_dependent[:, :m],
        weights=weights,
        solution=problem.to_z @ (basis @ coordinates) + problem.unconstrained,
    )
