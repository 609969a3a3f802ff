"""A finished law against direct solves, to find what crossing the facets missed."""

import numpy as np

from h2twin.control.explicit.law import PiecewiseAffine
from h2twin.control.explicit.tables import Floats
from h2twin.control.mpqp.distance import LeastDistance

ACCURACY = 1e-6  # of an output's largest value
NUDGE = 1e-5


def disagreements(law: PiecewiseAffine, problem: LeastDistance, inner: Floats) -> list[Floats]:
    """The points t with another verdict or other inputs than DAQP's.

    Half the trials are anywhere in the box. The others are between the `inner` points of regions,
    since the feasible set may be a small part of the box.
    """
    random = np.random.default_rng(0)
    count, p = 12 + min(len(inner) // 4, 500), law.parameters
    corners = inner[random.integers(len(inner), size=(count, 3))]
    between = np.einsum("ck,ckp->cp", random.dirichlet(np.ones(3), count), corners)
    trials = np.vstack([random.uniform(-1, 1, (count, p)), between])
    centre, half_width = law.box[2], (law.theta_hi - law.theta_lo) / 2

    def compare(points: Floats) -> tuple[Floats, Floats]:
        """Both results, with zero inputs where there are none, and the verdict last."""
        ours, direct = np.zeros((2, len(points), law.outputs + 1))
        thetas = (centre + half_width * points).clip(law.theta_lo, law.theta_hi)
        for index, (t, theta) in enumerate(zip(points, thetas, strict=True)):
            inputs, is_inside = law.evaluate(theta)
            if is_inside:
                ours[index, :-1], ours[index, -1] = inputs, 1
            if optimum := problem.optimum(t):
                direct[index, :-1], direct[index, -1] = optimum[0][: law.outputs], 1
        return ours, direct

    ours, direct = compare(trials)
    # An output that is always zero is a difference of terms as large as the free optimum.
    terms = np.abs(problem.to_z).sum(axis=1) + np.abs(problem.unconstrained).sum(axis=1)
    allowed = ACCURACY * (np.abs(direct).max(axis=0) + np.append(1e-4 * terms[: law.outputs], 0))

    def is_wrong_nearby(t: Floats) -> bool:
        """On the very edge of the feasible set either verdict is right."""
        ours, direct = compare((t + NUDGE * random.normal(size=(12, p))).clip(-1, 1))
        return bool((np.abs(ours - direct) > allowed).any(axis=1).all())

    return [t for t in trials[(np.abs(ours - direct) > allowed).any(axis=1)] if is_wrong_nearby(t)]
