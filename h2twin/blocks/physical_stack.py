"""A simulated stack that follows its physical model, cooled by a law or by its own controls."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from h2twin.blocks.simulated import TRUE
from h2twin.blocks.stack import CurveStack, Output, Rectifier, SimulatedStack
from h2twin.models import degradation
from h2twin.schema.stack import Stack as StackTable
from h2twin.schema.state import UnitState
from h2twin.schema.true_stack import AGE, TrueStack

if TYPE_CHECKING:
    from h2twin.assets.electrolyzer import Electrolyzer

CONTROL_S = 60.0
"""The time constant with which the temperature control closes in on its set-point."""
ELAPSED, HIGHEST = "elapsed_h", "highest_temperature_c"
"""True values beyond the model's: how far its ramps have come, and its peak between samples too."""


def stack_for(
    unit: Electrolyzer,
    state: UnitState,
    noise: random.Random,
    true: Mapping[str, float] | None = None,
) -> SimulatedStack:
    """`true` is what an earlier simulation of it last showed of itself."""
    if unit.stack is None:
        return CurveStack(unit, state.production_kg_per_h)
    if not unit.stack.is_steady:
        return PhysicalStack(unit, unit.stack, state, noise, true or {})
    sweep = unit.stack.sweep()
    exact = tuple(zip(sweep.production_kg_per_h, sweep.power_mw, strict=True))
    return CurveStack(unit.model_copy(update={"curve": exact}), state.production_kg_per_h)


class PhysicalStack:
    """Its pressures are held. It cools at rest and ages in use.

    A cold stack needs a higher voltage, so the plan's `energy_factors` do not apply to it.
    """

    KEPT = ("values", "_rectifier", "_trim", "_voltage_v", "_elapsed_s", "_highest_c")

    def __init__(
        self,
        unit: Electrolyzer,
        table: StackTable,
        state: UnitState,
        noise: random.Random,
        true: Mapping[str, float],
    ) -> None:
        self._table, self._model, self._noise = table, table.configured(), noise
        self._rectifier = Rectifier(unit, state.production_kg_per_h)
        self._sweep = table.sweep()
        self._heater_kw = float(self._sweep.heating_kw.max())
        self._trim = 1.0
        self._range = self._model.quantity("temperature_c")
        self._sensed = [self._model.quantity(name) for name in table.sensed()]
        self._moved = tuple(table.full_cooling())
        self._truth = truth = table.simulation or TrueStack()
        self._elapsed_s = 3600 * true.get(ELAPSED, 0.0)

        self.values = v = table.values_at(0.0)
        """The true state and parameters of each stack, which a controller never sees."""
        vars(v).update(table.full_cooling() | truth.parameters)
        vars(v).update(truth.ramped(self._elapsed_s / 3600))
        v.degradation_v = true.get(AGE, v.degradation_v)
        self._set_point_c = v.temperature_c
        self._rated_a = table.drive(v, 1.0)["current_a"]
        v.recently_on = float(state.running)
        v.recent_load = self._load(state.production_kg_per_h) if state.running else 0.0
        v.current_a = v.recent_load * self._rated_a
        self._highest_c, cooled_c = self._range.low, self._cooled_c(state)
        self._hold(cooled_c if true else table.initial.get("temperature_c", cooled_c))
        self._voltage_v = self._model.observe(v)["cell_voltage_v"]
        self._step_s = min(degradation.LAG_S, self._cooling_s() / 2 if self._moved else math.inf)

    def _cooling_s(self) -> float:
        """The time constant at full cooling. A longer step would cool it past its coolant."""
        v, model = self.values, self._model
        kw = [
            model.observe(model.values(**vars(v) | {"temperature_c": at_c}))["cooling_kw"]
            for at_c in (self._set_point_c, self._set_point_c + 1)
        ]
        return max(0.1, float(v.heat_capacity_j_per_k / 1000 / max(kw[1] - kw[0], 1e-12)))

    def _cooled_c(self, state: UnitState) -> float:
        v, off_h = self.values, 0.0 if state.running else state.cooling_h
        per_h = 3600 * v.heat_loss_w_per_k / v.heat_capacity_j_per_k
        left = 0.0 if off_h is None or math.isinf(off_h) else math.exp(-per_h * off_h)
        return float(left * self._set_point_c + (1 - left) * v.ambient_temperature_c)

    def _hold(self, temperature_c: float) -> None:
        """Frost protection and boiling bound the temperature."""
        self.values.temperature_c = min(max(temperature_c, self._range.low), self._range.high)
        self._highest_c = max(self._highest_c, self.values.temperature_c)

    def _load(self, rate_kg_per_h: float) -> float:
        return float(np.interp(rate_kg_per_h, self._sweep.production_kg_per_h, self._sweep.load))

    def command(self, commands: Mapping[str, float]) -> None:
        vars(self.values).update({name: commands[name] for name in self._moved})

    def rest(self, seconds: float, standby_mw: float) -> None:
        self._rectifier.stop()
        self.values.current_a = 0.0
        steps = math.ceil(seconds / self._step_s)
        for _ in range(steps):
            outputs = self._model.observe(self.values)
            self._pass(seconds / steps, outputs, 1000 * standby_mw / self._table.count)

    def advance(self, demand_kg_per_h: float, seconds: float, since_cold_start_h: float) -> Output:
        steps, rate, power = math.ceil(seconds / self._step_s), 0.0, 0.0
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
        """Cools as commanded or else as needed, and heats if it can. Returns the heating, in kW."""
        v = self.values
        kj_per_k, heat_kw = v.heat_capacity_j_per_k / 1000, outputs["heat_kw"]
        wanted_kw = heat_kw + kj_per_k * (v.temperature_c - self._set_point_c) / CONTROL_S
        heating_kw, cooling_kw = min(max(-wanted_kw, 0.0), heater_kw), max(outputs["cooling_kw"], 0)
        if not self._moved:
            cooling_kw = min(max(wanted_kw, 0.0), cooling_kw)
        self._hold(v.temperature_c + (heat_kw + heating_kw - cooling_kw) / kj_per_k * seconds)
        for name, rate in degradation.rates(v).items():
            setattr(v, name, getattr(v, name) + rate * seconds)
        self._voltage_v = outputs["cell_voltage_v"]
        self._drift(seconds)
        return heating_kw

    def _drift(self, seconds: float) -> None:
        v, before = self.values, self._truth.ramped(self._elapsed_s / 3600)
        self._elapsed_s += seconds
        ramped = self._truth.ramped(self._elapsed_s / 3600)
        if AGE in ramped:
            ramped[AGE] = max(0.0, v.degradation_v + ramped[AGE] - before[AGE])
        vars(v).update(ramped)

    def signals(self) -> dict[str, float]:
        true = vars(self.values) | {"cell_voltage_v": self._voltage_v}
        read = {q.name: self._noise.gauss(true[q.name], q.noise or 0.0) for q in self._sensed}
        hidden = {name: true[name] for name in (AGE, *self._truth.ramps_h)}
        if self._table.simulation:
            hidden[ELAPSED] = self._elapsed_s / 3600
        if self._moved:
            hidden |= {"temperature_c": true["temperature_c"], HIGHEST: self._highest_c}
        read |= {name: true[name] for name in self._moved}
        return read | {TRUE + name: value for name, value in hidden.items()}
