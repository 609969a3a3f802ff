"""A finished law against direct solves, to find what crossing the facets missed."""

import numpy as np
from numpy.random import default_rng
from numpy.typing import NDArray

from h2twin.control.explicit.law import PiecewiseAffine
from h2twin.control.explicit.tables import Floats
from h2twin.control.mpqp.distance import LeastDistance
from h2twin.control.mpqp.problem import ParametricQp

ACCURACY = 1e-6  # of an output's largest value
NUDGE = 1e-5


def disagreements(
    law: PiecewiseAffine, original: ParametricQp, problem: LeastDistance, inner: Floats
) -> list[Floats]:
    """The points t with another verdict or other inputs than DAQP's, or where DAQP's own answer
    breaks the constraints as they were given.

    Half the trials are anywhere in the box. The others are between the `inner` points of regions,
    since the feasible set may be a small part of the box.
    """
    random = default_rng(0)
    count, p = 12 + min(len(inner) // 4, 250), law.parameters
    corners = inner[random.integers(len(inner), size=(count, 3))]
    between = np.einsum("ck,ckp->cp", random.dirichlet(np.ones(3), count), corners)
    trials = np.vstack([random.uniform(-1, 1, (count, p)), between])
    centre, half_width = law.box[2], (law.theta_hi - law.theta_lo) / 2

    solutions = problem.optima(trials)[0]
    # An output that is always zero is a difference of terms as large as the free optimum.
    terms = np.abs(problem.unconstrained).sum(axis=1) + np.abs(problem.to_z).sum(axis=1)
    allowed = ACCURACY * (np.fmax.reduce(np.abs(solutions), axis=0, initial=0) + 1e-4 * terms)
    limits = np.abs(original.w) + np.abs(original.S) @ (np.abs(centre) + half_width)
    allowed_excess = np.abs(original.G) @ allowed + ACCURACY * limits

    def are_wrong(points: Floats, direct: Floats) -> NDArray[np.bool_]:
        thetas = (centre + half_width * points).clip(law.theta_lo, law.theta_hi)
        inputs, is_inside = map(np.array, zip(*map(law.evaluate, thetas), strict=True))
        errors = np.abs(inputs - direct[:, : law.outputs])
        excess = direct @ original.G.T - original.w - thetas @ original.S.T
        wrong: NDArray[np.bool_] = (
            (is_inside == np.isnan(direct[:, 0]))
            | (errors > allowed[: law.outputs]).any(axis=1)
            | (excess > allowed_excess).any(axis=1)
        )
        return wrong

    def is_wrong_nearby(t: Floats) -> bool:
        """On the very edge of the feasible set either verdict is right."""
        nearby = (t + NUDGE * random.normal(size=(12, p))).clip(-1, 1)
        return bool(are_wrong(nearby, problem.optima(nearby)[0]).all())

    return [t for t in trials[are_wrong(trials, solutions)] if is_wrong_nearby(t)]
