"""A design's year with one mode in each step, by dynamic programming over the store's level.

The value of the rest of the year is kept on a grid of levels, and for each number of steps that
the turbine may still run that day. The level itself is never rounded, so every rule holds exactly.
"""

from typing import NamedTuple

import numpy as np

from h2twin.design.peaker.equipment import Sizes
from h2twin.design.peaker.worth import Market
from h2twin.design.power_plant.outcome import ELECTROLYZER, GENERATOR, STORE
from h2twin.design.study import Job
from h2twin.models.fuel_blend import HYDROGEN_MWH_PER_KG
from h2twin.scheduling import rules
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats, Ints

FEWEST_LEVELS, MOST_LEVELS, LEVELS_PER_STEP = 60, 300, 8


class _Moves(NamedTuple):
    """By move and level. The first is to rest, then come the electrolyzer's, then the turbine's."""

    sold_mwh: Floats
    cost: Floats
    """Infinite for a move that is not possible."""
    stored_kg: Floats
    below: Ints
    """The level of the grid below the one that it leads to."""
    beyond: Floats
    """How far towards the next."""


class _Plant:
    """One design, in amounts for each step."""

    def __init__(self, market: Market, sizes: Sizes) -> None:
        equipment, hours = market.equipment, market.days.step_h
        making, turbine_mwh = equipment.making(sizes.pressure_bar), sizes.turbine_mw * hours
        self._study, self._shares, self._store_kg = equipment.study, equipment.heat_shares, sizes[2]
        self._made_kg = making.stored_kg_per_h * sizes.electrolyzer_mw * hours
        self._bought_mwh = -making.sold_mw * sizes.electrolyzer_mw * hours
        self._power_mwh = equipment.study.turbine.loads * turbine_mwh
        self._fuel_mwh = equipment.fuel_mw * turbine_mwh
        self._fuels = np.tile(self._fuel_mwh, len(set(self._shares)))[:, None]
        self._wanted = np.repeat(sorted(set(self._shares)), len(self._fuel_mwh))[:, None]
        self.first_burning = 1 + len(self._made_kg)
        flows = (self._made_kg[-1], self._fuel_mwh[-1] * self._shares[1] / HYDROGEN_MWH_PER_KG)
        steps = sizes.store_kg / max(min(flows), 1e-9)
        self.levels = int(np.clip(LEVELS_PER_STEP * steps, FEWEST_LEVELS, MOST_LEVELS))

    def moves(self, level_kg: Floats) -> _Moves:
        """The curves' points, cut back to what the store can take or give."""
        made = np.minimum(self._made_kg[:, None], self._store_kg - level_kg)
        can_make = (made >= self._made_kg[0]) & (made > 0)
        making_cost = np.where(can_make, made * self._study.electrolyzer.wear_per_kg, np.inf)

        held_mwh = level_kg * HYDROGEN_MWH_PER_KG
        fuel = np.minimum(self._fuels, held_mwh / self._shares[0] if self._shares[0] else np.inf)
        hydrogen = np.minimum(fuel * self._wanted, held_mwh)
        fuel = np.broadcast_to(fuel, hydrogen.shape)
        power = np.interp(fuel, self._fuel_mwh, self._power_mwh)
        cost = (fuel - hydrogen) * self._study.gas.taxed_per_mwh
        cost += power * self._study.turbine.wear_per_mwh
        cost[fuel < self._fuel_mwh[0]] = np.inf

        rest = np.zeros((1, len(level_kg)))
        sold = np.concatenate([rest, -np.interp(made, self._made_kg, self._bought_mwh), power])
        stored = np.concatenate([rest, made, -hydrogen / HYDROGEN_MWH_PER_KG])
        place = (level_kg + stored) * ((self.levels - 1) / (self._store_kg or 1.0))
        below = np.minimum(place.astype(np.int64), self.levels - 2)
        return _Moves(sold, np.concatenate([rest, making_cost, cost]), stored, below, place - below)


