"""What the historian needs of a database."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol


class Record(NamedTuple):
    """A sample. Plant, asset, boot id and sequence identify it."""

    plant: str
    asset: str
    boot_id: str
    sequence: int
    time_ns: int
    values: Mapping[str, float]


class Store(Protocol):
    def add(self, records: Sequence[Record]) -> int:
        """Store all durably or raise. Returns how many were new; the others change nothing."""

    def count(self, plant: str) -> int: ...

    def between(self, plant: str, asset: str, start_ns: int, end_ns: int) -> Iterator[Record]:
        """In order of time; the end is exclusive."""

    def latest(self, plant: str, asset: str, time_ns: int) -> Record | None:
        """The last sample taken at or before that instant."""

    def close(self) -> None: ...
