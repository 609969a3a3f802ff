"""The part of a simulated electrolyzer that turns power into hydrogen."""

from typing import NamedTuple, Protocol

from h2twin.plant.electrolyzer import Electrolyzer
from h2twin.plant.operation import energy_factor, warm_power_mw

FULL_SWING_S = 10.0
"""The time in which the rectifier can go from no load to full load."""


class Output(NamedTuple):
    """Means over an interval."""

    production_kg_per_h: float
    power_mw: float


class Stack(Protocol):
    def advance(self, demand_kg_per_h: float, seconds: float, since_cold_start_h: float) -> Output:
        """Let time pass at a demand within the load range, or at zero for a stack at rest."""

    def signals(self) -> dict[str, float]:
        """Readings of its own, such as a voltage, to add to the unit's telemetry."""


class CurveStack:
    """Follows the plant file's curve. It comes on at minimum load, ramps, and stops at once."""

    def __init__(self, unit: Electrolyzer, production_kg_per_h: float = 0.0) -> None:
        self._unit, self._rate = unit, production_kg_per_h

    def advance(self, demand_kg_per_h: float, seconds: float, since_cold_start_h: float) -> Output:
        unit = self._unit
        if demand_kg_per_h <= 0:
            self._rate = 0.0
            return Output(0.0, 0.0)
        before = max(self._rate, unit.min_load_kg_per_h)
        reach = unit.capacity_kg_per_h * seconds / FULL_SWING_S
        change = min(max(demand_kg_per_h - before, -reach), reach)
        self._rate = before + change
        mean = self._rate - change / 2 * abs(change) / reach
        factor = float(energy_factor(unit, since_cold_start_h))
        return Output(mean, float(warm_power_mw(unit, mean)) * factor)

    def signals(self) -> dict[str, float]:
        return {}
