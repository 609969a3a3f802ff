"""Moving-horizon estimation: the most likely recent trajectory that keeps within the bounds.

It minimises the arrival cost, the process noise and the sensor errors, each weighted by its
covariance, by Gauss-Newton steps over all the states of the horizon (multiple shooting). The
variables are the noises in standard deviations, so units do not matter and a noise may be zero.
"""

from typing import NamedTuple

import numpy as np

from h2twin.estimation.bounds import shortest_move
from h2twin.estimation.extended import is_finite
from h2twin.estimation.kalman import Belief, Floats, corrected, square_root
from h2twin.estimation.system import GAP_PERIODS, System

STAGES = 10
ITERATIONS = 20
TOLERANCE = 0.05
"""Of the last step, in standard deviations of the result."""


class Stage(NamedTuple):
    """An interval, and the readings at its end that passed the screening."""

    seconds: float
    drive: Floats
    widening: Floats
    used: list[int]
    readings: Floats
    variances: Floats


class Horizon(NamedTuple):
    arrival: Belief
    """What all readings before the first stage say of the unknowns at its start."""
    stages: tuple[Stage, ...]
    path: Floats
    """The last solution: a row for the start, and one for the end of each stage."""

    @classmethod
    def starting_at(cls, belief: Belief) -> "Horizon":
        return cls(belief, (), belief.mean[None])


def moved(
    system: System, horizon: Horizon, stage: Stage, filtered: Belief
) -> tuple[Horizon, Belief] | None:
    """The horizon with one more stage, and the belief at its end. None if the solve fails.

    It starts from the last solution, continued by the extended Kalman filter's.
    """
    if stage.seconds > GAP_PERIODS * system.period_s:
        # Integrating a gap anew in every iteration would cost much and tell little.
        return Horizon.starting_at(filtered), filtered
    arrival, stages = horizon.arrival, (*horizon.stages, stage)
    path = np.vstack([horizon.path, filtered.mean])
    if len(stages) > STAGES:
        arrival, stages, path = _arrival(system, arrival, stages[0], path), stages[1:], path[1:]
    if not is_finite(*arrival):
        return None
    root = square_root(arrival.covariance)
    for iteration in range(ITERATIONS):
        solution = _linearised_solution(system, arrival.mean, root, stages, path)
        if solution is None:
            return None
        target, spread = solution
        deviations = np.linalg.norm(spread, axis=1).reshape(path.shape)
        if (np.abs(target - path) <= TOLERANCE * deviations + 1e-12 * np.abs(path)).all():
            last = spread[-path.shape[1] :]
            return Horizon(arrival, stages, target), Belief(target[-1], last @ last.T)
        # Full steps can circle around a corner of the model; shorter ones settle.
        path = target if iteration < 3 else (path + target) / 2
    return None


def _sensed(system: System, stage: Stage, point: Floats) -> tuple[Floats, Floats]:
    """The stage's sensor errors at this point, and the sensors' slopes."""
    values, slopes, _ = system.observe(point, stage.drive)
    rows = system.sensor_rows[stage.used]
    return stage.readings - values[rows], slopes[rows]


def _arrival(system: System, arrival: Belief, stage: Stage, path: Floats) -> Belief:
    """Fold the oldest stage into the arrival cost, so that each reading counts exactly once.

    This is a Kalman step, linearised about the smoothed path rather than about its own mean.
    """
    after, slopes, noise = system.advance(path[0], stage.drive, stage.seconds)
    prior = Belief(
        after + slopes @ (arrival.mean - path[0]),
        slopes @ arrival.covariance @ slopes.T + noise + np.diag(stage.widening),
    )
    if not stage.used:
        return prior
    errors, observation = _sensed(system, stage, path[1])
    innovation = errors - observation @ (prior.mean - path[1])
    return corrected(prior, innovation, observation, np.diag(stage.variances))


def _linearised_solution(
    system: System, start: Floats, root: Floats, stages: tuple[Stage, ...], path: Floats
) -> tuple[Floats, Floats] | None:
    """The best path of the model linearised about `path`, and a square root of its covariance."""
    # Before any reading, the path is means + spread v, where v is standard normal.
    size, filled = len(start), root.shape[1]
    means, spread = np.empty_like(path), np.zeros((*path.shape, path.size))
    means[0], spread[0, :, :filled] = start, root
    rows, targets = [], []
    for index, stage in enumerate(stages, 1):
        after, slopes, noise = system.advance(path[index - 1], stage.drive, stage.seconds)
        if not is_finite(after, slopes, noise):
            return None
        means[index] = after + slopes @ (means[index - 1] - path[index - 1])
        spread[index] = slopes @ spread[index - 1]
        kicks = square_root(noise + np.diag(stage.widening))
        spread[index, :, filled : filled + kicks.shape[1]] = kicks
        filled += kicks.shape[1]
        errors, observation = _sensed(system, stage, path[index])
        weights = 1 / np.sqrt(stage.variances)
        rows.append(weights[:, None] * observation @ spread[index])
        targets.append(weights * (errors - observation @ (means[index] - path[index])))
    matrix, target = np.vstack(rows)[:, :filled], np.concatenate(targets)
    if not is_finite(matrix, target):
        return None

    # Minimise |v|² + |matrix v − target|².
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    flat = spread.reshape(path.size, -1)[:, :filled]
    along = flat @ right.T
    best = means.ravel() + along @ (singular / (1 + singular**2) * (target @ left))
    flat = flat - (along * (1 - 1 / np.sqrt(1 + singular**2))) @ right

    low, high = np.tile(system.low, len(path)), np.tile(system.high, len(path))
    if ((best < low) | (best > high)).any():
        move = shortest_move(best, flat, low, high)
        if move is None:
            return None
        best = np.clip(best + flat @ move, low, high)
    return best.reshape(-1, size), flat
