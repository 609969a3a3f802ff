"""A model over a horizon, by orthogonal collocation: one finite element in each period."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from h2twin.models.symbolic import Buffered, Floats, Symbolic, vector

POINTS = 3
"""Radau's: of fifth order, stable however fast a state is, and the last is the period's end."""


class Linearised(NamedTuple):
    """Each array is by period, then by point."""

    defects: Floats
    """The slope of the states' polynomial less the model's, times the period."""
    signals: Floats
    rate_slopes: Floats
    """By the states, then the moved inputs."""
    signal_slopes: Floats


class Collocation:
    """`given` is always the model's inputs, disturbances and parameters, as one vector."""

    def __init__(
        self,
        symbolic: Symbolic,
        moved: Sequence[str],
        signals: Sequence[str],
        horizon: int,
        period_s: float,
    ) -> None:
        model = symbolic.model
        self.horizon, self.period_s = horizon, period_s
        slopes, _, weights = ca.collocation_coeff(ca.collocation_points(POINTS, "radau"))
        self.weights: Floats = weights.full().ravel()
        """Of each point in an integral over the period."""
        self._by_start, self._by_points = slopes.full()[0], slopes.full()[1:].T
        span = vector(model.states, "high") - vector(model.states, "low")
        self.scale = np.minimum(span, np.maximum(np.abs(vector(model.states)), 1.0))
        """The size of each state."""
        identity = np.eye(len(model.states))
        self._start_block = np.kron(self._by_start[:, None], identity)
        self._point_block = np.kron(self._by_points, identity)

        x, u, d, p = symbolic.arguments
        given, inputs = ca.vertcat(u, d, p), ca.SX.sym("moved", len(moved))
        chosen = dict(zip(moved, ca.vertsplit(inputs), strict=True))
        mixed = ca.vertcat(*(chosen.get(q.name, u[i]) for i, q in enumerate(model.inputs)))
        shown = ca.vertcat(x, symbolic.outputs(x, mixed, d, p))
        names = [each.name for each in (*model.states, *model.outputs)]
        values = ca.vertcat(*(shown[names.index(name)] for name in signals))
        rates = symbolic.derivatives(x, mixed, d, p)
        self.point = ca.Function("point", [x, inputs, given], [rates, values])
        """(states, moved inputs, given) → rates, signals."""
        both = ca.vertcat(rates, values)
        table = ca.horzcat(both, ca.jacobian(both, ca.vertcat(x, inputs)))
        at_point = ca.Function(
            "f", [x, inputs, given], [ca.vec(ca.densify(table).T)], {"cse": True}
        )
        self._tables = Buffered(at_point.map("all", "serial", horizon * POINTS, [2], []))
        self._shape = (horizon, POINTS, *table.shape)

    def linearised(
        self, start: Floats, states: Floats, inputs: Floats, given: Floats
    ) -> Linearised:
        """About these states at every point, with these inputs in every period."""
        flat = self._tables(states.ravel(), inputs.repeat(POINTS, 0).ravel(), given)[0]
        rates, signals = np.split(flat.T.reshape(self._shape).copy(), [len(start)], axis=2)
        starts = np.vstack([start, states[:-1, -1]])
        slopes = self._by_points @ states + self._by_start[:, None] * starts[:, None]
        defects = slopes - self.period_s * rates[..., 0]
        return Linearised(defects, signals[..., 0], rates[..., 1:], signals[..., 1:])

    def condensed(self, about: Linearised, input_changes: Floats) -> Floats:
        """The changes of the states that remove the defects to first order.

        Both they and `input_changes` are affine in some unknowns: the last axis has the constant
        and then the slopes.
        """
        size = len(self.scale)
        slopes = self.period_s * about.rate_slopes
        matrix = np.tile(self._point_block, (self.horizon, 1, 1))
        for point in range(POINTS):
            own = slice(point * size, (point + 1) * size)
            matrix[:, own, own] -= slopes[:, point, :, :size]
        inverse = np.linalg.inv(matrix)
        forced = slopes[..., size:].reshape(self.horizon, POINTS * size, -1) @ input_changes
        forced[..., 0] -= about.defects.reshape(self.horizon, -1)
        changes, carried = inverse @ forced, inverse @ self._start_block
        for period in range(1, self.horizon):
            changes[period] -= carried[period].dot(changes[period - 1, -size:])
        result: Floats = changes.reshape(self.horizon, POINTS, size, -1)
        return result
