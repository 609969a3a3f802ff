"""What stands between cycles: the mode, latched trips, and what operators have asked for."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

from h2twin_edge.rig import Signals

Mode = Literal["off", "manual", "automatic", "tripped"]
NEVER_NS = 2**63 - 1


class Trip(NamedTuple):
    time_ns: int
    cause: str
    unit: str = ""
    """It stops this unit alone. Empty: the whole rig."""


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
        return "tripped" if self.rig_trips else self.chosen

    @property
    def rig_trips(self) -> list[str]:
        """The names of those that stop the whole rig."""
        return [name for name, trip in self.trips.items() if not trip.unit]

    @property
    def units_out(self) -> set[str]:
        return {trip.unit for trip in self.trips.values() if trip.unit}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        trips = {name: Trip(*each) for name, each in saved["trips"].items()}
        return replace(cls(**saved), trips=trips)
