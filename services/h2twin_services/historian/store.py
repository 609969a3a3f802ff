"""What the historian needs of a database."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol

from h2twin.errors import H2TwinError

Channel = Literal["telemetry", "estimate", "status", "account"]
EARLIEST_NS, LATEST_NS = -(2**63) + 2, 2**63 - 2
"""The times that every store can hold."""
DEVIATION = ".deviation"
"""Behind the name of an estimated value: its standard deviation."""
BY_CAUSE = "cost."
"""In the accounts, before the name of a cause."""


class StoreDown(H2TwinError):
    """The database does not answer, or cannot work for now. Trying again may help."""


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


class Added(NamedTuple):
    """What became of some records. The rest were there already."""

    new: int = 0
    set_aside: int = 0
    """The database will never take them as samples, so they are kept as text under `refused`."""
    expired: int = 0
    """Older than the database keeps."""


class Step(NamedTuple):
    """One step of a plan."""

    start_ns: int
    end_ns: int
    issue_ns: int
    plan_id: str
    status: str
    price_per_mwh: float | None
    """None where none was published."""
    currency: str
    synthetic_prices: bool
    values: Mapping[str, float]
    """By `<asset>.<quantity>`."""
    notes: str = ""
    """One to a line."""
    forecast_per_mwh: float | None = None
    deviation_fee_per_mwh: float = 0.0
    origin: Mapping[str, Any] | None = None
    """The fields of `PlanOrigin`."""


class Holding(NamedTuple):
    """What there is of one asset in one channel."""

    plant: str
    asset: str
    channel: Channel
    first_ns: int
    last_ns: int
    signals: tuple[str, ...]


class Summary(NamedTuple):
    """One signal over one interval."""

    start_ns: int
    mean: float
    low: float
    high: float


class Store(Protocol):
    """Every end of a range is exclusive, and every result is in order of time, then of arrival.

    A write is durable when it returns. One that raised may be done in part, and can be repeated.
    """

    def add(self, records: Sequence[Record]) -> Added:
        """A value that is not finite is left out. A repeat changes nothing."""

    def add_events(self, events: Sequence[tuple[str, Event]]) -> None:
        """Each with its plant: those that came without a sample."""

    def add_plan(self, plant: str, steps: Sequence[Step]) -> None:
        """From its first step on, it replaces all older plans. It never replaces a newer one."""

    def retain(self, span_ns: int) -> None:
        """Let go of what is older than this, by the real clock. Call it again now and then."""

    def holdings(self) -> list[Holding]:
        """Sorted."""

    def count(self, plant: str, channel: Channel = "telemetry") -> int: ...

    def between(
        self, plant: str, asset: str, start_ns: int, end_ns: int, channel: Channel = "telemetry"
    ) -> Iterator[Record]:
        """Records come back without their events."""

    def latest(
        self, plant: str, asset: str, time_ns: int, channel: Channel = "telemetry"
    ) -> Record | None:
        """The last sample taken at or before that instant."""

    def summaries(
        self, of: Holding, start_ns: int, end_ns: int, width_ns: int
    ) -> dict[str, list[Summary]]:
        """By signal, over intervals that are counted from 1970. Empty ones are left out."""

    def events(self, plant: str, start_ns: int, end_ns: int, most: int = 0) -> list[Event]:
        """With `most`, only so many of the newest."""

    def plan(self, plant: str, start_ns: int, end_ns: int) -> list[Step]:
        """The steps that overlap the range, each from the newest plan that had it."""

    def close(self) -> None: ...


def finite(values: Mapping[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if math.isfinite(value)}


def in_range(time_ns: int) -> int:
    """For the bound of a query."""
    return min(max(time_ns, EARLIEST_NS), LATEST_NS)
