"""From a multiparametric QP to its explicit law."""

import threading
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.random import default_rng

from h2twin.control.explicit.law import PiecewiseAffine
from h2twin.control.explicit.search import Tree, Walk
from h2twin.control.explicit.tables import LARGEST_NUMBER, Floats
from h2twin.control.mpqp.atlas import Atlas
from h2twin.control.mpqp.audit import disagreements
from h2twin.control.mpqp.budget import Budget
from h2twin.control.mpqp.distance import LeastDistance
from h2twin.control.mpqp.partition import Partition
from h2twin.control.mpqp.problem import ParametricQp
from h2twin.control.mpqp.tree import build_tree
from h2twin.errors import H2TwinError, Infeasible, InputError

MAX_REGIONS = 100_000
TIME_LIMIT_S = 600.0
# A tree outgrows its regions, and the faster the more parameters there are. Beyond this many
# regions times parameters, none is tried.
LARGEST_FOR_A_TREE = 4_000
MOST_SPLITS = {"auto": 12_000, "tree": 60_000}  # each takes about 0.1 ms and 5 bytes of the law
SMALL_LAW_BYTES = 64_000  # as float; below it, a tree's short worst case is worth more than size

Search = Literal["auto", "tree", "walk"]


def solve_mpqp(
    problem: ParametricQp,
    *,
    outputs: int | None = None,
    max_regions: int = MAX_REGIONS,
    time_limit_s: float = TIME_LIMIT_S,
    cancel: threading.Event | None = None,
    progress: Callable[[str], None] = lambda message: None,
    search: Search = "auto",
) -> PiecewiseAffine:
    """The first `outputs` entries of the optimal z, or all of it, as a function of theta.

    The law is whole and has been checked against DAQP, or there is none: a limit raises
    `TooManyRegions` or `OutOfTime`. Its safe input is the optimum at the feasible point nearest
    the middle of the box; `with_safe_input` sets another. "auto" takes a search tree where one
    is quickly found, and is small or no larger than the walk.
    """
    outputs = len(problem.f) if outputs is None else outputs
    if outputs not in range(1, len(problem.f) + 1):
        raise InputError(f"outputs must be from 1 to {len(problem.f)}, the length of z.")
    if not (max_regions >= 1 and time_limit_s > 0):
        raise InputError("The limits on regions and on time must be above zero.")
    if search not in ("auto", "tree", "walk"):
        raise InputError(f"The search is auto, tree or walk, not {search!r}.")
    budget = Budget(max_regions, time_limit_s, cancel, progress)
    try:
        with np.errstate(over="raise", invalid="raise"):
            return _solve(problem, int(outputs), search, budget)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise _inaccurate() from None


def _solve(problem: ParametricQp, outputs: int, search: Search, budget: Budget) -> PiecewiseAffine:
    partition = Partition(LeastDistance.of(problem, budget), budget)
    central = _begin(partition)[:outputs]
    while True:
        known = len(partition.regions)
        atlas = Atlas.of(partition, outputs)
        law = _law(problem, atlas, central, search, budget)
        wrong = disagreements(law, problem, partition.problem, atlas.points)
        budget.check(law.regions)
        if not wrong:
            return law
        for t in wrong:
            if optimum := partition.problem.optimum(t):
                partition.grow_from(optimum[1])
        if len(partition.regions) == known:
            raise _inaccurate()


def _begin(partition: Partition) -> Floats:
    """Explore from the feasible point nearest the middle, whose z is returned. If that is a
    corner which leads nowhere, move towards the mean of other feasible points."""
    problem = partition.problem
    random = default_rng(0)
    target, points, central = np.zeros(problem.parameters), [], None
    for _ in range(8 + 4 * problem.parameters):
        if (point := problem.nearest_feasible(target)) is not None:
            points.append(point)
        if optimum := problem.optimum(np.mean(points, axis=0) if points else target):
            central = optimum[0] if central is None else central
            partition.grow_from(optimum[1])
            if partition.regions:
                return central
        target = random.uniform(-1, 1, problem.parameters)
    if central is None and not points:
        raise Infeasible(
            "The constraints cannot be met for any theta between theta_lo and theta_hi. "
            "Check the signs in G z <= w + S theta."
        )
    raise Infeasible(
        "The constraints can be met only on a set of theta that has no interior. "
        "Remove the parameter that they fix, or loosen them."
    )


def _law(
    problem: ParametricQp, atlas: Atlas, central: Floats, search: Search, budget: Budget
) -> PiecewiseAffine:
    regions, parameters = atlas.points.shape
    lowest, highest = _input_limits(problem, len(central))

    def law_with(planes: Floats, search: Tree | Walk) -> PiecewiseAffine:
        return PiecewiseAffine(
            theta_lo=problem.theta_lo,
            theta_hi=problem.theta_hi,
            lowest=lowest,
            highest=highest,
            safe_input=central.clip(lowest, highest),
            gains=atlas.gains,
            pieces=atlas.pieces,
            planes=planes,
            search=search,
            regions=regions,
        )

    laws = []
    is_tried = search == "tree" or (search == "auto" and regions * parameters <= LARGEST_FOR_A_TREE)
    if is_tried and (found := build_tree(atlas, budget, MOST_SPLITS[search])):
        laws.append(law_with(*found))
        if search == "tree" or laws[0].size_bytes("float") <= SMALL_LAW_BYTES:
            return laws[0]
    if search == "tree":
        raise InputError(
            f"A tree over these {regions:,} regions in {parameters} parameters grows too large. "
            "Use the walk, which grows only in step with the regions."
        )
    laws.append(law_with(atlas.planes, atlas.walk))
    return min(laws, key=lambda law: law.size_bytes("float"))


def _input_limits(problem: ParametricQp, outputs: int) -> tuple[Floats, Floats]:
    """From the constraints on one input alone that do not depend on theta."""
    lowest, highest = np.full(outputs, -LARGEST_NUMBER), np.full(outputs, LARGEST_NUMBER)
    is_plain = (np.count_nonzero(problem.G, axis=1) == 1) & ~problem.S.any(axis=1)
    for row, output in np.argwhere(problem.G[:, :outputs] * is_plain[:, None]).tolist():
        limit = float(problem.w[row]) / float(problem.G[row, output])
        if problem.G[row, output] > 0:
            highest[output] = min(highest[output], limit)
        else:
            lowest[output] = max(lowest[output], limit)
    return np.minimum(lowest, highest), highest


def _inaccurate() -> H2TwinError:
    return H2TwinError(
        "No law could be made that agrees with a direct solve: the problem is too ill-conditioned "
        "for double precision. Bring the largest and smallest weights of the cost closer together."
    )
