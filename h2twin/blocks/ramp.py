"""Ramp limits and the cost of ramping, as rows of the plan."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from h2twin.blocks.commitment import Commitment, Earlier, in_a_line
from h2twin.blocks.curve import OperatingPoint, filled
from h2twin.series.series import Floats

if TYPE_CHECKING:
    from h2twin.milp.model import Linear, Model


class LoadRange(NamedTuple):
    """In the unit of a rate. A unit can always start to `low` and stop from it."""

    low: float
    high: float
    up_per_h: float | None = None
    down_per_h: float | None = None


def limit_load(
    model: Model,
    commitment: Commitment | None,
    rate: Linear,
    before: float,
    limits: LoadRange,
    step_h: float,
    available: Floats | None = None,
    earlier: Earlier = in_a_line,
) -> None:
    """Hold the rate to its ramps, and to the share of `high` that is available. A fall that the
    availability forces on the rate before the plan is held to no ramp."""
    on = model.constant(1.0) if commitment is None else commitment.on
    start, stop = (commitment.start, commitment.stop) if commitment else (model.constant(),) * 2
    rise, forced = rate - earlier(rate, 1, before), np.zeros(model.steps)
    if available is not None and (is_derated := available < 1).any():
        model.at_most((rate - on * (available * limits.high))[is_derated], 0.0, "available")
        forced = is_forced_down(before, limits, step_h, available) * limits.high
    for way, per_h, change, jump, opposite in (
        ("up", limits.up_per_h, rise, start, stop),
        ("down", limits.down_per_h, -rise - forced, stop, start),
    ):
        if (most := (per_h or math.inf) * step_h) < limits.high:
            allowed = (on - start) * most + jump * max(most, limits.low) - opposite * limits.low
            model.at_most(change, allowed, f"ramp_{way}")


def is_forced_down(before: float, limits: LoadRange, step_h: float, available: Floats) -> Floats:
    """1 in the steps that come too soon for the unit to ramp down to what is available."""
    fall = (limits.down_per_h or math.inf) * step_h
    lowest = before - fall * np.arange(1, len(available) + 1)
    return np.asarray(
        lowest > available * limits.high * (available * limits.high >= limits.low), float
    )


def change_size(
    model: Model, commitment: Commitment, point: OperatingPoint, rates: Floats, before: float
) -> Linear:
    """The size of each change of rate. Layer by layer it is the same, and bounds more tightly."""
    widths = np.diff(rates, prepend=0.0)
    size = (commitment.start + commitment.stop) * float(widths[0])
    parts = list(zip(point.layers, widths, filled(rates, before), strict=True))[1:]
    for number, (layer, width, was) in enumerate(parts, 1):
        rise = model.variable(0, 1, name=f"segment_{number}_rise")
        change = layer - layer.earlier(before=was)
        model.at_most(change, rise, f"segment_{number}_change")
        size += (2 * rise - change) * width
    return size
