"""The plant file's wishes as numbers in the units of the law, for the MPC and for its rivals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from h2twin.control.identification.linear import Floats
from h2twin.control.tracking.scaling import Scale
from h2twin.schema.mpc import Input, Mpc


@dataclass(frozen=True)
class Signals:
    inputs: tuple[Scale, ...]
    disturbances: tuple[Scale, ...]
    outputs: tuple[Scale, ...]
    setpoint_limits: dict[str, tuple[float, float]]


def driver_scales(mpc: Mpc) -> tuple[Scale, ...]:
    return tuple(
        Scale(name=name, low=s.low, high=s.high, logarithmic=isinstance(s, Input) and s.logarithmic)
        for name, s in mpc.drivers.items()
    )


def signals_of(mpc: Mpc, usual_outputs: Floats) -> Signals:
    """An output's range is three times as wide as its limits, set-points and usual values span."""
    outputs = []
    for (name, each), usual in zip(mpc.output.items(), usual_outputs.T, strict=True):
        limits = [value for value in (each.low, each.high) if value is not None]
        known = [*limits, *each.setpoints, float(np.nanmin(usual)), float(np.nanmax(usual))]
        span = max(max(known) - min(known), 10 * each.tolerance)
        outputs.append(Scale(name=name, low=min(known) - span, high=max(known) + span))
    ranges = {name: each.setpoint_range for name, each in mpc.output.items()}
    drivers = driver_scales(mpc)
    return Signals(
        drivers[: len(mpc.input)],
        drivers[len(mpc.input) :],
        tuple(outputs),
        {name: span for name, span in ranges.items() if span and span[0] < span[1]},
    )


def to_law(scales: Sequence[Scale], table: Floats) -> Floats:
    """A column for each scale."""
    warped = np.array(table, dtype=float)
    for index, scale in enumerate(scales):
        if scale.logarithmic:
            warped[..., index] = np.log(warped[..., index])
    return np.asarray((warped - [s.centre for s in scales]) / [s.half for s in scales])


def from_law(scales: Sequence[Scale], table: Floats) -> Floats:
    values: Floats = table * np.array([s.half for s in scales]) + [s.centre for s in scales]
    for index, scale in enumerate(scales):
        if scale.logarithmic:
            values[..., index] = np.exp(values[..., index])
    return values


class Objective:
    """The cost of a period is the sum of the squares of four terms, each times its factor here:
    `tracking` the error, `exceeding` the aims, `moving` an input, and `pulling` it to its target.
    """

    def __init__(self, mpc: Mpc, signals: Signals) -> None:
        self.mpc, self.signals = mpc, signals
        inputs = list(zip(mpc.input.values(), signals.inputs, strict=True))
        outputs = list(zip(mpc.output.values(), signals.outputs, strict=True))
        per_tolerance = np.array([scale.half / each.tolerance for each, scale in outputs])
        self.tracking = per_tolerance * [each.setpoint is not None for each, _ in outputs]
        self.exceeding = per_tolerance * np.sqrt([each.limit_weight for each, _ in outputs])
        self.setpoints = np.array([_scaled(scale, each.setpoint) for each, scale in outputs])
        self.aims = np.array([[s.to_law(aim) for aim in each.aims] for each, s in outputs]).T
        # A scaled range is 2 wide.
        self.moving = np.sqrt([each.move_weight for each, _ in inputs]) / 2
        self.pulling = np.sqrt([e.target_weight * (e.target is not None) for e, _ in inputs]) / 2
        self.targets = np.array([_scaled(scale, each.target) for each, scale in inputs])
        self.largest_moves = np.array(
            [
                (math.log(each.max_ratio) if each.max_ratio else each.max_move or math.inf) / s.half
                for each, s in inputs
            ]
        )

    def terms(self, inputs: Floats, outputs: Floats, setpoints: Floats) -> Floats:
        """For a run in plant units, a row a period. `inputs` begins with those before the run."""
        u, y = to_law(self.signals.inputs, inputs), to_law(self.signals.outputs, outputs)
        errors = y - np.nan_to_num(to_law(self.signals.outputs, setpoints))
        return np.hstack(
            [
                self.tracking * errors,
                self.exceeding * (y - y.clip(*self.aims)),
                self.moving * np.diff(u, axis=0),
                self.pulling * (u[1:] - self.targets),
            ]
        )


def _scaled(scale: Scale, value: float | None) -> float:
    return 0.0 if value is None else scale.to_law(value)
