"""What the historian needs of a database."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

Channel = Literal["telemetry", "estimate"]
DEVIATION = ".deviation"
"""Behind the name of an estimated value: its standard deviation."""


class Event(NamedTuple):
    asset: str
    time_ns: int
    kind: str
    signal: str
    message: str
    sender: str = ""


class Record(NamedTuple):
    """A sample. Plant, asset, boot id and sequence identify it."""

    plant: str
    asset: str
    boot_id: str
    sequence: int
    time_ns: int
    values: Mapping[str, float]
    channel: Channel = "telemetry"
    events: tuple[Event, ...] = ()


class Store(Protocol):
    def add(self, records: Sequence[Record]) -> int:
        """Store all durably or raise. Returns how many were new; the others change nothing."""

    def add_events(self, events: Sequence[tuple[str, Event]]) -> None:
        """Each with its plant. Like `add`, for those that came without a sample."""

    def count(self, plant: str, channel: Channel = "telemetry") -> int: ...

    def between(
        self, plant: str, asset: str, start_ns: int, end_ns: int, channel: Channel = "telemetry"
    ) -> Iterator[Record]:
        """In order of time; the end is exclusive."""

    def latest(
        self, plant: str, asset: str, time_ns: int, channel: Channel = "telemetry"
    ) -> Record | None:
        """The last sample taken at or before that instant."""

    def events(self, plant: str, start_ns: int, end_ns: int) -> list[Event]:
        """In order of time. Records come back without theirs."""

    def close(self) -> None: ...
