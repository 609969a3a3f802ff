"""The two steps of the extended Kalman filter."""

import math

import numpy as np
from numpy.typing import NDArray

from h2twin.estimation.bounds import within
from h2twin.estimation.kalman import Belief, Floats, corrected
from h2twin.estimation.system import Shown, System

Indices = NDArray[np.intp]

RELINEARISATIONS = 8
CURVATURE = 0.1
"""The squared error of a linearisation, in sensor variances, beyond which it is made again."""


def is_finite(*arrays: Floats) -> bool:
    flat = np.concatenate(arrays, axis=None)
    return math.isfinite(flat.dot(flat))


def predicted(system: System, belief: Belief, drive: Floats, seconds: float) -> Belief:
    mean, slopes, noise = system.advance(belief.mean, drive, seconds)
    covariance = slopes.dot(belief.covariance).dot(slopes.T) + noise
    return Belief(np.minimum(np.maximum(mean, system.low), system.high), covariance)


def updated(
    system: System, prior: Belief, shown: Shown, drive: Floats, used: Indices, readings: Floats
) -> tuple[Belief, Shown]:
    """The belief after the readings of the sensors `used`, and what it shows.

    A large correction, as from a vague prior, is repeated about its own result: one step along
    the wrong tangent would leave the filter sure of a wrong state.
    """
    rows, variance = system.sensor_rows[used], shown.variances[used]
    values, slopes, _ = shown
    noise = np.diag(variance)
    expected = values[rows]
    for attempt in range(RELINEARISATIONS):
        observation = slopes.take(rows, 0)
        belief = corrected(prior, readings - expected, observation, noise)
        belief = within(belief, system.low, system.high)
        values, slopes, _ = shown = system.observe(belief.mean, drive)
        if not attempt:
            first = belief, shown
        move = belief.mean - prior.mean
        error = values[rows] - expected - observation.dot(move)
        if error.dot(error / variance) < CURVATURE:
            return belief, shown
        if not is_finite(values, slopes):
            break
        expected = values[rows] - slopes.take(rows, 0).dot(move)
    return first
