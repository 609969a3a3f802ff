"""What stands between cycles: the mode, latched trips, and what operators have asked for."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

from h2twin_edge.rig import Signals

Mode = Literal["off", "manual", "automatic", "tripped"]
NEVER_NS = 2**63 - 1


class Trip(NamedTuple):
    time_ns: int
    cause: str


@dataclass(frozen=True)
class Orders:
    """Replaced whole with each change, so that another thread never sees half of one."""

    chosen: Literal["off", "manual", "automatic"]
    trips: dict[str, Trip] = field(default_factory=dict)
    manual: Signals = field(default_factory=dict)
    manual_until_ns: int = NEVER_NS
    targets: dict[str, float] = field(default_factory=dict)
    """Set-points in place of the law's own."""
    targets_until_ns: int = NEVER_NS

    @property
    def mode(self) -> Mode:
        return "tripped" if self.trips else self.chosen

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        trips = {name: Trip(*each) for name, each in saved["trips"].items()}
        return replace(cls(**saved), trips=trips)
