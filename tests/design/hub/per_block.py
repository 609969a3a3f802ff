"""The hub as Cooper et al. state it (Eq. 14 to 37): a binary for each block and step.

It shares only the solver and the problem's numbers with the product. As there, a block may start
at, and stop from, its minimum load even where one step's ramp is smaller.
"""

import math
from typing import NamedTuple

import numpy as np

from h2twin.milp import highs
from h2twin.milp.model import Model


class Optimum(NamedTuple):
    lcoh: float
    built: list[int]
    is_proven: bool


def per_block_optimum(hub, trial, gap, budget=None):
    supply, steps = hub.supply, len(hub.supply)
    model = Model(steps)
    exists, made, drawn = [], [], []
    for index, block in enumerate(hub.types):
        size, least = block.capacity_mw, block.min_load * block.capacity_mw
        up, down = (
            size if per_h is None else per_h * size * supply.step_h
            for per_h in (block.ramp_up_per_h, block.ramp_down_per_h)
        )
        offered = math.inf if block.most is None else block.most
        for number in range(int(min(offered, hub.capacity_mw // size))):
            built, on, power = model.scalar(0, 1, integer=True), model.binary(), model.variable()
            if number:
                model.at_most(built, exists[-1][1])
            exists.append((index, built))
            model.at_most(on, built.repeated(steps))
            model.at_most(power, on * size)
            model.at_most(on * least, power)
            if up < size:
                model.at_most(power[1:] - power[:-1], (1 - on[:-1]) * max(least - up, 0) + up)
            if down < size:
                model.at_most(power[:-1] - power[1:], (1 - on[1:]) * max(least - down, 0) + down)
            made.append(on * (3600 * size * block.hydrogen_offset_kg_per_s_per_mw))
            made.append(power * (3600 * block.hydrogen_kg_per_s_per_mw))
            drawn.append(on * (size * block.auxiliary_offset_mw_per_mw))
            drawn.append(power * (1 + block.auxiliary_mw_per_mw))
    model.equal(sum(y * hub.types[k].capacity_mw for k, y in exists), hub.capacity_mw)
    bought = [model.variable(0.0, available) for available in supply.available_mw]
    model.equal(model.total(bought) * hub.converter_efficiency, model.total(drawn))
    yearly = sum(y * (hub.types[k].cost * hub.block_charge_per_year) for k, y in exists)
    costs = [(yearly + hub.site_cost_per_year) * (steps / 8760)]
    costs += [tier * price for tier, price in zip(bought, supply.price_per_mwh, strict=True)]
    hydrogen = model.total(made)

    budget, values = budget or highs.Budget(), None
    best, cost = Optimum(math.inf, [], False), hub.site_cost_per_year * steps / 8760
    while budget.left_s:
        program = model.minimising([*costs, hydrogen * -trial])
        solution = highs.solve(program, budget, absolute_gap=0.8 * gap * cost, start=values)
        if (values := solution.values) is None:
            break
        cost = sum(term.value(values).sum() for term in costs)
        if (lcoh := cost / hydrogen.value(values).sum()) < best.lcoh:
            chosen = [k for k, y in exists if y.value(values)[0] > 0.5]
            best = Optimum(lcoh, np.bincount(chosen, minlength=len(hub.types)).tolist(), False)
        if solution.bound >= -gap * cost and trial >= best.lcoh * (1 - gap):
            return best._replace(is_proven=True)
        trial = best.lcoh
    return best
