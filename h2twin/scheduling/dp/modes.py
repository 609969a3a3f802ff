"""A unit's commitment as a finite automaton: its modes, and the moves from each."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from h2twin.assets.electrolyzer import Electrolyzer
from h2twin.blocks.timing import ROUNDING_H
from h2twin.plant import UnitState

MOST_MODES = 200


class Duty(NamedTuple):
    """What a unit does for one step. With no keys, it is off."""

    most_kg_per_h: float | None = None
    """None unless it runs."""
    energy_factor: float = 1.0
    standby: bool = False


class Move(NamedTuple):
    duty: Duty
    start_cost: float
    target: int
    """The mode after the step."""


class _Clocks(NamedTuple):
    running: bool
    held_h: float
    """What is left of the minimum up or down time."""
    cooling_h: float
    since_cold_start_h: float


def moves_by_mode(unit: Electrolyzer, state: UnitState, step_h: float) -> list[list[Move]] | None:
    """Mode 0 is that of `state`. None if there are too many."""
    on_h = math.inf if state.on_h is None else state.on_h
    first = _Clocks(
        state.running,
        unit.min_up_h - on_h if state.running else unit.min_down_h - state.down_h,
        state.cooling_h,
        math.inf if state.since_cold_start_h is None else state.since_cold_start_h,
    )
    modes = [_essence(unit, first)]
    moves: list[list[Move]] = []
    for mode in modes:  # which grows as new ones are reached
        moves.append([])
        for duty, start_cost, clocks in _choices(unit, mode, step_h):
            if (target := _essence(unit, clocks)) not in modes:
                modes.append(target)
            moves[-1].append(Move(duty, start_cost, modes.index(target)))
        if len(modes) > MOST_MODES:
            return None
    return moves


def _choices(
    unit: Electrolyzer, now: _Clocks, step_h: float
) -> Iterator[tuple[Duty, float, _Clocks]]:
    since_h = now.since_cold_start_h
    if not (now.running and now.held_h):
        held_h = (unit.min_down_h if now.running else now.held_h) - step_h
        yield Duty(), 0.0, _Clocks(False, held_h, now.cooling_h + step_h, since_h + step_h)
        if unit.standby_mw is not None and now.cooling_h == 0:
            yield Duty(standby=True), 0.0, _Clocks(False, held_h, 0.0, since_h + step_h)
    if now.running or not now.held_h:
        most, cost, held_h = unit.capacity_kg_per_h, 0.0, now.held_h
        if not now.running:
            start = unit.start_after(now.cooling_h)
            most *= 1 - start.delay_s / 3600 / step_h
            cost, held_h = start.cost, unit.min_up_h
            since_h = 0.0 if unit.is_cold(now.cooling_h) else since_h
        duty = Duty(most, float(unit.energy_factor(since_h)))
        yield duty, cost, _Clocks(True, held_h - step_h, 0.0, since_h + step_h)


def _essence(unit: Electrolyzer, clocks: _Clocks) -> _Clocks:
    """Forget what can no longer matter, so that equal futures share a mode."""
    running, held_h, cooling_h, since_h = clocks
    if unit.cold_start is None or (not running and unit.is_cold(cooling_h)):
        cooling_h = since_h = math.inf
    elif since_h + ROUNDING_H >= len(unit.cold_start.energy_factors):
        since_h = math.inf
    held_h = held_h if held_h > ROUNDING_H else 0.0
    return _Clocks(running, round(held_h, 12), round(cooling_h, 12), round(since_h, 12))
