"""An explicit MPC at work: an observer and a piecewise affine law. It needs only numpy."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from h2twin.control.explicit.law import PiecewiseAffine
from h2twin.control.law import ControlLaw, Move
from h2twin.control.tracking.scaling import Scale
from h2twin.schema.mistakes import validated
from h2twin.schema.table import Table, Wide

KIND = "explicit-mpc"
LARGEST = 1e12
"""No scaled reading and no gain of a law is larger, so that nothing overflows even a float."""

Floats = NDArray[np.float64]
Policy = Callable[[Floats], tuple[Floats, int]]
"""From the parameters to the scaled moves and the region, which is -1 where there is none."""
Rows = tuple[tuple[Wide, ...], ...]


class Content(Table):
    """With s the scaled applied inputs and readings, and r the scaled set-points:

    estimate = start s at first, and update (estimate, s) from then on;
    theta = parameters (estimate, s, r, 1); and the scaled inputs move by regions(theta).
    """

    inputs: tuple[Scale, ...]
    readings: tuple[Scale, ...]
    setpoints: tuple[Scale, ...]
    """Those that can be changed."""
    safe_inputs: tuple[Wide, ...]
    start: Rows
    update: Rows
    parameters: Rows
    regions: dict[str, Any] = {}


class Tracker:
    """The observer and the scaling, around any way of solving the program."""

    def __init__(
        self,
        content: Content,
        setpoint_limits: Mapping[str, tuple[float, float]],
        policy: Policy,
    ) -> None:
        self.content, self._policy = content, policy
        signals, states = len(content.inputs) + len(content.readings), len(content.start)
        self.start = _matrix("start", content.start, states, signals)
        self.update = _matrix("update", content.update, states, states + signals)
        width = states + signals + len(content.setpoints) + 1
        self.parameters = _matrix("parameters", content.parameters, len(content.parameters), width)
        self._safe = dict(zip((s.name for s in content.inputs), content.safe_inputs, strict=True))
        self._inputs = [(s.name, s.low, s.high, s.logarithmic) for s in content.inputs]
        self._readings = [s.name for s in content.readings]
        self._setpoints = [(s.name, *setpoint_limits[s.name]) for s in content.setpoints]
        scales = (*content.inputs, *content.readings, *content.setpoints)
        self._centres = np.array([*(s.centre for s in scales), 0.0])
        self._halves = np.array([*(s.half for s in scales), 1.0])
        self._signals = signals

    def step(
        self,
        readings: Mapping[str, float],
        setpoints: Mapping[str, float],
        applied: Mapping[str, float],
        memory: Any,
    ) -> Move:
        scaled = self._scaled(readings, setpoints, applied)
        if scaled is None:
            return self._fallback()
        estimate = self._estimate(scaled[: self._signals], memory)
        moves, region = self._policy(self.parameters.dot(np.concatenate((estimate, scaled))))
        if region < 0:
            return self._fallback()
        count = len(moves)
        warped = self._centres[:count] + self._halves[:count] * (scaled[:count] + moves).clip(-1, 1)
        inputs = {
            name: min(max(math.exp(value) if is_log else value, low), high)
            for (name, low, high, is_log), value in zip(self._inputs, warped.tolist(), strict=True)
        }
        return Move(inputs, estimate, False, {"region": float(region)})

    def _scaled(
        self,
        readings: Mapping[str, float],
        setpoints: Mapping[str, float],
        applied: Mapping[str, float],
    ) -> Floats | None:
        values = []
        for name, low, high, is_log in self._inputs:
            value = min(max(applied.get(name, math.nan), low), high)  # NaN stays NaN
            values.append(math.log(value) if is_log else value)
        values += [readings.get(name, math.nan) for name in self._readings]
        values += [min(max(setpoints.get(n, math.nan), lo), hi) for n, lo, hi in self._setpoints]
        offsets = np.array([*values, 1.0]) - self._centres
        return offsets / self._halves if (abs(offsets) <= LARGEST * self._halves).all() else None

    def _estimate(self, signals: Floats, memory: Any) -> Floats:
        if memory is None:
            return self.start.dot(signals)  # type: ignore[no-any-return]
        return self.update.dot(np.concatenate((memory, signals)))  # type: ignore[no-any-return]

    def _fallback(self) -> Move:
        # What led here must not linger in the observer, so the next step begins afresh.
        return Move(dict(self._safe), None, True, {"region": -1.0})


class ExplicitMpc(Tracker):
    def __init__(self, law: ControlLaw) -> None:
        content = validated(Content, law.content, "its content")
        self.regions = PiecewiseAffine.from_dict(content.regions)
        _check(law, content, self.regions)
        super().__init__(content, law.setpoint_limits, self._look_up)

    def _look_up(self, theta: Floats) -> tuple[Floats, int]:
        region = self.regions.locate(theta)
        return self.regions.evaluate(theta)[0], region


def _matrix(name: str, rows: Rows, height: int, width: int) -> Floats:
    if not height or [len(row) for row in rows] != [width] * height:
        raise ValueError(f"{name} must be {height} × {width}, and not empty")
    matrix = np.array(rows)
    if np.abs(matrix).max() > LARGEST:
        raise ValueError(f"{name} holds a number beyond {LARGEST:g}")
    return matrix


def _check(law: ControlLaw, content: Content, regions: PiecewiseAffine) -> None:
    limits = {each.name: (each.low, each.high) for each in content.inputs}
    if limits != law.limits or len(limits) != len(content.inputs):
        raise ValueError("its inputs are not those of its limits")
    if tuple(each.name for each in content.readings) != law.signals:
        raise ValueError("its readings are not its signals")
    adjustable = sorted(each.name for each in content.setpoints)
    if adjustable != sorted(law.setpoint_limits) or not set(adjustable) <= set(law.setpoints):
        raise ValueError("its set-points are not those that it has limits for")
    if any(each.logarithmic for each in (*content.readings, *content.setpoints)):
        raise ValueError("only an input can be logarithmic")
    if (regions.parameters, regions.outputs) != (len(content.parameters), len(limits)):
        raise ValueError("its regions do not fit its parameters and inputs")
    if len(content.safe_inputs) != len(limits) or not all(
        each.low <= safe <= each.high
        for each, safe in zip(content.inputs, content.safe_inputs, strict=True)
    ):
        raise ValueError("it needs one safe value within the limits of each input")
    states = len(content.start)
    width = states + len(content.inputs) + len(content.readings)
    memory = _matrix("update", content.update, states, width)[:, :states]
    if not np.abs(np.linalg.eigvals(memory)).max() <= 1 + 1e-9:
        raise ValueError("its observer is unstable")
