"""The most likely point of a Gaussian within bounds."""

import numpy as np
from scipy.optimize import nnls

from h2twin.estimation.kalman import Belief, Floats, square_root


def shortest_move(mean: Floats, root: Floats, low: Floats, high: Floats) -> Floats | None:
    """The shortest v with low ≤ mean + root v ≤ high, or None if there is none.

    This least-distance problem is the dual of a non-negative least-squares problem.
    """
    lengths = np.linalg.norm(root, axis=1)
    lower, upper = np.isfinite(low) & (lengths > 0), np.isfinite(high) & (lengths > 0)
    normals = np.vstack([root[lower], -root[upper]])
    needed = np.concatenate([(low - mean)[lower], (mean - high)[upper]])
    if not (needed > 0).any():
        return np.zeros(root.shape[1])
    lengths = np.concatenate([lengths[lower], lengths[upper]])
    scale = (needed / lengths).max()
    matrix = np.vstack([normals.T, needed / scale]) / lengths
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
