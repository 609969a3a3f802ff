"""Planes around all that a gas turbine can make. They enclose its real operating points, to the
accuracy of `region`, so the program's bound holds for the nonlinear plant too."""

import numpy as np
from scipy.optimize import nnls

from h2twin.assets.chp.region import Region, region
from h2twin.assets.gas_turbine import CycleTurbine
from h2twin.milp.model import Linear, Model
from h2twin.series.series import Flags, Floats

NEGLIGIBLE_MW = 2e-3
_FUEL_PER_POWER = (0.0, 2.0, 2.6, 3.2, 4.5, 12.0)
_POWER_PER_STEAM = 0.8
"""The first planes stand for power prices over the fuel's, with steam worth nothing or about
what a turbine makes of it. They only spare some rounds."""


def nearest(whole: Region, step: int, target: Floats) -> tuple[Floats, Floats]:
    """The flows and the mean settings of the mix of points that comes nearest to `target`."""
    offsets = whole.flows[step] - target
    weights, _ = nnls(np.vstack([offsets.T, np.ones(len(offsets))]), np.eye(5)[4], maxiter=500)
    weights /= weights.sum()
    return weights @ whole.flows[step], weights @ whole.settings[step]


class Envelope:
    def __init__(self, unit: CycleTurbine, ambient_c: Floats, whole: Region, cop: float) -> None:
        self._unit, self._ambient_c, self.whole = unit, ambient_c, whole
        self._parts = [whole]
        self._planes: list[tuple[Floats, Flags, list[Floats]]] = []
        self._stated: list[tuple[Linear, list[Linear]]] = []
        for worth in _FUEL_PER_POWER:
            for steam in {0.0, _POWER_PER_STEAM * worth}:
                direction = np.array([worth, steam, -1.0, -worth / cop])
                directions = np.tile(direction / np.linalg.norm(direction), (len(ambient_c), 1))
                self._add(directions, np.ones(len(ambient_c), bool))

    def _add(self, directions: Floats, steps: Flags) -> None:
        self._planes.append((directions, steps, [part.reach(directions) for part in self._parts]))

    def split(self) -> None:
        """Enclose twice as many parts of the vanes' range, each by itself. The region is not
        quite convex, and this is how the planes follow it inwards."""
        count, planes, self._planes = 2 * len(self._parts), self._planes, []
        self._parts = [region(self._unit, self._ambient_c, part, count) for part in range(count)]
        for directions, steps, _ in planes:
            self._add(directions, steps)

    def state(self, model: Model, dispatch: Linear, flows: list[Linear]) -> None:
        self._stated = [(dispatch, flows)]
        if len(self._parts) > 1:
            self._stated = [self._choice(model, part) for part in self._parts]
            model.equal(model.total(on for on, _ in self._stated), dispatch)
            for k, flow in enumerate(flows):
                model.equal(model.total(own[k] for _, own in self._stated), flow)
        for directions, steps, reaches in self._planes:
            for (on, own), reach in zip(self._stated, reaches, strict=True):
                along = model.total(flow * directions[:, k] for k, flow in enumerate(own))
                model.at_most((along - on * reach)[steps], 0.0)

    @staticmethod
    def _choice(model: Model, part: Region) -> tuple[Linear, list[Linear]]:
        on, (low, high) = model.variable(0, part.is_possible, integer=True), part.box
        flows = [model.variable(0.0, np.maximum(high[:, k], 0.0)) for k in range(4)]
        for k, flow in enumerate(flows):
            model.at_most(on * low[:, k], flow)
            model.at_most(flow, on * high[:, k])
        return on, flows

    def cut(self, solution: Floats) -> float:
        """Add planes where a solution of the last statement lies outside. Returns by how much it
        does, summed over the steps, in about MW."""
        outside = 0.0
        for part, (on, flows) in zip(self._parts, self._stated, strict=True):
            share = on.value(solution)
            targets = np.transpose([flow.value(solution) for flow in flows])
            targets /= np.maximum(share, 1e-9)[:, None]
            directions = np.zeros_like(targets)
            for step in np.flatnonzero(share > 1e-3).tolist():
                away = targets[step] - nearest(part, step, targets[step])[0]
                directions[step] = away / max(float(np.linalg.norm(away)), 1e-9)
            beyond = (directions * targets).sum(axis=1) - part.reach(directions)
            if (steps := beyond > NEGLIGIBLE_MW).any():
                self._add(directions, steps)
                outside += float((beyond * share)[steps].sum())
        return outside
