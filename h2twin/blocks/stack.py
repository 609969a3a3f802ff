"""The part of a simulated electrolyzer that turns power into hydrogen."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from h2twin.assets.electrolyzer import Electrolyzer

FULL_SWING_S = 10.0
"""The time in which the rectifier can go from no load to full load."""


class Output(NamedTuple):
    """Means over an interval."""

    production_kg_per_h: float
    power_mw: float


class SimulatedStack(Protocol):
    def command(self, commands: Mapping[str, float]) -> None:
        """Take those of the unit's commands that are its own, such as a pump's duty."""

    def advance(self, demand_kg_per_h: float, seconds: float, since_cold_start_h: float) -> Output:
        """Let time pass at a demand within the load range."""

    def rest(self, seconds: float, standby_mw: float) -> None:
        """Let time pass without current, with this power to keep it warm."""

    def signals(self) -> dict[str, float]:
        """Readings of its own, such as a voltage, to add to the unit's telemetry."""


class Rectifier:
    """It comes on at minimum load, ramps, and stops at once."""

    KEPT = ("_rate",)

    def __init__(self, unit: Electrolyzer, production_kg_per_h: float) -> None:
        self._unit, self._rate = unit, production_kg_per_h

    def follow(self, demand_kg_per_h: float, seconds: float) -> float:
        """The mean rate over this time."""
        before = max(self._rate, self._unit.min_load_kg_per_h)
        reach = self._unit.capacity_kg_per_h * seconds / FULL_SWING_S
        change = min(max(demand_kg_per_h - before, -reach), reach)
        self._rate = before + change
        return self._rate - change / 2 * abs(change) / reach

    def stop(self) -> None:
        self._rate = 0.0


class CurveStack:
    """Follows the plant file's curve."""

    KEPT = ("_rectifier",)

    def __init__(self, unit: Electrolyzer, production_kg_per_h: float = 0.0) -> None:
        self._unit, self._rectifier = unit, Rectifier(unit, production_kg_per_h)

    def command(self, commands: Mapping[str, float]) -> None:
        pass

    def advance(self, demand_kg_per_h: float, seconds: float, since_cold_start_h: float) -> Output:
        mean = self._rectifier.follow(demand_kg_per_h, seconds)
        factor = self._unit.factor_now(since_cold_start_h)
        return Output(mean, self._unit.warm_now_mw(mean) * factor)

    def rest(self, seconds: float, standby_mw: float) -> None:
        self._rectifier.stop()

    def signals(self) -> dict[str, float]:
        return {}
