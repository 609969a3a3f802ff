"""What an offer of reserve capacity must have behind it, checked without a solver.

A call moves the running units along their curves; none starts or stops for it. The curve's
flattest segment turns MW into kg/h, which errs on the safe side for both tanks and ramps.
"""

import math
from collections.abc import Iterator, Mapping
from datetime import timedelta
from itertools import pairwise

import numpy as np

from h2twin.plant import Plant
from h2twin.plant.electrolyzer import Electrolyzer
from h2twin.plant.operation import warm_power_mw
from h2twin.scheduling.accounts import Columns, total
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Flags, Floats, Ints

DIRECTIONS = {"up": -1.0, "down": 1.0}
"""The sign of a call's change in the power drawn."""


def blocks(problem: Problem, name: str) -> Ints:
    """The number of each step's block."""
    hours = problem.plant.reserve[name].block_h
    if hours is None or problem.step >= timedelta(days=1):
        return np.arange(len(problem))
    slots = [time.toordinal() * 24 + time.hour // hours for time in problem.local_times]
    return np.asarray(np.unique(slots, return_inverse=True)[1])


def _mwh_per_kg(unit: Electrolyzer) -> float:
    slopes = ((p1 - p0) / (r1 - r0) for (r0, p0), (r1, p1) in pairwise(unit.curve))
    return min(slopes, default=math.inf)


def kg_per_mwh(plant: Plant) -> float:
    """The most by which a MWh called changes production."""
    return 1 / min(map(_mwh_per_kg, plant.electrolyzer.values()))


def reach_mw(unit: Electrolyzer, direction: str, response_s: float) -> float:
    """How far its ramp limit lets a unit move in this time."""
    is_up = direction == "up"
    ramp = unit.max_ramp_down_kg_per_h_per_h if is_up else unit.max_ramp_up_kg_per_h_per_h
    return (ramp or math.inf) * response_s / 3600 * _mwh_per_kg(unit)


def tank_limits(problem: Problem, direction: str) -> tuple[float, float]:
    """The level in kg towards which a call moves all tanks together, and their fastest kg/h."""
    tanks, initial = problem.plant.storage, problem.state.level_kg
    if direction == "up":
        level = sum(min(tank.min_kg, initial[name]) for name, tank in tanks.items())
        rates = [tank.max_draw_kg_per_h for tank in tanks.values()]
    else:
        level = sum(tank.capacity_kg for tank in tanks.values())
        rates = [tank.max_fill_kg_per_h for tank in tanks.values()]
    return level, sum(math.inf if rate is None else rate for rate in rates)


def held_mw(problem: Problem, columns: Columns, direction: str) -> Floats:
    served = [name for name, reserve in problem.plant.reserve.items() if reserve.serves(direction)]
    return total(problem, columns, served, "offered_mw")


def reserve_excess(
    problem: Problem, columns: Columns, ready: Mapping[str, Flags]
) -> Iterator[tuple[str, Floats]]:
    """`ready` marks the steps that each unit begins running and past its warm-up."""
    plant = problem.plant
    if not plant.reserve:
        return
    for name, reserve in plant.reserve.items():
        offer = columns[f"{name}.offered_mw"]
        most = math.inf if reserve.max_mw is None else reserve.max_mw
        yield f"{name}: offer", np.maximum(-offer, offer - most)
        yield f"{name}: block", abs(np.diff(offer))[np.diff(blocks(problem, name)) == 0]
    levels = total(problem, columns, plant.storage, "level_kg")
    levels = np.append(sum(problem.state.level_kg.values()), levels)
    for direction, sign in DIRECTIONS.items():
        served = {n: reserve for n, reserve in plant.reserve.items() if reserve.serves(direction)}
        called_kg = np.zeros(len(problem))
        for name, reserve in served.items():
            quicker = [n for n, other in served.items() if other.response_s <= reserve.response_s]
            lacking = total(problem, columns, quicker, "offered_mw")
            for each, unit in plant.electrolyzer.items():
                end = unit.min_load_kg_per_h if direction == "up" else unit.capacity_kg_per_h
                room_mw = sign * (warm_power_mw(unit, end) - columns[f"{each}.power_mw"])
                reach = reach_mw(unit, direction, reserve.response_s)
                lacking = lacking - np.minimum(room_mw, reach) * ready[each]
            yield f"{name}: headroom {direction}", lacking
            called_kg += columns[f"{name}.offered_mw"] * reserve.duration_h * kg_per_mwh(plant)
        if not served:
            continue
        held = held_mw(problem, columns, direction)
        limit_kg, limit_kg_per_h = tank_limits(problem, direction)
        room_kg = sign * (limit_kg - levels)
        yield f"reserve {direction}: tanks", called_kg - np.minimum(room_kg[:-1], room_kg[1:])
        flow = sign * np.diff(levels) / problem.step_h + held * kg_per_mwh(plant)
        yield f"reserve {direction}: tank rate", flow - limit_kg_per_h
        limit_mw = plant.grid.most_import_mw if sign > 0 else plant.grid.most_export_mw
        yield f"reserve {direction}: grid limit", sign * columns["grid.power_mw"] + held - limit_mw
