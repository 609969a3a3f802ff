"""A simulated electrolyzer: the start sequence, timers and meters around a stack."""

import math
import random
from collections.abc import Mapping

from h2twin.plant import UnitState
from h2twin.plant.electrolyzer import Electrolyzer
from h2twin.plant.operation import is_cold, start_after
from h2twin_edge.drivers.sensors import Meter
from h2twin_edge.drivers.stack import Output, Stack


class SimulatedUnit:
    """While it starts, it makes nothing and draws only its standby power."""

    KEPT = (
        *("_stack", "_demand", "_standby", "_totals", "_production", "_power", "vent"),
        *("_on_s", "_standby_s", "_cooling_s", "_since_cold_start_s", "_starting_s"),
    )

    def __init__(
        self, unit: Electrolyzer, state: UnitState, stack: Stack, noise: random.Random
    ) -> None:
        def seconds(hours: float | None) -> float:
            return math.inf if hours is None else hours * 3600

        self._unit, self._stack = unit, stack
        self._demand = state.production_kg_per_h
        self._standby = not state.running and state.standby_h > 0 and not state.off_h
        self._on_s = seconds(state.on_h) if state.running else 0.0
        self._standby_s = seconds(state.standby_h)
        self._cooling_s = seconds(state.cooling_h)
        self._since_cold_start_s = seconds(state.since_cold_start_h)
        self._starting_s = 0.0
        self._totals = {"hot_starts": 0.0, "cold_starts": 0.0, "standby_total_h": 0.0}
        self._production, self._power = Meter(noise, self._demand), Meter(noise)
        self.vent = Meter(noise)

    def command(self, commands: Mapping[str, float]) -> None:
        unit, demand = self._unit, commands["production_kg_per_h"]
        if demand > 0 and not self._demand:
            self._start()
        low, high = unit.min_load_kg_per_h, unit.capacity_kg_per_h
        self._demand = min(max(demand, low), high) if demand > 0 else 0.0
        can_wait = demand <= 0 and unit.standby_mw is not None and self._cooling_s == 0
        self._standby = can_wait and commands["standby"] > 0.5
        self._stack.command(commands)

    def _start(self) -> None:
        cooling_h = self._cooling_s / 3600
        self._starting_s = start_after(self._unit, cooling_h).delay_s
        if is_cold(self._unit, cooling_h):
            self._since_cold_start_s = 0.0
            self._totals["cold_starts"] += 1
        else:
            self._totals["hot_starts"] += 1

    def advance(self, seconds: float) -> Output:
        """The true output; the meters record it with their noise."""
        running, warm_h = self._demand > 0, self._since_cold_start_s / 3600
        resting_s = min(seconds, self._starting_s) if running else seconds
        rate = power = 0.0
        if resting_s > 0:
            standby_mw = (self._unit.standby_mw or 0.0) if running or self._standby else 0.0
            self._stack.rest(resting_s, standby_mw)
            power = standby_mw * resting_s / seconds
        if (working_s := seconds - resting_s) > 0:
            output = self._stack.advance(self._demand, working_s, warm_h)
            rate = output.production_kg_per_h * working_s / seconds
            power += output.power_mw * working_s / seconds
        self._run_timers(seconds)
        self._production.record(rate, seconds / 3600)
        self._power.record(power, seconds / 3600)
        return Output(rate, power)

    def _run_timers(self, seconds: float) -> None:
        self._since_cold_start_s += seconds
        if self._demand > 0:
            self._starting_s = max(0.0, self._starting_s - seconds)
            self._on_s += seconds
            self._standby_s = self._cooling_s = 0.0
            return
        self._on_s = self._starting_s = 0.0
        if self._standby:
            self._standby_s += seconds
            self._totals["standby_total_h"] += seconds / 3600
        else:
            self._cooling_s += seconds

    def read(self) -> dict[str, float]:
        timers_s = {
            "on_h": self._on_s,
            "standby_h": self._standby_s,
            "off_h": self._cooling_s,
            "since_cold_start_h": self._since_cold_start_s,
        }
        return {
            "running": float(self._demand > 0),
            "standby": float(self._standby),
            "starting_s": self._starting_s,
            "production_kg_per_h": self._production.rate,
            "produced_kg": self._production.total,
            "power_mw": self._power.rate,
            "energy_mwh": self._power.total,
            "vent_kg_per_h": self.vent.rate,
            "vented_kg": self.vent.total,
            **{name: seconds / 3600 for name, seconds in timers_s.items() if seconds < math.inf},
            **self._totals,
            **self._stack.signals(),
        }
