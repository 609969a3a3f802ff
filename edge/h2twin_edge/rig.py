"""What the edge runtime needs to know of any rig: its signals, its law and its driver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from h2twin.blocks.quota import Setpoint
from h2twin.blocks.simulated import TRUE as TRUE
from h2twin.errors import H2TwinError
from h2twin.plant import PlantState
from h2twin.schema.safety import Safety

Signals = Mapping[str, Mapping[str, float]]
"""Values by asset and signal name. What is unknown is left out, and is never zero or NaN."""

Place = tuple[str, str]
"""An asset and one of its signals."""

RESIDUAL, FAULT = ".residual", ".fault"
"""Behind a sensor's name in a stored estimate: its reading less the prediction, in standard
deviations; and 0 while it is sound, 1 while it drifts, 2 while it is stuck."""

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
    applied: Signals = field(default_factory=dict)
    """The inputs that were in force in the last period, after every limit."""
    targets: Mapping[str, float] = field(default_factory=dict)
    """An operator's set-points, in place of the law's own."""


Law = Callable[[Inputs, Any], tuple[Signals, Any]]
"""A pure function from inputs and memory to commands and the next memory. The memory is None in
the first cycle, and after any cycle in which the law was not in control."""


class Cooled(NamedTuple):
    """One of a rig's assets, whose cooling takes a law from the bus."""

    asset: str
    model: str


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
    law: Law | None
    """Its own, which one from the bus overrules in the inputs that it moves. None: it waits for
    such a one in its safe state."""
    safe_state: Signals
    """The commands while a reading or a set-point is missing, and at shutdown."""
    simulate: Callable[[PlantState, int], Driver]
    """Its simulated equipment, from a starting state and a seed."""
    safety: Safety = field(default_factory=Safety)
    ranges: Mapping[Place, tuple[float, float]] = field(default_factory=dict)
    """What the equipment takes at each input."""
    shadow: bool = False
    """Nothing at all is written."""
    model: str | None = None
    """A rig with a twin takes a law from the bus."""
    sensors: tuple[str, ...] = ()
    """What such a law may read."""
    held: Mapping[str, float] = field(default_factory=dict)
    """The inputs, where such a law does not move them."""
    cooled: Cooled | None = None
    """For a rig without a twin of its own."""
    units: tuple[str, ...] = ()
    """The assets that an interlock may stop alone."""

    @property
    def law_asset(self) -> str:
        """The name under which a law comes, and whose signals it reads and moves."""
        return self.cooled.asset if self.cooled else self.name

    def place(self, name: str) -> Place:
        """Of a signal as the plant file and commands name it."""
        asset, _, signal = name.rpartition(".")
        return (self.name, name) if self.model or not asset else (asset, signal)
