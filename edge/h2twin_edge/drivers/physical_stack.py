"""A simulated stack that follows its physical model, under the plant's own controls."""

import math
import random
from collections.abc import Mapping

import numpy as np

from h2twin.models import degradation
from h2twin.plant import UnitState
from h2twin.plant.electrolyzer import Electrolyzer
from h2twin.plant.stack import Stack as StackTable
from h2twin_edge.drivers.stack import CurveStack, Output, Rectifier, Stack
from h2twin_edge.rig import TRUE

CONTROL_S = 60.0
"""The time constant with which the temperature control closes in on its set-point."""


def stack_for(unit: Electrolyzer, state: UnitState, noise: random.Random) -> Stack:
    if unit.stack is None:
        return CurveStack(unit, state.production_kg_per_h)
    if not unit.stack.is_steady:
        return PhysicalStack(unit, unit.stack, state, noise)
    sweep = unit.stack.sweep()
    exact = tuple(zip(sweep.production_kg_per_h, sweep.power_mw, strict=True))
    return CurveStack(unit.model_copy(update={"curve": exact}), state.production_kg_per_h)


class PhysicalStack:
    """Its pressures are held. It cools at rest and ages in use.

    A cold stack needs a higher voltage, so the plan's `energy_factors` do not apply to it.
    """

    KEPT = ("values", "_rectifier", "_trim", "_voltage_v")

    def __init__(
        self, unit: Electrolyzer, table: StackTable, state: UnitState, noise: random.Random
    ) -> None:
        self._table, self._model, self._noise = table, table.configured(), noise
        self._rectifier = Rectifier(unit, state.production_kg_per_h)
        self._sweep = table.sweep()
        self._heater_kw = float(self._sweep.heating_kw.max())
        self._trim = 1.0
        self._range = self._model.quantity("temperature_c")
        self._sensed = [
            self._model.quantity(name)
            for name in ("cell_voltage_v", "current_a", *table.conditions())
        ]

        self.values = v = table.values_at(0.0)
        """The true state and parameters of each stack, which a controller never sees."""
        self._set_point_c = v.temperature_c
        self._rated_a = table.drive(v, 1.0)["current_a"]
        v.recently_on = float(state.running)
        v.recent_load = self._load(state.production_kg_per_h) if state.running else 0.0
        v.current_a = v.recent_load * self._rated_a
        self._hold(table.initial.get("temperature_c", self._cooled_c(state)))
        self._voltage_v = self._model.observe(v)["cell_voltage_v"]

    def _cooled_c(self, state: UnitState) -> float:
        v, off_h = self.values, 0.0 if state.running else state.cooling_h
        per_h = 3600 * v.heat_loss_w_per_k / v.heat_capacity_j_per_k
        left = 0.0 if off_h is None or math.isinf(off_h) else math.exp(-per_h * off_h)
        return float(left * self._set_point_c + (1 - left) * v.ambient_temperature_c)

    def _hold(self, temperature_c: float) -> None:
        """Frost protection and boiling bound the temperature."""
        self.values.temperature_c = min(max(temperature_c, self._range.low), self._range.high)

    def _load(self, rate_kg_per_h: float) -> float:
        return float(np.interp(rate_kg_per_h, self._sweep.production_kg_per_h, self._sweep.load))

    def rest(self, seconds: float, standby_mw: float) -> None:
        self._rectifier.stop()
        self.values.current_a = 0.0
        steps = math.ceil(seconds / degradation.LAG_S)
        for _ in range(steps):
            outputs = self._model.observe(self.values)
            self._pass(seconds / steps, outputs, 1000 * standby_mw / self._table.count)

    def advance(self, demand_kg_per_h: float, seconds: float, since_cold_start_h: float) -> Output:
        steps, rate, power = math.ceil(seconds / degradation.LAG_S), 0.0, 0.0
        for _ in range(steps):
            outputs = self._produce(self._rectifier.follow(demand_kg_per_h, seconds / steps))
            heating_kw = self._pass(seconds / steps, outputs, self._heater_kw)
            made, drawn = self._table.totals(outputs, heating_kw)
            rate, power = rate + made / steps, power + drawn / steps
        return Output(rate, power)

    def _produce(self, rate_kg_per_h: float) -> Mapping[str, float]:
        """Trims the current, within the load range, as the Faraday efficiency drifts."""
        load = self._load(rate_kg_per_h * self._trim)
        self.values.current_a = load * self._rated_a
        outputs = self._model.observe(self.values)
        if (made := self._table.count * outputs["hydrogen_kg_per_h"]) > 0:
            when_warm = np.interp(load, self._sweep.load, self._sweep.production_kg_per_h)
            self._trim = float(when_warm / made)
        return outputs

    def _pass(self, seconds: float, outputs: Mapping[str, float], heater_kw: float) -> float:
        """Cools or heats as far as the equipment can. Returns the heating, in kW."""
        v = self.values
        kj_per_k, heat_kw = v.heat_capacity_j_per_k / 1000, outputs["heat_kw"]
        wanted_kw = heat_kw + kj_per_k * (v.temperature_c - self._set_point_c) / CONTROL_S
        cooling_kw = min(max(wanted_kw, -heater_kw), max(outputs["cooling_kw"], 0.0))
        self._hold(v.temperature_c + (heat_kw - cooling_kw) / kj_per_k * seconds)
        for name, rate in degradation.rates(v).items():
            setattr(v, name, getattr(v, name) + rate * seconds)
        self._voltage_v = outputs["cell_voltage_v"]
        return max(-cooling_kw, 0.0)

    def signals(self) -> dict[str, float]:
        true = vars(self.values) | {"cell_voltage_v": self._voltage_v}
        read = {q.name: self._noise.gauss(true[q.name], q.noise or 0.0) for q in self._sensed}
        return read | {f"{TRUE}degradation_v": true["degradation_v"]}
