"""A piecewise-linear curve, as rows of the plan.

The operating point is a mix of the curve's points: Σ weight = on, and any quantity is Σ weight ×
its value at the point. No row needs a big M. A unit with several stages, such as those of a
warm-up, has one set of weights for each.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from h2twin.series.series import Flags, Floats

if TYPE_CHECKING:
    from h2twin.milp.model import Linear, Model


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    model: Model
    on: Linear
    weights: list[list[Linear]]
    """By stage and point."""

    def in_stage(self, stage: int) -> Linear:
        return self.model.total(self.weights[stage])

    def value(self, at_points: Floats, stage: int = -1) -> Linear:
        """Of a quantity while the unit is in that stage, and otherwise zero."""
        terms = zip(self.weights[stage], at_points.tolist(), strict=True)
        return self.model.total(weight * value for weight, value in terms)

    @cached_property
    def layers(self) -> list[Linear]:
        """How far each part of the curve is filled, from 0 to 1: first the minimum load, then
        each segment."""
        return [self.on] + [
            self.model.total(weight for stage in self.weights for weight in stage[point:])
            for point in range(1, len(self.weights[0]))
        ]

    def total(self, at_points: Floats) -> Linear:
        """Of a quantity that is the same in every stage."""
        widths = np.diff(at_points, prepend=0.0).tolist()
        return self.model.total(a * b for a, b in zip(self.layers, widths, strict=True))

    def keep_on_curve(self, steps: Flags | bool = True) -> None:
        """Fill the segments in order. Where the curve is convex and its input costs money, the
        optimum does so without these binaries."""
        at = np.flatnonzero(np.broadcast_to(steps, self.model.steps))
        for number, (lower, upper) in enumerate(pairwise(self.layers[1:]), 1):
            is_full = self.model.binary(at, f"segment_{number}_full")
            self.model.at_most(upper[at], is_full, f"segment_{number + 1}_waits")
            self.model.at_most(is_full, lower[at], f"segment_{number}_filled")


def add_curve(model: Model, on: Linear, points: int, stages: int = 1) -> OperatingPoint:
    weights = [
        [
            model.variable(0, 1, name=f"point_{point}" + f"_warming_{stage}" * (stage < stages))
            for point in range(1, points + 1)
        ]
        for stage in range(1, stages + 1)
    ]
    model.equal(model.total(weight for stage in weights for weight in stage), on, "on_curve")
    return OperatingPoint(model, on, weights)


def filled(at_points: Floats, value: float) -> Floats:
    """The `layers` of an operating point at this value."""
    return np.asarray(np.clip((value - at_points) / np.diff(at_points, prepend=0.0) + 1, 0.0, 1.0))
