"""When a unit runs, waits in standby, starts and stops, as rows of the program.

A stop is of one of two kinds. A pause ends in a hot start before the unit is cold; a shutdown
lasts until it is. Each is a queue with a longest or a shortest stay, so the rows are as tight as
a path through all commitment states, but their number does not grow with finer steps. Both
directions are forced, since at negative prices a cold start's extra power is an income.
"""

import math
from dataclasses import dataclass

import numpy as np

from h2twin.milp.model import Linear, Model
from h2twin.plant import UnitState
from h2twin.plant.electrolyzer import Electrolyzer
from h2twin.plant.operation import ROUNDING_H, is_cold


@dataclass(frozen=True)
class Commitment:
    on: Linear
    standby: Linear
    hot_start: Linear
    cold_start: Linear
    stop: Linear

    @property
    def start(self) -> Linear:
        return self.hot_start + self.cold_start


def steps_in(hours: float, step_h: float) -> int:
    """The fewest steps that last this long."""
    return math.ceil((hours - ROUNDING_H) / step_h) if hours > 0 else 0


def commit(model: Model, unit: Electrolyzer, state: UnitState, step_h: float) -> Commitment:
    steps = np.arange(model.steps)
    held_on = steps_in(unit.min_up_h - state.on_h, step_h) if state.on_h is not None else 0
    held_off = steps_in(unit.min_down_h - state.down_h, step_h)
    low, high = (steps < held_on) * state.running, (steps >= held_off) | state.running
    on = model.variable(low, high, integer=True)
    hot_start, stop = model.variable(0, 1), model.variable(0, 1)
    cold_start = model.binary() if unit.cold_start else model.constant()
    standby = model.constant() if unit.standby_mw is None else model.binary()
    commitment = Commitment(on, standby, hot_start, cold_start, stop)

    model.equal(on - on.earlier(before=state.running), commitment.start - stop)
    model.at_most(commitment.start.window(0, max(1, steps_in(unit.min_up_h, step_h))), on)
    model.at_most(stop.window(0, max(1, steps_in(unit.min_down_h, step_h))), 1 - on)
    if unit.cold_start:
        _cool_down(model, commitment, unit, state, step_h)
    return commitment


def _cool_down(
    model: Model, commitment: Commitment, unit: Electrolyzer, state: UnitState, step_h: float
) -> None:
    assert unit.cold_start
    until_cold = max(1, steps_in(unit.cold_start.after_h, step_h))
    steps = np.arange(model.steps)
    switched_off, from_pause, waiting = commitment.stop, commitment.hot_start, 0.0
    if unit.standby_mw is not None:
        waiting = float(not state.running and state.cooling_h == 0)
        from_pause = model.variable(0, 1)
        switched_off = model.variable(0, 1)
        from_standby = commitment.hot_start - from_pause
        was_waiting = commitment.standby.earlier(before=waiting)
        model.within(0.0, from_standby, math.inf)
        model.at_most(from_standby, was_waiting)
        model.equal(commitment.standby - was_waiting, commitment.stop - switched_off - from_standby)

    # A unit that is off but still warm at the outset may end up in either queue.
    was_paused, was_shut_down, warm_steps = model.constant(), model.constant(), 0
    if not state.running and not waiting:
        was_shut_down += 1.0
        if not is_cold(unit, state.cooling_h):
            warm_steps = steps_in(unit.cold_start.after_h - state.cooling_h, step_h)
            was_paused = model.variable(0, 1, at=steps[:1])[0 * steps]
            was_shut_down -= was_paused

    pause, paused = model.variable(0, 1), model.variable(0, 1)
    paused_before = paused.earlier() + was_paused * (steps == 0)
    model.equal(paused - paused_before, pause - from_pause)
    model.at_most(from_pause, paused_before)
    model.at_most(paused, pause.window(0, until_cold - 1) + was_paused * (steps < warm_steps - 1))

    shutdown = switched_off - pause
    shut_down = 1 - commitment.on - commitment.standby - paused
    model.within(0.0, shutdown, math.inf)
    model.at_most(shutdown.window(0, until_cold) + was_shut_down * (steps < warm_steps), shut_down)


def tie_to_warm_up(
    model: Model,
    commitment: Commitment,
    unit: Electrolyzer,
    state: UnitState,
    step_h: float,
    stages: list[tuple[int, Linear]],
) -> None:
    """Force a running unit into the right stage of its warm-up.

    Each stage is the hour after a cold start at which it ends, and the running in that stage.
    """
    if not unit.cold_start:
        return
    cold_start, steps = commitment.cold_start, np.arange(model.steps)
    since_h = math.inf if state.since_cold_start_h is None else state.since_cold_start_h
    spacing = max(1, steps_in(unit.cold_start.after_h, step_h)) + 1
    young, begin, inherited_begin = model.constant(), 0, 0
    for end_h, running in stages:
        end, inherited_end = steps_in(end_h, step_h), steps_in(end_h - since_h, step_h)
        inherited = (inherited_begin <= steps) & (steps < inherited_end)
        model.at_most(running, cold_start.window(begin, end) + inherited)
        young += running
        old = commitment.on - young
        # Cold starts are at least `spacing` steps apart, so no such window holds two.
        for first in range(0, min(end, model.steps), spacing):
            model.at_most(old + cold_start.window(first, min(end, first + spacing)), 1.0)
        model.at_most(old[:inherited_end], 0.0)

        # Whole numbers keep these anyway. They stop fractions from changing stage at will.
        came_of_age = cold_start.earlier(end) + (steps == inherited_end) * (inherited_end > 0) * 1.0
        was_old = old.earlier(before=state.running and not inherited_end)
        model.at_most(old, was_old + commitment.hot_start + came_of_age)
        model.at_most(young, young.earlier(before=state.running) + commitment.start)
        if begin == 0:
            model.at_most(cold_start, young)
        begin, inherited_begin = end, inherited_end
