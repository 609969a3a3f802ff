"""The linear Kalman filter, and the algebra that the nonlinear estimators share with it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.lapack import dposv, dpotrf

from h2twin.errors import InputError

Floats = NDArray[np.float64]


class Belief(NamedTuple):
    """A Gaussian over the states. Its arrays are never changed in place."""

    mean: Floats
    covariance: Floats


def solve_positive(matrix: Floats, right: Floats) -> Floats:
    """matrix⁻¹ right, by Cholesky factors, whose accuracy does not depend on the units."""
    _, solution, failed = dposv(matrix, right)
    if failed:
        # Rounding can make it singular when precise sensors meet a vague prior.
        scale = np.sqrt(np.abs(matrix.diagonal()))[:, None]
        solution = (
            np.linalg.pinv(matrix / scale / scale.T, hermitian=True) @ (right / scale) / scale
        )
    return np.asarray(solution)


def corrected(prior: Belief, innovation: Floats, observation: Floats, noise: Floats) -> Belief:
    """The belief after seeing y = H x + v, v ~ N(0, R), where `innovation` is y − H x̂.

    Joseph's form, (I − K H) P (I − K H)ᵀ + K R Kᵀ, stays positive when rounding spoils the gain.
    It is multiplied out so that no product of two square matrices is needed.
    """
    # ndarray.dot has half the overhead of @, which is what counts at these sizes.
    mean, covariance = prior
    cross = observation.dot(covariance)
    gain = solve_positive(cross.dot(observation.T) + noise, cross).T
    kept = covariance - gain.dot(cross)
    covariance = kept - (kept.dot(observation.T) - gain.dot(noise)).dot(gain.T)
    return Belief(mean + gain.dot(innovation), covariance)


def square_root(covariance: Floats) -> Floats:
    """L with L Lᵀ = covariance, which may be singular and in very unlike units."""
    factor, failed = dpotrf(covariance, lower=True)
    if not failed:
        return np.asarray(factor)
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))[:, None]
    values, vectors = np.linalg.eigh(covariance / scale / scale.T)
    kept = values > 1e-14
    root: Floats = scale * vectors[:, kept] * np.sqrt(values[kept])
    return root


class KalmanFilter:
    """x′ = A x + B u + w and y = H x + v, with w ~ N(0, Q) and v ~ N(0, R), in fixed steps."""

    def __init__(
        self,
        *,
        transition: ArrayLike,
        observation: ArrayLike,
        process_covariance: ArrayLike,
        sensor_covariance: ArrayLike,
        mean: ArrayLike,
        covariance: ArrayLike,
        control: ArrayLike | None = None,
    ) -> None:
        states, sensors = np.size(mean), len(np.atleast_2d(observation))
        self._transition = _matrix("transition", transition, states, states)
        self._observation = _matrix("observation", observation, sensors, states)
        self._process = _covariance("process_covariance", process_covariance, states)
        self._noise = _covariance("sensor_covariance", sensor_covariance, sensors)
        control = np.zeros((states, 0)) if control is None else np.atleast_2d(control)
        self._control = _matrix("control", control, states, control.shape[1])
        self.mean = _matrix("mean", np.ravel(mean), 1, states)[0]
        self.covariance = _covariance("covariance", covariance, states)

    def predict(self, inputs: ArrayLike | None = None) -> None:
        transition = self._transition
        mean = transition.dot(self.mean)
        if inputs is not None:
            mean += self._control.dot(_matrix("inputs", inputs, 1, self._control.shape[1])[0])
        self.mean = mean
        self.covariance = transition.dot(self.covariance).dot(transition.T) + self._process

    def update(self, readings: ArrayLike) -> None:
        """Take one reading per sensor. NaN or None is a missing one; the others still count."""
        observation, noise = self._observation, self._noise
        values = np.array(readings, dtype=float, ndmin=1)
        if values.shape != (len(observation),):
            raise InputError(f"Give {len(observation)} readings, with NaN for a missing one.")
        present = np.isfinite(values)
        count = np.count_nonzero(present)
        if count < len(values):
            values, observation = values[present], observation[present]
            noise = noise[present][:, present]
        if count:
            prior = Belief(self.mean, self.covariance)
            innovation = values - observation.dot(self.mean)
            self.mean, self.covariance = corrected(prior, innovation, observation, noise)


def _matrix(name: str, given: ArrayLike, rows: int, columns: int) -> Floats:
    matrix = np.array(given, dtype=float, ndmin=2)
    if matrix.shape != (rows, columns) or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be {rows} × {columns} finite numbers.")
    return matrix


def _covariance(name: str, given: ArrayLike, size: int) -> Floats:
    matrix = _matrix(name, given, size, size)
    root, scale = square_root(matrix), np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(root @ root.T - matrix) > 1e-8 * np.outer(scale, scale) + 1e-290).any():
        raise InputError(f"{name} must be symmetric, with no negative variance in any direction.")
    return matrix