def _outcomes(moves: _Moves, price: float, later: Floats) -> Floats:
    """Cash now and value later, by steps left to run afterwards, move and level."""
    value = later.take(moves.below, axis=1)
    value += moves.beyond * (later[:, 1:] - later[:, :-1]).take(moves.below, axis=1)
    value += moves.sold_mwh * price - moves.cost
    return value


def operate(market: Market, sizes: Sizes, problem: Problem, job: Job) -> dict[str, Floats]:
    """The scheduler's columns for the plant of `problem`, which is that of `sizes`."""
    plant, days, limit = _Plant(market, sizes), market.days, market.most_steps
    grid, split = plant.moves(np.linspace(0.0, sizes.store_kg, plant.levels)), plant.first_burning
    # Beside the electrolyzer, the turbine may run on natural gas alone, where that earns anything.
    beside = np.where(market.on_gas > 0, market.on_gas * sizes.turbine_mw * days.step_h, -np.inf)
    edges = np.append(0, np.bincount(days.day).cumsum())

    def day_values(day: int, at_midnight: Floats) -> list[Floats]:
        """At the start of the day, and after each of its steps."""
        values = [np.tile(at_midnight, (1 + (limit or 0), 1))]
        for step in range(edges[day + 1] - 1, edges[day] - 1, -1):
            outcomes = _outcomes(grid, market.price[step], values[-1])
            value = outcomes[:, :split].max(axis=1)
            running = np.maximum(outcomes[:, split:].max(axis=1), value + beside[step])
            if limit is None:
                value = np.maximum(value, running)
            else:
                value[1:] = np.maximum(value[1:], running[:-1])
            values.append(value)
        return values[::-1]

    # Only midnights are kept, and each day is worked out again when it comes.
    midnights = np.zeros((len(days) + 1, plant.levels))
    for day in reversed(range(len(days))):
        job.tell(0.4 * (1 - day / len(days)), "Valuing the store through the year")
        midnights[day] = day_values(day, midnights[day + 1])[0][-1]

    gas = market.equipment.burning(0.0)
    gas_mw = sizes.turbine_mw * gas.sold_mw[gas.cash(market.price).argmax(axis=0)]
    power, stored, level = np.zeros(len(problem)), np.zeros(len(problem)), 0.0
    for day in range(len(days)):
        job.tell(0.4 + 0.6 * day / len(days), "Operating the year")
        left = limit or 0
        for step, later in enumerate(day_values(day, midnights[day + 1])[1:], edges[day]):
            moves = plant.moves(np.array([level]))
            outcomes = _outcomes(moves, market.price[step], later[max(left - 1, 0) : left + 1])
            resting, running = outcomes[-1, :split, 0], outcomes[0, :, 0].copy()
            running[:split] += beside[step]
            move = int(resting.argmax())
            if (limit is None or left) and running.max() > resting[move]:
                move, left = int(running.argmax()), max(left - 1, 0)
                power[step] = (
                    gas_mw[step] if move < split else moves.sold_mwh[move, 0] / days.step_h
                )
            stored[step] = moves.stored_kg[move, 0]
            level = min(max(level + stored[step], 0.0), sizes.store_kg)
    return _columns(problem, power, stored)


def _columns(problem: Problem, power_mw: Floats, stored_kg: Floats) -> dict[str, Floats]:
    nothing, rate = np.zeros(len(problem)), stored_kg / problem.step_h
    burned = {"hydrogen_kg_per_h": np.maximum(-rate, 0.0), "captured_t_per_h": nothing}
    decided = {
        GENERATOR: {"power_mw": power_mw, **burned},
        ELECTROLYZER: {"production_kg_per_h": np.maximum(rate, 0.0), "standby": nothing},
        STORE: {"level_kg": np.maximum(stored_kg.cumsum(), 0.0)},
    }
    built = {name: own for name, own in decided.items() if name in problem.assets}
    return rules.completed(problem, rules.named(built))
