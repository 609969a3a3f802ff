"""Rules that several kinds share, checked on a plan's numbers and without its rows.

Each check gives an excess for each step: by how much the rule is broken, in its own unit. Where
the rule holds, the excess is not above zero.
"""

import math
from collections.abc import Iterator

import numpy as np

from h2twin.blocks.ramp import LoadRange
from h2twin.blocks.storage import Levels
from h2twin.series.series import Flags, Floats

Excess = Iterator[tuple[str, Floats]]
"""The name of each rule, and its excess."""


def outside(low: Floats | float, values: Floats, high: Floats | float) -> Floats:
    return np.maximum(low - values, values - high)


def shifted(values: Floats, before: float) -> Floats:
    """Each step's value of the step before."""
    return np.append(before, values[:-1])


def starts_of(rate: Floats, rate_before: float) -> Flags:
    return (rate > 0) & (shifted(rate, rate_before) <= 0)


def unchanged_h(rate: Floats, rate_before: float, since_h: float, step_h: float) -> Floats:
    """Time since the last start or stop, at the start of each step and at the end of the last."""
    edges = np.arange(1, len(rate) + 1)
    is_switch = (rate > 0) != (shifted(rate, rate_before) > 0)
    last = np.maximum.accumulate(edges * is_switch)
    return np.append(
        since_h, np.where(last > 0, (edges - last + 1) * step_h, since_h + edges * step_h)
    )


def cycling_excess(
    rate: Floats,
    rate_before: float,
    since_h: float,
    limits: LoadRange,
    min_times_h: tuple[float, float],
    step_h: float,
    available: Floats,
) -> Excess:
    """Load range, availability, minimum up and down time, and ramps, of a unit that runs where its
    rate is above zero. `since_h` is the time since it last started or stopped."""
    before, most = shifted(rate, rate_before), available * limits.high
    runs, ran = rate > 0, before > 0
    yield "load range", outside(np.where(runs, limits.low, 0.0), rate, limits.high)
    yield "available", (rate - most)[available < 1]

    age_h = unchanged_h(rate, rate_before, since_h, step_h)[:-1]
    is_first_run = np.logical_and.accumulate(ran)
    is_out = (most < limits.low) | (most == 0)
    yield "minimum up time", (min_times_h[0] - age_h)[ran & ~runs & ~(is_first_run & is_out)]
    yield "minimum down time", (min_times_h[1] - age_h)[runs & ~ran]

    for way, per_h, change in (
        ("up", limits.up_per_h, rate - before),
        ("down", limits.down_per_h, before - rate),
    ):
        ramp = (per_h or math.inf) * step_h
        excess = change - np.where(ran & runs, ramp, max(ramp, limits.low))
        reachable = rate_before - ramp * np.arange(1, len(rate) + 1)
        is_forced = (reachable > np.where(is_out, 0.0, most)) & (way == "down")
        yield f"ramp {way}", excess[~is_forced]


def gain_of(level: Floats, levels: Levels) -> Floats:
    """What went into a store in each step."""
    return level - shifted(level, levels.initial) * levels.kept


def level_excess(level: Floats, levels: Levels) -> Excess:
    yield "level", outside(levels.low, level, levels.high)
    yield "final level", levels.final - level[-1:]
