"""The whole site as one program: units, the hydrogen header, and the power balance."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from h2twin.milp.highs import Budget, Solution, relaxed, solve
from h2twin.milp.model import Indices, Linear, Model, Program
from h2twin.milp.windows import Progress, solve_in_windows
from h2twin.models.constants import OXYGEN_KG_PER_KG
from h2twin.plant.operation import peak_power_mw
from h2twin.scheduling import rules
from h2twin.scheduling.chp.rules import chp_columns
from h2twin.scheduling.chp.terms import ChpTerms
from h2twin.scheduling.generator import add_generator
from h2twin.scheduling.generator_rules import generator_columns
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.reserve import add_offer, headroom_worth_per_mwh, hold_offers
from h2twin.scheduling.unit import add_unit
from h2twin.series.series import Floats


class Miss(NamedTuple):
    """By how much an elastic site misses one demand."""

    kind: str
    asset: str
    amount: Linear
    due: Indices
    """The step by whose end each entry of `amount` is due."""


class Site:
    """If `elastic`, contracts, final levels and hard limits may be missed, as `misses` records."""

    def __init__(self, problem: Problem, *, elastic: bool = False) -> None:
        self.problem, self.elastic = problem, elastic
        self.model = Model(len(problem))
        self.costs: list[Linear] = []
        self.misses: list[Miss] = []
        self.flows: dict[str, Linear] = {}
        """The columns that are read straight from the solution."""
        self._steps = np.arange(len(problem))
        self._levels: list[Linear] = []

        plant, waste_pays = problem.plant, _waste_pays(problem)
        # Every variable is bounded, so that any stretch of time cut out of the program is too.
        self._most_kg_per_h = sum(unit.capacity_kg_per_h for unit in plant.electrolyzer.values())
        self._most_kg_per_h += sum(t.capacity_kg for t in plant.storage.values()) / problem.step_h
        self._most_mw = sum(map(peak_power_mw, plant.electrolyzer.values()))
        self._most_mw += sum(battery.power_mw for battery in plant.battery.values())
        captures = [each.capture for each in plant.generator.values() if each.capture]
        self._most_mw += sum(each.capacity_t_per_h * each.mwh_per_t for each in captures)
        self.units = {n: add_unit(self.model, problem, n, waste_pays) for n in plant.electrolyzer}
        self.costs += [unit.cost for unit in self.units.values()]
        making = [unit.commitment.on for unit in self.units.values()]
        self.generators = {
            n: add_generator(self.model, problem, n, making) for n in plant.generator
        }
        self.costs += [generator.cost for generator in self.generators.values()]
        made = self.model.total(unit.rate for unit in self.units.values())
        taken = [*map(self._storage, plant.storage), *map(self._contract, plant.contract)]
        taken += [generator.hydrogen for generator in self.generators.values()]
        taken.append(self._sales("hydrogen"))
        taken.append(self._miss("surplus", "", self._steps, self._most_kg_per_h))
        self.model.equal(made, self.model.total(taken))
        if any(sale.product == "oxygen" for sale in plant.sale.values()):
            self.model.at_most(self._sales("oxygen"), made * OXYGEN_KG_PER_KG)
        loads = [unit.power for unit in self.units.values()] + [*map(self._battery, plant.battery)]
        loads += [-generator.net_power for generator in self.generators.values()]
        self.chp = None
        if plant.chp:
            self.chp = ChpTerms(
                self.model, problem, lambda kind, most: self._miss(kind, "", self._steps, most)
            )
            self._most_mw += self.chp.most_load_mw
            self.costs.append(self.chp.cost)
            loads.append(self.chp.load)
        grid = self._supply(self.model.total(loads))
        if plant.reserve:
            offers = {name: self._offer(name) for name in plant.reserve}
            level = self.model.total(self._levels)
            hold_offers(self.model, problem, offers, self.units, level, grid)

    def program(self) -> Program:
        return self.model.minimising(self.costs)

    def solve(
        self,
        program: Program,
        budget: Budget,
        gap: float,
        progress: Progress,
        start: Floats | None = None,
    ) -> Solution:
        """Solve one of this site's programs; a long one is divided at local midnights."""
        return solve_in_windows(
            program,
            budget,
            gap=gap,
            cuts=[0, *(day.end for day in self.problem.days)],
            stocks=self.model.total(self._levels).columns.ravel(),
            start=start,
            progress=progress,
        )

    def steadied(self, solution: Floats, budget: Budget) -> Floats:
        """The same plan, with daily contracts served as evenly as the tanks allow.

        Their timing is free, so a solver leaves it flickering from step to step.
        """
        plant = self.problem.plant
        daily = [name for name, contract in plant.contract.items() if contract.kg_per_h is None]
        if not daily or not plant.storage:
            return solution
        rates = [self.flows[f"{name}.delivery_kg_per_h"] for name in daily]
        changes = [self.model.variable(0.0, self._most_kg_per_h) for _ in rates]
        for rate, size in zip(rates, changes, strict=True):
            change = (rate - rate.earlier()) * (self._steps > 0)
            self.model.at_most(change, size)
            self.model.at_most(-change, size)
        program = relaxed(self.model.minimising(changes))
        held = np.setdiff1d(
            np.arange(len(solution)), self.model.total(rates + self._levels).columns
        )
        program.low[held] = program.high[held] = solution[held]
        steadier = solve(program, budget).values
        return solution if steadier is None else steadier

    def plain_bound(self) -> float:
        """A weak bound that needs no solver: each variable at its cheaper end."""
        program = self.program()
        ends = np.where(program.cost < 0, program.high, program.low)
        return float(program.cost @ ends + program.offset)

    def columns(
        self, solution: Floats, settings: Mapping[str, Floats] | None = None
    ) -> dict[str, Floats]:
        """The operation that a solution stands for, cleared of the solver's rounding. `settings`
        are those of the gas turbines of `[chp]`."""
        problem = self.problem
        columns: dict[str, Floats] = {}
        for name, terms in self.units.items():
            unit = problem.plant.electrolyzer[name]
            on, standby = (
                np.abs(switch.value(solution).round())
                for switch in (terms.commitment.on, terms.commitment.standby)
            )
            rate = terms.rate.value(solution).round(9)
            rate = on * np.clip(rate, unit.min_load_kg_per_h, unit.capacity_kg_per_h)
            columns |= rules.unit_columns(problem, name, rate, standby)
        for name, firing in self.generators.items():
            generator, on = problem.plant.generator[name], np.abs(firing.on.value(solution).round())
            power, hydrogen, captured = (
                on * np.maximum(flow.value(solution).round(9), 0.0)
                for flow in (firing.power, firing.hydrogen, firing.captured)
            )
            power = on * np.clip(power, generator.min_load_mw, generator.capacity_mw)
            columns |= generator_columns(problem, name, power, hydrogen, captured)
        if self.chp:
            columns |= chp_columns(problem, {**self.chp.choices(solution), **(settings or {})})
        for name, flow in self.flows.items():
            columns[name] = np.maximum(flow.value(solution).round(9), 0.0)
        columns |= {f"{n}.price_per_mw_h": price for n, price in problem.reserve_prices.items()}
        load_mw = rules.site_load_mw(problem, columns)
        return columns | rules.supply_columns(problem, load_mw, columns)

    def _miss(self, kind: str, asset: str, due: Indices, most: Floats | float) -> Linear:
        if not self.elastic:
            return Linear.of(0.0, len(due))
        amount = self.model.variable(0.0, most, at=due)
        self.misses.append(Miss(kind, asset, amount, due))
        return amount

    def _storage(self, name: str) -> Linear:
        """Returns the flow into the tank."""
        tank, initial = self.problem.plant.storage[name], self.problem.state.level_kg[name]
        level = self.model.variable(min(tank.min_kg, initial), tank.capacity_kg)
        final_kg = self.problem.final_kg(name)
        short = self._miss("storage", name, self._steps[-1:], final_kg)
        self.model.within(final_kg, level[-1:] + short, math.inf)
        if value := self.problem.stock_value_per_kg:
            self.costs.append((level[-1:] - initial) * -value)
        filling = (level - level.earlier(before=initial)) * (1 / self.problem.step_h)
        if tank.max_fill_kg_per_h is not None:
            self.model.at_most(filling, tank.max_fill_kg_per_h)
        if tank.max_draw_kg_per_h is not None:
            self.model.at_most(-filling, tank.max_draw_kg_per_h)
        self.flows[f"{name}.level_kg"] = level
        self._levels.append(level)
        return filling

    def _contract(self, name: str) -> Linear:
        """Returns the delivery rate."""
        problem, contract = self.problem, self.problem.plant.contract[name]
        hours = problem.step_h
        if contract.kg_per_h is not None:
            short = self._miss("contract", name, self._steps, contract.kg_per_h * hours)
            rate = contract.kg_per_h - short * (1 / hours)
        else:
            rate = self.model.variable(0.0, _lesser(contract.max_kg_per_h, self._most_kg_per_h))
            days = [(day.first, day.end) for day in problem.days]
            due_kg, last_steps = problem.due_kg(name), np.array([end - 1 for _, end in days])
            short = self._miss("contract", name, last_steps, due_kg)
            self.model.equal(rate.sums(days) * hours + short, due_kg)
        self.costs.append(rate * (-contract.price_per_kg * hours))
        self.flows[f"{name}.delivery_kg_per_h"] = rate
        return rate

    def _sales(self, product: str) -> Linear:
        """Returns the rate at which the product is sold."""
        rates, most = [], self._most_kg_per_h * (OXYGEN_KG_PER_KG if product == "oxygen" else 1)
        for name, sale in self.problem.plant.sale.items():
            if sale.product == product:
                rate = self.model.variable(0.0, _lesser(sale.max_kg_per_h, most))
                self.costs.append(rate * (-sale.price_per_kg * self.problem.step_h))
                self.flows[f"{name}.sold_kg_per_h"] = rate
                rates.append(rate)
        return self.model.total(rates)

    def _battery(self, name: str) -> Linear:
        """Returns the power that it draws."""
        battery, initial = self.problem.plant.battery[name], self.problem.state.level_mwh[name]
        model, hours, most = self.model, self.problem.step_h, battery.power_mw
        charge, discharge = model.variable(0.0, most), model.variable(0.0, most)
        charging = model.binary()
        model.at_most(charge, charging * most)
        model.at_most(discharge, (1 - charging) * most)

        lowest = min(battery.min_mwh, initial)
        level = model.variable(lowest, battery.capacity_mwh)
        before = level.earlier(before=initial)
        stored = charge * (battery.charge_efficiency * hours)
        released = discharge * (hours / battery.discharge_efficiency)
        model.equal(level - before, stored - released)
        # Implied by one direction at a time; stated so that fractions cannot burn energy freely.
        model.at_most(before + stored, battery.capacity_mwh)
        model.at_most(released - before, -lowest)
        short = self._miss("battery", name, self._steps[-1:], battery.target_mwh)
        model.within(battery.target_mwh, level[-1:] + short, math.inf)

        self.costs.append(discharge * (battery.wear_per_mwh * hours))
        self.flows[f"{name}.charge_mw"] = charge
        self.flows[f"{name}.discharge_mw"] = discharge
        self.flows[f"{name}.level_mwh"] = level
        return charge - discharge

    def _offer(self, name: str) -> Linear:
        offer = self.flows[f"{name}.offered_mw"] = add_offer(self.model, self.problem, name)
        self.costs.append(offer * (-self.problem.reserve_prices[name] * self.problem.step_h))
        return offer

    def _supply(self, load: Linear) -> Linear:
        """Returns the power drawn from the grid."""
        problem, model, plant = self.problem, self.model, self.problem.plant
        available = sum(problem.available_mw.values(), np.zeros(len(problem)))
        own = model.variable(0.0, available) if plant.renewable else model.constant()
        drawn = model.variable(0.0, min(self._most_mw, plant.grid.most_import_mw))
        fed_in = model.constant()
        if plant.renewable or plant.battery or plant.generator or plant.chp:
            most = available + _firm_mw(problem) + (self.chp.most_mw if self.chp else 0.0)
            fed_in = model.variable(0.0, np.minimum(most, plant.grid.most_export_mw))
        model.equal(drawn - fed_in + own + self._miss("grid", "", self._steps, self._most_mw), load)
        if self.chp:
            self.chp.hold_reserve(drawn - fed_in)
        money = drawn * problem.import_price - fed_in * problem.export_price
        if problem.position_mw is not None:
            money += problem.position_mw * (problem.price - problem.deviation_price)
            if (fee := problem.deviation_fee_per_mwh) is not None:
                beyond = drawn - fed_in - problem.position_mw
                more = model.variable(0.0, self._most_mw + np.abs(problem.position_mw))
                model.at_most(beyond, more)
                money += (2 * more - beyond) * fee
        self.costs.append(money * problem.step_h)
        return drawn - fed_in


def _lesser(limit: float | None, most: float) -> float:
    return most if limit is None else min(limit, most)


def _firm_mw(problem: Problem) -> float:
    """The most that batteries and generators give."""
    plant = problem.plant
    battery_mw = sum(battery.power_mw for battery in plant.battery.values())
    return battery_mw + sum(generator.capacity_mw for generator in plant.generator.values())


def _waste_pays(problem: Problem) -> NDArray[np.bool_]:
    """Surplus wind can be curtailed for free, but a battery that must make room cannot, nor a
    generator at its minimum load. Power drawn is also headroom for upward reserve."""
    firm_mw = math.inf if problem.plant.chp else _firm_mw(problem)
    fee = 0.0 if problem.deviation_fee_per_mwh is None else problem.deviation_fee_per_mwh
    cannot_sell = (problem.export_price <= fee) | (problem.plant.grid.most_export_mw < firm_mw)
    pays = (problem.import_price < fee) | (cannot_sell & (firm_mw > 0))
    if problem.plant.reserve:
        worth, has_own = headroom_worth_per_mwh(problem), bool(firm_mw or problem.available_mw)
        pays |= (worth > 0) & (has_own | (problem.import_price <= fee + worth))
    return np.asarray(pays)
