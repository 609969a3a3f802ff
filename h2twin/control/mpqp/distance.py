"""The problem as a least-distance problem over a unit box, which is free of the user's units.

With t = (theta - centre) / half-width, and x the distance of z from the unconstrained optimum in
the metric of H:  minimise |x|²  subject to  normals x <= limits (t, 1).
Throughout, an affine function of t is one row: its slopes, then its value at t = 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import daqp
import numpy as np

from h2twin.control.explicit.tables import Floats
from h2twin.control.mpqp.budget import Budget
from h2twin.control.mpqp.problem import ParametricQp

ActiveSet = tuple[int, ...]
NO_LIMIT = 1e30  # DAQP's infinity
ROUNDING = 1e-12  # of the terms of a sum: a smaller result is zero
OPTIMAL, INFEASIBLE = 1, -1  # DAQP's exit flags


@dataclass(frozen=True, eq=False)
class LeastDistance:
    normals: Floats  # of unit length, or zero where a constraint binds only the parameters
    limits: Floats
    terms: Floats  # the size of what was summed to give each limit's slopes, and its offset
    to_z: Floats  # z = to_z x + unconstrained (t, 1)
    unconstrained: Floats
    constraints: Floats  # the same as unit rows c, with c (scaled z, t, 1) <= 0

    @classmethod
    def of(cls, problem: ParametricQp, budget: Budget) -> Self:
        cost, cost_terms = _over_box(problem, problem.F, problem.f)
        limits, terms = _over_box(problem, problem.S, problem.w)
        scale = np.sqrt(problem.H.diagonal())
        factor = np.linalg.cholesky((problem.H + problem.H.T) / 2 / scale / scale[:, None])
        to_z = np.linalg.inv(factor).T / scale[:, None]
        unconstrained = -to_z @ (to_z.T @ cost)

        # The size of the cost is arbitrary. Set it so that the nearer constraints are about one
        # unit of x away, since DAQP's tolerances are absolute.
        normals = problem.G @ to_z
        distances = limits - problem.G @ unconstrained
        terms += np.abs(normals) @ np.abs(to_z.T) @ cost_terms
        is_real = np.abs(distances) > ROUNDING * terms
        is_real[~normals.any(axis=1)] = False
        is_real[:, -1] &= distances[:, -1] < 0  # a far limit, such as 1e20, says nothing of size
        reach = (np.abs(distances) * is_real / _lengths(normals)).max(axis=1)
        reach = np.sort(reach[reach > 0])
        unit = reach[len(reach) // 4] if reach.size else 1.0
        normals *= unit
        lengths = np.where(
            normals.any(axis=1, keepdims=True), _lengths(normals), _lengths(distances)
        )

        constraints = np.column_stack([problem.G * unit / scale, -limits])
        constraints /= _lengths(constraints)
        needed = _needed(constraints, budget)
        return cls(
            normals=(normals / lengths)[needed],
            limits=(distances / lengths)[needed],
            terms=(np.column_stack([terms[:, :-1].max(axis=1), terms[:, -1]]) / lengths)[needed],
            to_z=to_z * unit,
            unconstrained=unconstrained,
            constraints=constraints[needed],
        )

    @property
    def parameters(self) -> int:
        return int(self.limits.shape[1]) - 1

    @cached_property
    def padded(self) -> list[Floats]:
        """Normals, limits and terms, each with a last row of zeros."""
        tables = (self.normals, self.limits, self.terms)
        return [np.vstack([table, np.zeros(table.shape[1])]) for table in tables]

    def optima(self, points: Floats) -> tuple[Floats, Floats]:
        """z and the multipliers at each t, by DAQP. z is NaN where there is none."""
        points = np.column_stack([points, np.ones(len(points))])
        x = np.zeros((len(points), len(self.to_z)))
        multipliers = np.zeros((len(points), len(self.normals)))
        # With the rounding added, two limits that make an equality cannot exclude each other.
        limits = points @ self.limits.T + 1e-14 * self.terms.sum(axis=1)
        lower, sense = np.full(len(self.normals), -NO_LIMIT), np.zeros(len(self.normals), np.intc)
        for index, upper in enumerate(limits if len(self.normals) else ()):
            found, _, flag, info = daqp.solve(
                None, None, self.normals, upper, lower, sense, primal_tol=1e-12, sing_tol=1e-16
            )
            x[index], multipliers[index] = found if flag == OPTIMAL else np.nan, info["lam"]
        return x @ self.to_z.T + points @ self.unconstrained.T, multipliers

    def optimum(self, t: Floats) -> tuple[Floats, ActiveSet] | None:
        """z and its active set at one point, if there is one."""
        (z,), (multipliers,) = self.optima(t[None])
        return None if np.isnan(z[0]) else (z, tuple(multipliers.nonzero()[0].tolist()))

    def nearest_feasible(self, t: Floats, within: Floats | None = None) -> Floats | None:
        """A point of the box near t where the constraints can be met, and within (t, 1) <= 0."""
        n, p = len(self.to_z), self.parameters
        constraints = self.constraints
        if within is not None:
            constraints = np.vstack([constraints, np.concatenate([np.zeros(n), within])])
        rows = np.column_stack([constraints[:, n:-1], constraints[:, :n]])
        largest = np.abs(constraints[:, n:]).max(axis=1, keepdims=True)
        sizes = np.where(largest > 0, largest, np.inf)
        rows[:, p:] /= _lengths((rows[:, p:] / sizes).T).T
        lengths = _lengths(rows)
        point, _, flag, _ = daqp.solve(
            np.diag(np.concatenate([np.ones(p), np.full(n, 1e-4)])),
            np.concatenate([-t, np.zeros(n)]),
            rows / lengths,
            np.concatenate([np.ones(p), -constraints[:, -1] / lengths[:, 0]]),
            np.concatenate([-np.ones(p), np.full(len(rows), -NO_LIMIT)]),
            primal_tol=1e-10,
        )
        return np.array(point[:p]) if flag == OPTIMAL else None


def _over_box(problem: ParametricQp, slopes: Floats, offset: Floats) -> tuple[Floats, Floats]:
    """offset + slopes theta as rows over (t, 1), and the size of their terms."""
    centre = (problem.theta_hi + problem.theta_lo) / 2
    scaled = slopes * (problem.theta_hi - problem.theta_lo) / 2
    return (
        np.column_stack([scaled, offset + slopes @ centre]),
        np.column_stack([np.abs(scaled), np.abs(offset) + np.abs(slopes) @ np.abs(centre)]),
    )


def _lengths(rows: Floats) -> Floats:
    """As a column to divide by."""
    lengths = np.sqrt((rows * rows).sum(axis=1, keepdims=True))
    return np.where(lengths > 0, lengths, 1.0)


def _needed(constraints: Floats, budget: Budget) -> list[int]:
    """The rows that do not follow from the others. Each dropped row has a checked proof: it is
    a sum of other rows with positive weights. Repeats and such sums would overlap the regions."""
    m, columns = constraints.shape
    rows = np.vstack([constraints, -np.eye(columns)[-1]])  # 0 <= 1: a looser limit follows too
    identity, upper = np.eye(columns), np.zeros(m + 1)
    for index in reversed(range(m)):
        budget.check(regions=0)
        upper[index] = NO_LIMIT
        _, _, flag, info = daqp.solve(identity, -rows[index], rows, upper, primal_tol=1e-13)
        weights = np.maximum(info["lam"], 0)
        terms = weights @ np.abs(rows) + np.abs(rows[index])
        residue = np.abs(weights @ rows - rows[index])
        if flag != OPTIMAL or (residue > ROUNDING * np.minimum(terms, 1) + 1e-15).any():
            upper[index] = 0
    return [index for index in range(m) if upper[index] == 0]
