"""The status of each rig and service, as samples on the real clock."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from h2twin.errors import InputError
from h2twin.v1.runtime_pb2 import PRESENCE_ONLINE, Status
from h2twin_edge.clock import SECOND, unstamp
from h2twin_edge.topics import Source
from h2twin_services.historian.store import Record

EVERY_NS = 15 * SECOND
"""Also of a party that says nothing new, so that an alert can tell calm from no data."""
_SOONEST_NS = SECOND // 10
_MOST_PARTIES, _MOST_COUNTS = 10_000, 100
_URGENT = ("online", "mode", "trips", "safe_state", "store_down", "model_version")
_MODELLING = ("@planner", "@estimator")


@dataclass
class _Party:
    status: Status
    """The last from when it ran: a last will holds nothing else."""
    is_online: bool
    sampled_ns: int
    """When it last took a sample."""
    noted_ns: int = 0
    noted: tuple[float | None, ...] = ()


class Statuses:
    def __init__(self, boot_id: str) -> None:
        self._boot_id, self._sequences = boot_id, count(1)
        self._parties: dict[Source, _Party] = {}
        self._changed: set[Source] = set()
        self._plant_times_ns: dict[str, int] = {}
        self._swept_ns = 0

    def hear(self, source: Source, status: Status, now_ns: int) -> None:
        if len(status.counts) > _MOST_COUNTS or not status.presence:
            raise InputError(f"a status needs a presence, and at most {_MOST_COUNTS} counts.")
        if (party := self._parties.get(source)) is None:
            if len(self._parties) >= _MOST_PARTIES:
                raise InputError(f"more than {_MOST_PARTIES:,} parties report a status.")
            party = self._parties[source] = _Party(status, False, now_ns)
        party.is_online = status.presence == PRESENCE_ONLINE
        if status.counts:
            if status.counts.get("samples_sent", 0) not in (0, _sent(party.status)):
                party.sampled_ns = now_ns
            party.status = status
        self._changed.add(source)

    def tick(self, plant: str, time_ns: int) -> None:
        """Where a plant's clock is simulated, lag is measured on that."""
        if plant in self._plant_times_ns or len(self._plant_times_ns) < _MOST_PARTIES:
            self._plant_times_ns[plant] = time_ns

    def due(self, now_ns: int, *, everyone: bool = False) -> Iterator[Record]:
        """A change of state is due at once, and all else now and then."""
        sources, self._changed = self._changed, set()
        if everyone or abs(now_ns - self._swept_ns) >= SECOND:
            sources, self._swept_ns = set(self._parties), now_ns
        for source in sources:
            party = self._parties[source]
            age_ns = abs(now_ns - party.noted_ns)
            if age_ns < _SOONEST_NS and not everyone:
                self._changed.add(source)
                continue
            plant_ns = self._plant_times_ns.get(source.plant, now_ns)
            values = _values(source, party, now_ns, plant_ns)
            state = tuple(map(values.get, _URGENT))
            if everyone or state != party.noted or age_ns >= EVERY_NS:
                party.noted_ns, party.noted = now_ns, state
                yield Record(
                    *source, self._boot_id, next(self._sequences), now_ns, values, "status"
                )


def _sent(status: Status) -> int:
    return status.counts.get("samples_sent", 0)


def _values(source: Source, party: _Party, now_ns: int, plant_ns: int) -> dict[str, float]:
    status = party.status
    values = {name: float(number) for name, number in status.counts.items()}
    values["online"] = float(party.is_online)
    if status.HasField("done_time"):
        values["lag_s"] = max(0, plant_ns - unstamp(status.done_time)) / SECOND
    if source.asset in _MODELLING:
        values["model_version"] = status.model_version
    if status.mode:
        values |= {
            "mode": status.mode,
            "trips": len(status.trips),
            "safe_state": status.HasField("safe_state_cause"),
            "shadow": status.shadow,
            "silent_s": (now_ns - party.sampled_ns) / SECOND,
        }
    if status.timing.cycles:
        for name in ("median_latency_s", "p99_latency_s", "worst_latency_s", "cycles", "overruns"):
            values[name] = getattr(status.timing, name)
    return values
