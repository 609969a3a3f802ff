"""The most likely point of a Gaussian within bounds."""

import numpy as np

from h2twin.estimation.kalman import Belief, Floats, square_root

SLACK = 1e-6
"""In standard deviations. The callers clip what is left."""


def shortest_move(mean: Floats, root: Floats, low: Floats, high: Floats) -> Floats | None:
    """The shortest v with low ≤ mean + root v ≤ high, or None if there is none."""
    lengths = np.linalg.norm(root, axis=1)
    move = np.zeros(root.shape[1])
    lower = upper = np.zeros(len(mean), dtype=bool)
    # Few bounds ever matter, so each joins the problem only once it has been crossed.
    while True:
        point = mean + root @ move
        below = (point < low - SLACK * lengths) & (lengths > 0) & ~lower
        above = (point > high + SLACK * lengths) & (lengths > 0) & ~upper
        if not (below.any() or above.any()):
            return move
        lower, upper = lower | below, upper | above
        scales = np.concatenate([lengths[lower], lengths[upper]])
        normals = np.vstack([root[lower], -root[upper]]) / scales[:, None]
        needed = np.concatenate([(low - mean)[lower], (mean - high)[upper]]) / scales
        if (solution := _least_distance(normals, needed)) is None:
            return None
        move = solution


def _least_distance(normals: Floats, needed: Floats) -> Floats | None:
    """The shortest v with normals v ≥ needed, by its dual, a non-negative least-squares problem."""
    scale = needed.max()
    from scipy.optimize import nnls  # slow to load, and most estimates never touch a bound

    matrix = np.vstack([normals.T, needed / scale])
    target = np.zeros(len(matrix))
    target[-1] = 1
    try:
        weights, distance = nnls(matrix, target)
    except (RuntimeError, ValueError):
        return None
    residual = matrix @ weights - target
    return None if distance < 1e-7 else -scale * residual[:-1] / residual[-1]


def within(belief: Belief, low: Floats, high: Floats) -> Belief:
    """Unlike clipping, this also moves the states that are correlated with the one outside."""
    mean, covariance = belief
    clipped = np.minimum(np.maximum(mean, low), high)
    outside = (clipped != mean).nonzero()[0]
    if not len(outside):
        return belief
    first = outside[0]
    if covariance[first, first] > 0:
        moved = mean + covariance[first] * ((clipped - mean)[first] / covariance[first, first])
        moved[first] = clipped[first]
        if ((low <= moved) & (moved <= high)).all():
            return Belief(moved, covariance)
    root = square_root(covariance)
    move = shortest_move(mean, root, low, high)
    return Belief(clipped if move is None else np.clip(mean + root @ move, low, high), covariance)
