"""The counted statement: for each type and step, how many blocks run and what they take together.

Counts have no symmetry, and their number does not grow with the number of blocks. Every schedule
of single blocks adds up to a solution of this statement, so its optimum is a bound. The reverse
can fail where ramps bind, which is why `schedule.py` has the last word.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from h2twin.design.hub.block import Limits
from h2twin.design.hub.problem import Hub
from h2twin.milp.model import Linear, Model, Program
from h2twin.series.series import Floats, Ints

LONGEST_MARGIN = 16


def buy(model: Model, hub: Hub, draw_mw: Linear) -> Linear:
    """The cost per hour of electricity for `draw_mw`. Its balance is the model's latest rows."""
    bought = [model.variable(0.0, available) for available in hub.supply.available_mw]
    model.equal(model.total(bought), draw_mw * (1 / hub.converter_efficiency))
    return model.total(
        tier * price for tier, price in zip(bought, hub.supply.price_per_mwh, strict=True)
    )


def fleet(
    model: Model, limits: Limits, built: Linear | float, *, integer: bool
) -> tuple[Linear, Linear]:
    """The number of blocks that run, and the sum of their loads."""
    if isinstance(built, Linear):
        running = model.variable(integer=integer)
        model.at_most(running, built.repeated(model.steps))
    else:
        running = model.variable(0.0, built, integer=integer)
    above, span = model.variable(), 1 - limits.least
    model.at_most(above, running * span)
    if model.steps > 1 and min(limits.rise, limits.fall) < 1:
        staying = model.variable(at=np.arange(1, model.steps))
        early, late = slice(None, -1), slice(1, None)
        # A fall is a rise with time reversed, and a stop is a start.
        for here, there, ramp, edge in (
            (late, early, limits.rise, limits.first),
            (early, late, limits.fall, limits.last),
        ):
            model.at_most(staying, running[here])
            switching = (running[here] - staying) * (edge - limits.least)
            if ramp < 1:
                model.at_most(above[here], staying * span + switching)
            if ramp < span:
                model.at_most(above[here] - above[there], staying * ramp + switching)
    return running, running * limits.least + above


@dataclass(frozen=True, eq=False)
class Counted:
    model: Model
    running: Mapping[int, Linear]
    """By the type's place in the hub's list."""
    hydrogen_kg_per_h: Linear
    electricity_per_h: Linear

    @staticmethod
    def of(
        model: Model, hub: Hub, built: Mapping[int, Linear | float], *, integer: bool
    ) -> "Counted":
        running, made, drawn = {}, [], []
        for index, number in built.items():
            block = hub.types[index]
            limits = block.limits(hub.supply.step_h)
            running[index], load = fleet(model, limits, number, integer=integer)
            running_mw, power_mw = running[index] * block.capacity_mw, load * block.capacity_mw
            made.append(block.hydrogen_kg_per_h(running_mw, power_mw))
            drawn.append(block.draw_mw(running_mw, power_mw))
        return Counted(model, running, model.total(made), buy(model, hub, model.total(drawn)))

    def program(self, lcoh: float, *fixed: Linear) -> Program:
        """Dinkelbach's objective, cost less `lcoh` times hydrogen, summed over the steps."""
        each_step = [term * float(self.model.steps) for term in fixed]
        return self.model.minimising(
            [self.electricity_per_h - self.hydrogen_kg_per_h * lcoh, *each_step]
        )

    def counts(self, values: Floats) -> dict[int, Ints]:
        return {
            index: running.value(values).round().astype(np.int64)
            for index, running in self.running.items()
        }


def chosen_blocks(model: Model, hub: Hub, most: Floats) -> tuple[Linear, Linear]:
    """The number built of each type, which must add up to the hub, and their cost per hour."""
    built = model.variable(0.0, most, integer=True, at=np.zeros(len(most), np.int64))
    everything = [(0, len(most))]
    model.equal((built * hub.sizes_mw).sums(everything), hub.capacity_mw)
    return built, (built * hub.block_costs_per_h).sums(everything) + hub.site_cost_per_h


def windows(hub: Hub, built: Ints | Floats, length: int) -> Iterator[tuple[slice, slice]]:
    """Stretches of the year with a margin for the slowest ramp, and the part of each to keep."""
    limits = [hub.types[int(i)].limits(hub.supply.step_h) for i in np.flatnonzero(built)]
    slowest = min(min(each.rise, each.fall) for each in limits)
    margin = min(math.ceil(1 / slowest) + 1, LONGEST_MARGIN)
    for first in range(0, len(hub.supply), length):
        before = min(first, margin)
        yield slice(first - before, first + length + margin), slice(before, before + length)
