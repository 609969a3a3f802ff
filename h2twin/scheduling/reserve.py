"""Reserve capacity, as rows of the program. `reserve_rules` states the rules."""

import math
from collections.abc import Mapping

import numpy as np

from h2twin.milp.model import Linear, Model
from h2twin.plant.operation import warm_power_mw
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.reserve_rules import DIRECTIONS, blocks, kg_per_mwh, reach_mw, tank_limits
from h2twin.scheduling.unit import UnitTerms
from h2twin.series.series import Floats


def add_offer(model: Model, problem: Problem, name: str) -> Linear:
    """Returns the MW offered. A block that pays nothing gets no offer."""
    reserve, block = problem.plant.reserve[name], blocks(problem, name)
    most_mw = sum(unit.curve[-1][1] for unit in problem.plant.electrolyzer.values())
    most_mw = most_mw if reserve.max_mw is None else min(most_mw, reserve.max_mw)
    offer = model.variable(0.0, np.where(_block_price(problem, name) > 0, float(most_mw), 0.0))
    continues = np.diff(block, prepend=-1) == 0
    model.equal((offer - offer.earlier())[continues], 0.0)
    return offer


def _block_price(problem: Problem, name: str) -> Floats:
    """For each step, the sum of the prices in its block."""
    block = blocks(problem, name)
    return np.asarray(np.bincount(block, problem.reserve_prices[name])[block], dtype=float)


def headroom_worth_per_mwh(problem: Problem) -> Floats:
    """The most that one more MWh drawn can earn as upward reserve: in the step that limits a
    block, the price of the whole block."""
    upward = (name for name, reserve in problem.plant.reserve.items() if reserve.serves("up"))
    return sum((_block_price(problem, name).clip(0) for name in upward), np.zeros(len(problem)))


def hold_offers(
    model: Model,
    problem: Problem,
    offers: Mapping[str, Linear],
    units: Mapping[str, UnitTerms],
    level: Linear,
    grid: Linear,
) -> None:
    """`level` is that of all tanks together, and `grid` the power drawn."""
    plant, rate = problem.plant, kg_per_mwh(problem.plant)
    before = level.earlier(before=sum(problem.state.level_kg.values()))
    for direction, sign in DIRECTIONS.items():
        served = {n: reserve for n, reserve in plant.reserve.items() if reserve.serves(direction)}
        if not served:
            continue
        for response_s in sorted({reserve.response_s for reserve in served.values()}):
            due = model.total(offers[n] for n, r in served.items() if r.response_s <= response_s)
            shares = (_share(model, problem, n, units[n], direction, response_s) for n in units)
            model.at_most(due, model.total(shares))
        held = model.total(offers[name] for name in served)
        called_kg = model.total(offers[n] * (r.duration_h * rate) for n, r in served.items())
        limit_kg, limit_kg_per_h = tank_limits(problem, direction)
        for edge in (before, level):
            model.at_most(called_kg, (limit_kg - edge) * sign)
        if limit_kg_per_h < math.inf:
            model.at_most((level - before) * (sign / problem.step_h) + held * rate, limit_kg_per_h)
        limit_mw = plant.grid.most_import_mw if sign > 0 else plant.grid.most_export_mw
        if limit_mw < math.inf:
            model.at_most(grid * sign + held, limit_mw)


def _share(
    model: Model, problem: Problem, name: str, terms: UnitTerms, direction: str, response_s: float
) -> Linear:
    """What one unit can give in this time."""
    unit = problem.plant.electrolyzer[name]
    least_mw, most_mw = float(warm_power_mw(unit, unit.min_load_kg_per_h)), unit.curve[-1][1]
    reach = min(most_mw - least_mw, reach_mw(unit, direction, response_s))
    share = model.variable(0.0, reach)
    model.at_most(share, (terms.commitment.on - terms.commitment.start) * reach)
    if direction == "up":
        model.at_most(share, terms.warm_power - terms.warm * least_mw)
    else:
        model.at_most(share, terms.warm * most_mw - terms.warm_power)
    return share
