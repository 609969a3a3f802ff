"""An asset in the simulated site, and its instruments."""

import random
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

Values = Mapping[str, float]
TRUE = "true_"
"""Before a name: what a simulated rig knows of itself and no sensor would show."""

FLOW_NOISE = 0.003
"""The standard deviation of one reading of a flow or a power, as a share of the true value."""


class Meter:
    """Reads a rate with noise, and totals its own readings as a real totaliser does."""

    KEPT = ("rate", "total")

    def __init__(self, noise: random.Random, rate: float = 0.0) -> None:
        self.rate = rate
        """The mean over the last interval, per hour."""
        self.total = 0.0
        self._noise = noise

    def record(self, true_rate: float, hours: float) -> None:
        self.rate = true_rate * self._noise.gauss(1.0, FLOW_NOISE) if true_rate else 0.0
        self.total += self.rate * hours


class Room(NamedTuple):
    """The flows that a store can take from its bus, and the one that it is told to take."""

    bus: str
    least: float
    wanted: float
    most: float


class Simulated:
    """In each step the site asks every asset what it would give and take, works out what the buses
    allow, and tells it the outcome. Rates are per hour."""

    KEPT: ClassVar[tuple[str, ...]] = ()
    """The attributes that change, and are saved across a restart."""
    IS_THROTTLED: ClassVar[bool] = True
    """Whether it does less when a bus cannot give what it takes."""

    def request(self, commands: Values, seconds: float) -> Values:
        """The flow into each bus at these commands; negative where it takes."""
        return {}

    def advance(self, commands: Values, share: float, seconds: float) -> None:
        """Let the time pass at this share of its request."""

    def read(self) -> dict[str, float]:
        return {}

    def command(self, site: Mapping[str, Values]) -> None:
        """New commands have been written, by asset."""

    def room(self, commands: Values, seconds: float) -> Room | None:
        """For a store or the grid, which then gets `absorb`."""
        return None

    def absorb(self, flow: float, seconds: float) -> None:
        """Take this flow from its bus."""

    def vent(self, shares: Values, seconds: float) -> None:
        """On each bus named, this share of all that was given found no taker."""

    def parts(self) -> dict[str, dict[str, float]]:
        """The readings of other assets that it simulates with itself."""
        return {}


class Metered(Simulated):
    """An asset that does at once what it is told, with a meter on each command."""

    KEPT: ClassVar[tuple[str, ...]] = ("meters",)

    def __init__(
        self, flows: Callable[[Values], Values], totals: Mapping[str, str], noise: random.Random
    ) -> None:
        """`totals` names the meter reading of each command."""
        self._flows, self._totals = flows, totals
        self.meters = {name: Meter(noise) for name in totals}

    def request(self, commands: Values, seconds: float) -> Values:
        return self._flows(commands)

    def advance(self, commands: Values, share: float, seconds: float) -> None:
        for name, meter in self.meters.items():
            meter.record(commands[name] * share, seconds / 3600)

    def read(self) -> dict[str, float]:
        read = {}
        for name, meter in self.meters.items():
            read[name], read[self._totals[name]] = meter.rate, meter.total
        return read
