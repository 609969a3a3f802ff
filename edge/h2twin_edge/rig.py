"""What the edge runtime needs to know of any rig: its signals, its law and its driver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from h2twin.errors import H2TwinError
from h2twin.plant import PlantState
from h2twin_edge.setpoints import Setpoint

Signals = Mapping[str, Mapping[str, float]]
"""Values by asset and signal name. What is unknown is left out, and is never zero or NaN."""

TRUE = "true_"
"""Before a name: what a simulated rig knows of itself and no sensor would show."""

WATCHDOG = "watchdog"
"""Among the commands, under the rig's own name: 0 and 1 in turn, changing with each cycle."""


class DeviceLost(H2TwinError):
    """A read or a write did not reach the equipment. The next one tries again."""


class Driver(Protocol):
    """The only part of the edge that touches equipment, real or simulated."""

    def read(self, time_ns: int) -> Signals: ...

    def write(self, commands: Signals) -> None:
        """They hold until the next write."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Inputs:
    """Everything that a law sees in one cycle."""

    time_ns: int
    period_ns: int
    readings: Signals
    setpoints: Mapping[str, Setpoint]


Law = Callable[[Inputs, Any], tuple[Signals, Any]]
"""A pure function from inputs and memory to commands and the next memory. The memory is None in
the first cycle, and again after the safe state."""


@dataclass(frozen=True)
class Rig:
    """Assets that one edge process controls together."""

    name: str
    period_ns: int
    sample_period_ns: int
    """A multiple of the period."""
    readings: Mapping[str, tuple[str, ...]]
    """Every asset, with the signals without which the law cannot run."""
    setpoints: Mapping[str, tuple[str, ...]]
    """The assets that need a set-point, with the values that it must have."""
    law: Law
    safe_state: Signals
    """The commands while a reading or a set-point is missing, and at shutdown."""
    simulate: Callable[[PlantState, int], Driver]
    """Its simulated equipment, from a starting state and a seed."""
