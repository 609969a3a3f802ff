"""The storage balance, as rows of the plan.

    level[t] = kept × level[t−1] + gain[t]

A level stands at the end of its step, and `kept` is what the losses leave over one step.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from h2twin.schema.varying import Varying, highest, lowest
from h2twin.series.series import Floats

if TYPE_CHECKING:
    from h2twin.assets.context import Rows
    from h2twin.milp.model import Linear


class Levels(NamedTuple):
    """What a store holds and may hold, in kg or MWh."""

    initial: float
    low: Floats
    high: Floats
    final: float
    """The least after the last step."""
    kept: float = 1.0


class Store(NamedTuple):
    level: Linear
    before: Linear
    """What the losses leave of the level before."""
    gain: Linear


def levels_of(
    initial: float, low: Floats, high: Floats, final: float, loss_per_h: float, step_h: float
) -> Levels:
    """A store that begins below a constant minimum may stay as low as it is until the last step."""
    final = min(max(final, float(low[-1])), float(high[-1]))
    if low.min() == low.max():
        low = np.minimum(low, initial)
    return Levels(initial, low, high, final, (1 - loss_per_h) ** step_h)


def add_store(rows: Rows, column: str, levels: Levels, unit: str) -> Store:
    """The level becomes the asset's `column`. `unit` is its symbol, for messages."""
    model, steps = rows.model, np.arange(rows.steps)
    is_soft = rows.is_elastic and (levels.low.max() > levels.initial or levels.kept < 1)
    level = rows.variable(column, 0.0 if is_soft else levels.low, levels.high)
    if is_soft:
        short = rows.miss("min level", steps, levels.low, unit)
        model.within(levels.low, level + short, math.inf, "min_level")
    short = rows.miss("final level", steps[-1:], levels.final, unit)
    model.within(levels.final, level[-1:] + short, math.inf, "final_level")
    before = level.earlier(before=levels.initial) * levels.kept
    return Store(level, before, level - before)


def check_levels(table: object, unit: str) -> None:
    """Of a table with the keys `capacity_`, `initial_`, `min_` and `final_` and this unit, as far
    as the plant file states them. Raises ValueError."""
    given = {
        key: getattr(table, f"{key}_{unit}") for key in ("capacity", "initial", "min", "final")
    }
    capacity = highest(given["capacity"])
    for key in ("initial", "min", "final"):
        level = given[key] or 0.0
        if isinstance(level, Varying):
            level = max(level.numbers, default=0.0)
        if level > capacity:
            raise ValueError(f"{key}_{unit} ({level:g}) is above capacity_{unit} ({capacity:g})")
    if given["initial"] < (least := lowest(given["min"])):
        raise ValueError(f"initial_{unit} ({given['initial']:g}) is below min_{unit} ({least:g})")


def check_level(level: float, capacity: float) -> float:
    if level > capacity * (1 + 1e-9):
        raise ValueError(f"{level:g} is above its capacity, {capacity:g}")
    return level
