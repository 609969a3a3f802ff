"""The linear part of the plant in the site's program: commitment, boilers, steam turbines, the
headers and the reserve. The gas turbines' flows are only boxed here; `envelope` and `dispatch`
each tie them to the physics in their own way."""

import math
from collections.abc import Callable

import numpy as np

from h2twin.milp.model import Linear, Model
from h2twin.models.boilers import steam_per_fuel
from h2twin.plant.chp_operation import DISPATCH, mw_per_kg_per_s
from h2twin.scheduling.chp.capability import capability_limits
from h2twin.scheduling.chp.commitment import add_commitment
from h2twin.scheduling.chp.region import FUEL_MW
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

Slack = Callable[[str, float], Linear]
"""By how much a demand of this name may be missed, up to an amount. Usually by nothing."""


class ChpTerms:
    def __init__(self, model: Model, problem: Problem, slack: Slack) -> None:
        assert problem.plant.chp is not None
        self.chp = chp = problem.plant.chp
        self._model, self._problem, self._slack = model, problem, slack
        self.commitments = {
            name: add_commitment(model, unit, problem.state.producers[name], problem.step_h)
            for name, unit in chp.units.items()
        }
        self.turbines = {name: self._gas_turbine(name) for name in chp.gas_turbine}
        """The four flows of `region`."""
        self.chosen: dict[str, Linear] = {}
        """The columns that are read straight from the solution."""
        power, steam, fuel, cooling = (
            model.total(flows[k] for flows in self.turbines.values()) for k in range(4)
        )
        fuel *= 1 / FUEL_MW
        for name, boiler in chp.boiler.items():
            made = self._ranged(name, boiler.min_steam_kg_per_s, boiler.max_steam_kg_per_s)
            self.chosen[f"{name}.steam_kg_per_s"] = made
            steam, fuel = steam + made, fuel + made * (1 / steam_per_fuel(boiler.twin.values))
        power += self._steam_turbines(steam)
        self.dispatched = power - cooling * (1 / chp.chiller_cop)
        self.most_mw = sum(float(r.box[1][:, 0].max()) for r in problem.regions.values())
        turbines = [*chp.gas_turbine.values(), *chp.steam_turbine.values()]
        self.most_mw += sum(unit.max_mw for unit in chp.steam_turbine.values())
        self.most_mw += sum(unit.soak_mw for unit in turbines)
        power += model.total(each.fixed_power for each in self.commitments.values())
        chillers, most_chillers_mw = self._chillers(cooling)
        self.most_load_mw = float(problem.loads["power_mw"].max()) + most_chillers_mw
        self.load = problem.loads["power_mw"] + chillers - power
        """What it adds to the site's load."""
        self.load += slack("power surplus", self.most_mw)
        self.cost = model.total(each.cost for each in self.commitments.values())
        self.cost += fuel * (chp.fuel_mw_per_kg_per_s * chp.fuel_price_per_mwh * problem.step_h)
        self.cost += problem.duty.called_mw * problem.deviation_price * problem.step_h
        self.cost -= problem.duty.payment

    def _gas_turbine(self, name: str) -> list[Linear]:
        region = self._problem.regions[name]
        self._model.at_most(self.commitments[name].dispatch, region.is_possible)
        low, high = region.box
        return [self._ranged(name, low[:, k], np.maximum(high[:, k], low[:, k])) for k in range(4)]

    def _ranged(self, name: str, low: Floats | float, high: Floats | float) -> Linear:
        """A flow that lies in this range while the unit is in dispatch, and is otherwise zero."""
        flow, dispatch = self._model.variable(0.0, high), self.commitments[name].dispatch
        self._model.at_most(dispatch * low, flow)
        self._model.at_most(flow, dispatch * high)
        return flow

    def _steam_turbines(self, steam: Linear) -> Linear:
        """Returns their power. Extracted steam that the site does not need is dumped."""
        model, load = self._model, self._problem.loads["steam_kg_per_s"]
        most = sum(float(r.box[1][:, 1].max()) for r in self._problem.regions.values())
        most += sum(boiler.max_steam_kg_per_s for boiler in self.chp.boiler.values())
        bypass = self.chp.letdown_kg_per_s
        letdown = model.variable(0.0, most if bypass is None else bypass)
        self.chosen["chp.letdown_kg_per_s"] = letdown
        powers, throttles, extractions = [], [letdown], [letdown]
        for name, unit in self.chp.steam_turbine.items():
            condensing, extracting = mw_per_kg_per_s(unit)
            condensed, extracted = model.variable(0.0, most), model.variable(0.0, most)
            power, dispatch = (
                condensed * condensing + extracted * extracting,
                self.commitments[name].dispatch,
            )
            model.at_most(dispatch * unit.min_mw, power)
            model.at_most(power, dispatch * unit.max_mw)
            self.chosen[f"{name}.throttle_kg_per_s"] = condensed + extracted
            self.chosen[f"{name}.extraction_kg_per_s"] = extracted
            powers.append(power)
            throttles.append(condensed + extracted)
            extractions.append(extracted)
        model.equal(steam, model.total(throttles) + self._slack("steam surplus", most))
        model.within(load, model.total(extractions) + self._slack("steam", load.max()), math.inf)
        return model.total(powers)

    def _chillers(self, inlet_cooling: Linear) -> tuple[Linear, float]:
        """Returns their power, and the most that it can be."""
        problem, model, store = self._problem, self._model, self.chp.chilled_water
        cooling = inlet_cooling + problem.loads["cooling_mw"]
        most = float(problem.loads["cooling_mw"].max())
        most += sum(float(r.box[1][:, 3].max()) for r in problem.regions.values())
        if store:
            level = model.variable(0.0, store.capacity_mwh)
            kept = (1 - store.loss_per_h) ** problem.step_h
            before = level.earlier(before=problem.state.chilled_water_mwh or 0.0)
            filling = (level - before * kept) * (1 / problem.step_h)
            model.within(-store.power_mw, filling, store.power_mw)
            short = self._slack("chilled water", store.initial_mwh)
            model.within(store.initial_mwh, (level + short)[-1:], math.inf)
            cooling, most = cooling + filling, most + store.power_mw
            model.within(0.0, cooling, math.inf)
            self.chosen["chp.chilled_water_mwh"] = level
        return cooling * (1 / self.chp.chiller_cop), most / self.chp.chiller_cop

    def hold_reserve(self, grid: Linear) -> None:
        """`grid` is the power drawn. See `rules.reserve_excess` for the rules."""
        problem, model, (sold, called, _) = self._problem, self._model, self._problem.duty
        if not sold.any():
            return
        short = self._slack("reserve", float(sold.max()) + self.most_mw + self.most_load_mw)
        promised = grid + called
        if problem.position_mw is not None:
            promised = model.constant(problem.position_mw)
        due = problem.position_mw if problem.position_mw is not None else 0.0
        model.at_most((grid + called - due - short)[called > 0], 0.0)
        extra = (grid - promised + sold - short)[sold > 0]
        dispatch = {name: each.dispatch for name, each in self.commitments.items()}
        steam_load = problem.loads["steam_kg_per_s"]
        for limit in capability_limits(self.chp, problem.full_load, steam_load, dispatch):
            model.at_most(extra, (limit - self.dispatched)[sold > 0])
        model.within(-math.inf, extra - grid[sold > 0], problem.plant.grid.most_export_mw)

    def choices(self, solution: Floats) -> dict[str, Floats]:
        """All but the gas turbines' settings, cleared of the solver's rounding."""
        chosen = {name: np.maximum(flow.value(solution), 0.0) for name, flow in self.chosen.items()}
        for name, each in self.commitments.items():
            phase = chosen[f"{name}.phase"] = np.abs(each.phase.value(solution).round())
            for quantity in ("steam", "throttle", "extraction"):
                if (column := f"{name}.{quantity}_kg_per_s") in self.chosen:
                    chosen[column] *= phase == DISPATCH
        return chosen
