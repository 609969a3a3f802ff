"""The scheduler's electrolyzer at a size that is a variable.

Every row of a unit is linear in fractions such as "on". Multiplied by the size, those fractions
become "MW that are on", each constant becomes that constant times the size, and the rows stay
linear. Any plan of any size satisfies them, so they bound every design at once.
"""

import math
from typing import NamedTuple

import numpy as np

from h2twin.assets.electrolyzer import Electrolyzer
from h2twin.blocks.timing import needed
from h2twin.design.calendar import Calendar
from h2twin.milp.model import Constant, Indices, Linear, Model
from h2twin.scheduling.problem import Problem
from h2twin.schema.state import UnitState


class SizedUnit(NamedTuple):
    rate: Linear
    power: Linear
    cost: Linear


def add_sized_unit(
    model: Model, calendar: Calendar, reference: Problem, name: str, size_mw: Linear
) -> SizedUnit:
    """`reference` holds the unit at 1 MW."""
    unit = reference.plant.electrolyzer[name]
    unit.check_start_delays(name, calendar.step_h)
    view = _InProportion(model, size_mw, calendar, _memory_steps(unit, calendar.step_h))
    terms = unit.terms(view, UnitState(), calendar.step_h)
    terms.point.keep_on_curve(not unit.is_convex)
    cost = terms.wear + terms.commitment.cost
    return SizedUnit(*map(view.lifted, (terms.rate, terms.power, cost)))


def add_free_unit(model: Model, unit: Electrolyzer, size_mw: Linear, step_h: float) -> SizedUnit:
    """A unit of 1 MW times the size that starts and ramps for nothing: rough, and much quicker."""
    rates, powers = np.transpose(unit.curve)
    # Going on and off is free, so no point below the most efficient one is ever needed.
    first = int(np.argmax(rates / np.maximum(powers, 1e-12)))
    points = [(model.variable(), rate, power) for rate, power in unit.curve[first:]]
    model.at_most(model.total(on for on, _, _ in points), size_mw.repeated(model.steps))
    rate = model.total(on * rate for on, rate, _ in points)
    power = model.total(on * power for on, _, power in points)
    return SizedUnit(rate, power, rate * (unit.wear_per_kg * step_h))


def _memory_steps(unit: Electrolyzer, step_h: float) -> int:
    """How far back any of a unit's rows looks, the initial state included."""
    cold = unit.cold_start
    cooling_h = cold.after_h + len(cold.energy_factors) if cold else 0.0
    return needed(max(unit.min_up_h, unit.min_down_h, cooling_h), step_h) + 2


class _InProportion(Model):
    """Takes a unit's variables and rows, and hands them on without integers and in proportion.

    Each representative day is shown with its own evening in front, and the rows of that lead-in
    are dropped. So the day follows itself, though the unit knows nothing of representative days.
    """

    def __init__(self, model: Model, size: Linear, calendar: Calendar, memory: int) -> None:
        self._model, self._size = model, size
        self._shown, self._kept = np.arange(len(calendar)), np.ones(len(calendar), bool)
        if calendar.clusters is not None:
            slots, count = calendar.days.slots, len(calendar.clusters)
            clock = np.arange(-memory, slots)
            self._shown = (np.arange(count)[:, None] * slots + clock % slots).ravel()
            self._kept = np.tile(clock >= 0, count)
        super().__init__(len(self._shown))

    def lifted(self, expression: Linear) -> Linear:
        """On the calendar's steps, with its constant in proportion."""
        kept = expression[self._kept]
        return kept - kept.constant + self._size.repeated(len(kept)) * kept.constant

    def variable(
        self,
        low: Constant = 0.0,
        high: Constant = math.inf,
        *,
        integer: bool = False,
        at: Indices | None = None,
        name: str = "variable",
    ) -> Linear:
        if at is not None and len(at) != self.steps:
            return self._model.variable(at=0 * at)
        variable = self._model.variable()[self._shown]
        # Every other variable is held down by the switches; a row for each would only cost time.
        if integer and at is None:
            self.within(np.where(np.asarray(low) > 0, low, -math.inf), variable, high)
        return variable

    def within(self, low: Constant, expression: Linear, high: Constant, name: str = "row") -> None:
        if len(expression) != self.steps:
            return  # a rule of the first steps; without it the rows are still a relaxation
        if np.array_equal(low, high):
            self._model.equal(self.lifted(expression - low), 0.0)
            return
        for sign, limit in ((-1.0, low), (1.0, high)):
            holds = np.broadcast_to(np.isfinite(limit), self.steps)
            row = self.lifted((expression - np.where(holds, limit, 0.0)) * sign)
            self._model.at_most(row[holds[self._kept]], 0.0)
