"""A problem as a chain of steps that only the unit's mode and the hydrogen made so far join.

With the hydrogen made so far in place of the level, the contracts become moving limits, and a
step in which the unit is off changes nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from h2twin.assets.context import Horizon
from h2twin.scheduling.dp.modes import Duty, Move, moves_by_mode
from h2twin.scheduling.dp.scope import is_in_scope
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

ROUNDING_KG = 1e-9


class Piece(NamedTuple):
    """In each step, an amount from `least_kg` to `most_kg` costs `base + per_kg` × amount.
    Where the least is above the most, the piece cannot be chosen."""

    least_kg: Floats
    most_kg: Floats
    base: Floats
    per_kg: Floats


@dataclass(frozen=True, eq=False)
class Chain:
    moves: list[list[Move]]
    pieces: dict[Duty, list[Piece]]
    top_kg: float
    """The most that any step makes."""
    least_kg: Floats
    """Made so far: before each step, and after the last. So is `most_kg`."""
    most_kg: Floats
    final_kg: float
    """The least that is made in all."""
    stock_value_per_kg: float
    fixed_cost: float

    def __len__(self) -> int:
        return len(self.least_kg) - 1


def taken_kg(problem: Problem) -> Floats:
    """By the contracts so far: before each step, and after the last."""
    demand = _demand_kg_per_h(problem) * problem.step_h
    if demand.min() == demand.max():  # a product gathers no rounding, as a sum would
        return np.arange(len(problem) + 1.0) * float(demand[0])
    return np.append(0.0, np.cumsum(demand))


def chain_of(problem: Problem) -> Chain | None:
    """None for a problem that is no such chain, or plainly has no plan."""
    if not is_in_scope(problem):
        return None
    plant, hours = problem.plant, problem.step_h
    ((name, unit),), ((tank_name, tank),) = plant.electrolyzer.items(), plant.storage.items()
    longest_s = max(start.delay_s for start in (unit.hot_start, unit.cold_start) if start)
    can_start = unit.capacity_kg_per_h * (1 - longest_s / 3600 / hours) >= unit.min_load_kg_per_h
    moves = moves_by_mode(unit, problem.state.units[name], hours)
    # The modes know nothing of an outage, which ends a minimum up time that began before the plan.
    is_held = unit.min_up_h and problem.state.units[name].running
    if moves is None or not can_start or (is_held and Horizon(problem, name).varies("available")):
        return None

    initial, taken = problem.state.level_kg[tank_name], taken_kg(problem)
    value = problem.stock_value_per_kg or 0.0
    fixed_cost = value * taken[-1]
    for each in (Horizon(problem, name) for name in plant.contract):
        fixed_cost -= each.value("kg_per_h") @ each.value("price_per_kg") * hours
    for each, ppa in ((Horizon(problem, name), ppa) for name, ppa in plant.ppa.items()):
        fixed_cost += ppa.output_mw(each) @ (each.value("price_per_mwh") - problem.price) * hours
    if problem.position_mw is not None:
        fixed_cost += problem.position_mw @ (problem.price - problem.deviation_price) * hours
    duties = dict.fromkeys(move.duty for choices in moves for move in choices)
    pieces = {duty: list(_pieces(problem, duty)) for duty in duties}
    top_kg = max((piece.most_kg.max() for each in pieces.values() for piece in each), default=0.0)
    # A short plan cannot reach all of a large tank, and needs no cells for the rest.
    levels = tank.levels(Horizon(problem, tank_name))
    low, high = (np.append(0.0, (end - initial).round(9)) for end in (levels.low, levels.high))
    least, most = (
        np.maximum(taken + low, 0.0),
        np.minimum(taken + high, np.arange(len(taken)) * top_kg),
    )
    # What has been made never falls, so a limit also binds the steps on one side of it.
    least, most = np.maximum.accumulate(least), np.minimum.accumulate(most[::-1])[::-1]
    final = max(least[-1], taken[-1] + levels.final - initial)
    if not top_kg or final > most[-1] + ROUNDING_KG or (least > most + ROUNDING_KG).any():
        return None
    return Chain(
        moves=moves,
        pieces=pieces,
        top_kg=float(top_kg),
        least_kg=least,
        most_kg=most,
        final_kg=float(final),
        stock_value_per_kg=value,
        fixed_cost=float(fixed_cost),
    )


def _demand_kg_per_h(problem: Problem) -> Floats:
    rates = (Horizon(problem, name).value("kg_per_h") for name in problem.plant.contract)
    return sum(rates, np.zeros(len(problem)))


def _pieces(problem: Problem, duty: Duty) -> Iterator[Piece]:
    """One for each segment of the curve; with a fee, one on either side of the position."""
    plant, hours, demand = problem.plant, problem.step_h, _demand_kg_per_h(problem)
    ((name, unit),), (tank,) = plant.electrolyzer.items(), plant.storage
    draw, fill = (Horizon(problem, tank).value(f"max_{way}_kg_per_h") for way in ("draw", "fill"))
    price, available = problem.import_price, Horizon(problem, name).value("available")
    top = np.minimum(demand + fill, available * unit.capacity_kg_per_h)
    position, fee = problem.position_mw, problem.deviation_fee_per_mwh
    for low, high, base_mw, slope in _segments(problem, duty):
        least = np.maximum(low, demand - draw)
        most = np.minimum(_rate_at(problem.grid_limits_mw[1], base_mw, slope), top.clip(max=high))
        sides = [(least, most, price, 0 * price)]
        if position is not None and fee is not None:
            corner = np.where(fee > 0, _rate_at(position, base_mw, slope), math.inf)
            sides = [
                (least, np.minimum(most, corner), price - fee, fee * position),
                (np.maximum(least, corner), most, price + fee, -fee * position),
            ]
        for first, last, per_mwh, per_h in sides:
            if (usable := (first - last) * hours <= ROUNDING_KG).any():
                yield Piece(
                    np.where(usable, first * hours, math.inf),
                    np.where(usable, np.maximum(first, last) * hours, -math.inf),
                    (per_mwh * base_mw + per_h) * hours,
                    per_mwh * slope + unit.wear_per_kg,
                )


def _segments(problem: Problem, duty: Duty) -> Iterator[tuple[float, float, float, float]]:
    """The lowest and highest rate of each, and its power as a value at zero and a slope."""
    (unit,) = problem.plant.electrolyzer.values()
    if duty.most_kg_per_h is None:
        yield 0.0, 0.0, duty.standby * (unit.standby_mw or 0.0), 0.0
        return
    rates = unit.rates.tolist()
    powers = (unit.warm_power_mw(rates) * duty.energy_factor).tolist()
    if len(rates) == 1:
        yield rates[0], rates[0], powers[0], 0.0
    for (low, low_mw), (high, high_mw) in pairwise(zip(rates, powers, strict=True)):
        slope = (high_mw - low_mw) / (high - low)
        yield low, min(high, duty.most_kg_per_h), low_mw - slope * low, slope


def _rate_at(power_mw: Floats, base_mw: float, slope: float) -> Floats:
    """Up to this rate, a segment draws no more than `power_mw`."""
    if slope > 0:
        return (power_mw - base_mw) / slope
    return np.where(base_mw <= power_mw + 1e-12, math.inf, -math.inf)
