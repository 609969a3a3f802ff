"""The scheduler's site as a linear program in which the sizes are variables too."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from h2twin.clustering.days import PRICE
from h2twin.design.calendar import Calendar
from h2twin.design.depot.study import DepotStudy
from h2twin.design.depot.unit import add_free_unit, add_sized_unit
from h2twin.design.refinement import Valuation
from h2twin.errors import Infeasible, OutOfTime
from h2twin.milp.cuts import CutModel, Point
from h2twin.milp.highs import Budget, solve
from h2twin.milp.model import Linear, Model, Program
from h2twin.models.constants import OXYGEN_KG_PER_KG
from h2twin.scheduling.problem import Problem
from h2twin.schema.varying import highest, typical
from h2twin.series.series import Floats

SHORTFALL_OVER_USUAL = 300.0
"""Hydrogen from nowhere, at this many times its usual price, keeps every size feasible."""


def factor_key(renewable: str) -> str:
    return f"{renewable}.capacity_factor"


class SizedSite:
    """Its cost is that of a year, with the capital charge and before the contracts' income.

    With `commitment` it relaxes the scheduler's program, so on the full year no plan of the same
    sizes costs less. Without, units start and ramp freely.
    """

    def __init__(
        self, study: DepotStudy, calendar: Calendar, reference: Problem, *, commitment: bool
    ) -> None:
        """`reference` holds each unit at 1 MW."""
        self.study, self.calendar = study, calendar
        self.model = model = Model(len(calendar))
        self.sizes = {key: model.scalar(one.least, one.most) for key, one in study.offers.items()}
        units = [
            add_sized_unit(model, calendar, reference, name, self.sizes[f"{name}.mw"])
            if commitment
            else add_free_unit(model, unit, self.sizes[f"{name}.mw"], calendar.step_h)
            for name, unit in reference.plant.electrolyzer.items()
        ]
        self._costs = [unit.cost for unit in units]
        made = model.total(unit.rate for unit in units)
        self._stored = model.total(map(self._storage, study.storage))
        self._short = model.variable()
        self._costs.append(self._short * (_shortfall_per_kg(study, calendar) * calendar.step_h))
        taken = model.total([*map(self._contract, study.contract), self._sales("hydrogen")])
        self._header_rows = model.rows + np.arange(len(calendar))
        model.equal(made + self._short - taken - self._stored, 0.0)
        if any(sale.product == "oxygen" for sale in study.sale.values()):
            model.at_most(self._sales("oxygen"), made * OXYGEN_KG_PER_KG)
        self._supply(model.total([*(u.power for u in units), *map(self._battery, study.battery)]))
        self._running_cost = model.total(self._costs)

    @cached_property
    def program(self) -> Program:
        fixed = [
            size * rent for size, rent in zip(self.sizes.values(), self.study.rents, strict=True)
        ]
        return self.model.minimising([self._running_cost * self.calendar.per_year, *fixed])

    def cut_model(self) -> CutModel:
        """Steps in the sizes are weighed by their cost, or by their range if they cost little."""
        rents, most = self.study.rents, self.study.ranges[1]
        least_weights = 0.01 * max(1.0, float((rents * most).max())) / np.where(most > 0, most, 1)
        return CutModel(self.program, np.arange(len(rents)), np.maximum(rents, least_weights))

    def cheapest(self, budget: Budget, held: Floats | None = None) -> Point:
        """In one solve, at the best sizes or at those that are `held`."""
        program, count = self.program, len(self.sizes)
        if held is not None:
            low, high = (np.append(held, end[count:]) for end in (program.low, program.high))
            program = replace(program, low=low, high=high)
        found = solve(program, budget, interior=held is None)
        if found.infeasible:
            raise Infeasible("No size meets the request.")
        if found.values is None or found.duals is None:
            raise OutOfTime("Time ran out before there was a design. Allow more (--time-limit).")
        sizes = np.clip(found.values[:count], program.low[:count], program.high[:count])
        return Point(sizes, found.objective, found.values, found.duals)

    def short_kg(self, point: Point) -> Floats:
        """What the contracts lack on each real day."""
        return self.calendar.by_day(self._short.value(point.values) * self.calendar.step_h)

    def valuation(self, point: Point) -> Valuation:
        calendar, hours = self.calendar, self.calendar.step_h
        worth_per_kg = point.duals[self._header_rows] / (calendar.per_year * hours)
        stored_kg = self._stored.value(point.values) * hours
        money = self._running_cost.value(point.values) - np.median(worth_per_kg) * stored_kg
        gained_kg = calendar.by_day(stored_kg)
        # One figure for the day, which is to count as much as a whole series does.
        operation = gained_kg / max(gained_kg.std(), 1.0) * np.sqrt(calendar.days.slots)
        return Valuation(point.objective, calendar.by_day(money), operation=operation[:, None])

    def _size(self, key: str) -> Linear:
        return self.sizes[key].repeated(len(self.calendar))

    def _storage(self, name: str) -> Linear:
        """Returns the flow into the tank."""
        tank, size = self.study.storage[name], self.sizes[f"{name}.kg"]
        draw, fill = (
            np.inf if limit is None else limit
            for limit in (tank.max_draw_kg_per_h, tank.max_fill_kg_per_h)
        )
        filling = self.model.variable(-draw, fill)
        self.calendar.store(
            self.model,
            filling * self.calendar.step_h,
            size,
            lowest=size * tank.min_share,
            initial=size * tank.initial_share,
        )
        return filling

    def _contract(self, name: str) -> Linear:
        """Returns the delivery rate."""
        contract, hours = self.study.contract[name], self.calendar.step_h
        if contract.kg_per_h is not None:
            rate = self.model.constant(typical(contract.kg_per_h))
        else:
            rate = self.model.variable(0.0, highest(contract.max_kg_per_h))
            self.model.equal(rate.sums(self.calendar.spans) * hours, typical(contract.kg_per_day))
        return rate

    def _sales(self, product: str) -> Linear:
        """Returns the rate at which the product is sold."""
        rates = []
        for sale in self.study.sale.values():
            if sale.product == product:
                rates.append(rate := self.model.variable(0.0, highest(sale.max_kg_per_h)))
                self._costs.append(rate * (-typical(sale.price_per_kg) * self.calendar.step_h))
        return self.model.total(rates)

    def _battery(self, name: str) -> Linear:
        """Returns the power that it draws."""
        battery, model, hours = self.study.battery[name], self.model, self.calendar.step_h
        charge, discharge = model.variable(), model.variable()
        model.at_most(charge + discharge, self._size(f"{name}.mw"))
        gain = charge * battery.charge_efficiency - discharge * (1 / battery.discharge_efficiency)
        self.calendar.store(model, gain * hours, self.sizes[f"{name}.mwh"], initial=0.0)
        self._costs.append(discharge * (battery.wear_per_mwh * hours))
        return charge - discharge

    def _supply(self, load: Linear) -> None:
        model, calendar, grid = self.model, self.calendar, self.study.grid
        price, tariff = calendar.values[PRICE], np.array(grid.tariff_per_mwh)
        hour = (calendar.slot * calendar.step_h + 1e-9).astype(int)
        drawn, fed_in = model.variable(), model.constant()
        if self.study.renewable or self.study.battery:
            fed_in = model.variable(0.0, grid.most_export_mw)
        model.at_most(drawn + fed_in, self._size("grid.mw"))
        available = model.total(
            self._size(f"{name}.mw") * calendar.values[factor_key(name)]
            for name in self.study.renewable
        )
        own = load + fed_in - drawn
        if self.study.renewable:
            model.at_most(-own, 0.0)
            model.at_most(own, available)
        else:
            model.equal(own, 0.0)
        money = drawn * (price + tariff[hour % len(tariff)]) - fed_in * (
            price - typical(grid.export_fee_per_mwh)
        )
        self._costs.append(money * calendar.step_h)


def _shortfall_per_kg(study: DepotStudy, calendar: Calendar) -> float:
    """In the study's own money, whatever its currency; and never worth selling on."""
    typical_per_mwh = float(np.abs(calendar.days.values[PRICE]).mean())
    per_kg = [
        typical_per_mwh * u.curve[-1][1] / u.curve[-1][0] for u in study.electrolyzer.values()
    ]
    return SHORTFALL_OVER_USUAL * max(
        1.0, *per_kg, *(typical(s.price_per_kg) for s in study.sale.values())
    )
