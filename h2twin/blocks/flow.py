"""What an asset asks of its buses in one control cycle, so as to follow its set-point.

The site's law then fits these requests together; see `h2twin_edge.rigs.site.balance`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from h2twin.blocks.quota import Quota, Setpoint, clip, renewed


class View(NamedTuple):
    """One asset's part of a cycle's inputs."""

    time_ns: int
    period_h: float
    left_h: float
    """Until its set-point expires; at least one period."""
    read: Mapping[str, float]
    setpoint: Setpoint
    memory: Any = None
    """That of its flow in the cycle before."""
    is_halted: bool = False
    """The law has stopped it for the rest of the step."""

    @property
    def planned(self) -> Mapping[str, float]:
        return self.setpoint.values


class Role(IntEnum):
    """Where a bus does not balance, its assets give way in this order."""

    BUFFER = 0
    """A tank or the grid: it takes up any difference within its range, without a command."""
    SOURCE = 1
    BATTERY = 2
    CONVERTER = 3
    SALE = 4
    PRODUCER = 5
    DAILY_CONTRACT = 6
    CONTRACT = 7


@dataclass
class Flow:
    """A rate that the law may move between `low` and `high`."""

    role: Role
    rate: float
    low: float
    high: float
    ports: Mapping[str, float]
    """What each unit of the rate gives to each bus; negative where it takes."""
    memory: Any = None
    """Handed back in the next cycle. It must not be changed in place."""
    stops_beyond: float = math.inf
    """It is stopped if at `low` it still unbalances a bus by this share of its own flow there."""

    def into(self, bus: str, rate: float) -> float:
        return self.ports[bus] * rate

    def rate_for(self, bus: str, flow: float) -> float:
        """The reverse of `into`."""
        return flow / self.ports[bus]

    def lag(self, bus: str) -> float:
        """By how much more it still gives to the bus than it is asked to."""
        return 0.0

    def settle(self) -> bool:
        """After the buses are balanced: leave a rate that cannot be run. Returns whether it did."""
        return False

    @property
    def vented(self) -> float | None:
        """For a producer at work: the rate that it loses for want of room."""
        return None


def metered_flow(
    view: View,
    role: Role,
    port: tuple[str, float],
    names: tuple[str, str],
    most: float,
    owes: float,
) -> Flow:
    """A flow that passes its step's amount, and can only be cut. `names` are those of its set-point
    and its meter. What it misses is made up later, up to an hour at the rate `owes`."""
    planned, meter = view.planned[names[0]], view.read[names[1]]
    allowed = (0.0, most) if owes else (planned, planned)
    before: Quota | None = view.memory
    quota = renewed(before, view.setpoint, view.time_ns, meter, planned, allowed, owes)
    rate = clip(quota.left(meter) / view.left_h, 0.0, most)
    return Flow(role, rate, 0.0, rate, dict([port]), quota)
