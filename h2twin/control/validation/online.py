"""The same quadratic program, solved afresh in each period."""

import daqp
import numpy as np

from h2twin.control.identification.linear import Floats
from h2twin.control.mpqp.problem import ParametricQp


class OnlineSolver:
    def __init__(self, problem: ParametricQp) -> None:
        self._problem = problem
        # DAQP's tolerances are absolute, so it gets a unit diagonal and rows of unit length.
        self._units = 1 / np.sqrt(problem.H.diagonal())
        self._hessian = problem.H * self._units * self._units[:, None]
        rows = problem.G * self._units
        self._lengths = np.linalg.norm(rows, axis=1)
        self._rows = rows / self._lengths[:, None]

    def __call__(self, theta: Floats) -> tuple[Floats, int]:
        problem = self._problem
        if not np.abs(theta).max() <= 1:
            return theta, -1
        gradient = (problem.f + problem.F @ theta) * self._units
        room = (problem.w + problem.S @ theta) / self._lengths
        z, _, status, _ = daqp.solve(self._hessian, gradient, self._rows, room, primal_tol=1e-9)
        return (z * self._units)[: problem.n_u], 0 if status > 0 else -1
