"""Samples and events wait here until the historian has them."""

import math
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice

from h2twin.errors import InputError
from h2twin.v1.historian_pb2 import Ack, Event, Sample, Telemetry
from h2twin_edge import topics
from h2twin_edge.bus import Bus
from h2twin_edge.clock import stamp, unstamp
from h2twin_edge.store import EVENTS, Row, Store

BATCH = 500
RESEND_AFTER_S = 2.0
IN_MEMORY_BYTES = 8 * 2**20
"""For each asset, where there is no store on disk."""
MOST_UNSAVED = 5000
"""For each asset: the rows that wait for a disk that is slow or has failed."""
_ELBOW_ROOM_BYTES = 2**15


@dataclass
class _Stream:
    topic: str
    sequence: int = 0
    under_way: list[Row] = field(default_factory=list)
    sent_s: float = -math.inf


class Outbox:
    """Each stream has one batch under way at a time, so it arrives in order, earlier boots first.

    The broker's own acknowledgement counts for nothing: it does not say that anyone listened.
    `add` and `announce` never wait, and may be called by another thread than `send`.
    """

    def __init__(
        self,
        bus: Bus,
        plant: str,
        assets: Iterable[str],
        *,
        channel: topics.AssetChannel = "telemetry",
        rig: str | None = None,
        store: Store | None = None,
        capacity_bytes: int | None = None,
        wall_s: Callable[[], float] = time.monotonic,
    ) -> None:
        """`rig` is the name under which events go out."""
        self.failure: str | None = None
        """Why the store cannot take more. Until it can, the oldest rows give way."""
        self._bus, self._store, self._wall_s = bus, store or Store(), wall_s
        self._ids = count(self._store.last_id + 1)
        self._streams = {name: _Stream(topics.of_asset(plant, name, channel)) for name in assets}
        names = list(self._streams)
        self._capacity_bytes = capacity_bytes or IN_MEMORY_BYTES * len(names)
        self._most_unsaved = MOST_UNSAVED * len(names)
        if rig:
            self._streams[EVENTS] = _Stream(topics.of_asset(plant, rig, "event"))
        for name in dict.fromkeys([*names, rig] if rig else names):
            bus.subscribe(topics.of_asset(plant, name, "ack"), Ack, partial(self._on_ack, name))
        self._samples: deque[Row] = deque()
        self._events: deque[Row] = deque()
        """Apart, so that a flood of samples cannot push out a trip."""
        self._unsaved: list[Row] = []
        self._acks: deque[tuple[str, Ack]] = deque(maxlen=1000)
        self._spilt = self._dropped = 0

    def __len__(self) -> int:
        """The samples and events that wait."""
        saved = sum(self._store.rows[name] for name in self._streams)
        return saved + len(self._unsaved) + len(self._samples) + len(self._events)

    @property
    def taken(self) -> int:
        return sum(stream.sequence for name, stream in self._streams.items() if name != EVENTS)

    @property
    def dropped(self) -> int:
        return self._spilt + self._dropped

    @property
    def oldest_ns(self) -> int | None:
        """For the thread that sends."""
        heads = [row for name in self._streams for row in self._head(name, 1)]
        for intake in (self._samples, self._events):
            with suppress(IndexError):
                heads.append(intake[0])
        return min((row.time_ns for row in heads), default=None)

    def add(
        self,
        asset: str,
        time_ns: int,
        values: Mapping[str, float],
        deviations: Mapping[str, float] | None = None,
        events: Iterable[Event] = (),
    ) -> None:
        stream = self._streams[asset]
        stream.sequence += 1
        sample = Sample(
            sequence=stream.sequence,
            time=stamp(time_ns),
            values=values,
            deviations=deviations,
            events=events,
        )
        self._take(asset, time_ns, sample.SerializeToString())

    def announce(self, event: Event) -> None:
        stream = self._streams[EVENTS]
        stream.sequence += 1
        event.boot_id, event.sequence = self._bus.boot_id, stream.sequence
        self._take(EVENTS, unstamp(event.time), event.SerializeToString())

    def _take(self, name: str, time_ns: int, payload: bytes) -> None:
        sequence = self._streams[name].sequence
        intake = self._events if name == EVENTS else self._samples
        intake.append(Row(next(self._ids), name, self._bus.boot_id, sequence, time_ns, payload))
        if len(intake) > self._most_unsaved:
            with suppress(IndexError):
                intake.popleft()
                self._spilt += 1

    def send(self) -> None:
        """Save what is new; then send it, and again what has gone unanswered."""
        while self._acks:
            self._release(*self._acks.popleft())
        self._save()
        now_s = self._wall_s()
        for name, stream in self._streams.items() if self._bus.online else ():
            if now_s - stream.sent_s < RESEND_AFTER_S:
                continue
            if not (rows := self._head(name, 1 if name == EVENTS else BATCH)):
                continue
            boot_id = rows[0].boot_id
            stream.under_way = [row for row in rows if row.boot_id == boot_id]
            stream.sent_s = now_s
            if name == EVENTS:
                self._bus.publish(stream.topic, Event.FromString(rows[0].payload))
            else:
                samples = (Sample.FromString(row.payload) for row in stream.under_way)
                self._bus.publish(stream.topic, Telemetry(boot_id=boot_id, samples=samples))

    def _head(self, name: str, most: int) -> list[Row]:
        if self._store.rows[name]:
            return self._store.head(name, most)
        return list(islice((row for row in self._unsaved if row.stream == name), most))

    def _save(self) -> None:
        """If the disk takes nothing even in place of older rows, they wait in memory."""
        store, rows = self._store, self._unsaved
        for intake in (self._samples, self._events):
            with suppress(IndexError):
                for _ in range(len(intake)):
                    rows.append(intake.popleft())
        size = sum(row.size for row in rows)
        excess = store.bytes.total() + size - self._capacity_bytes
        while size > self._capacity_bytes or len(rows) > self._most_unsaved:
            oldest = next((i for i, row in enumerate(rows) if row.stream != EVENTS), 0)
            size -= rows.pop(oldest if 4 * oldest < self._most_unsaved else 0).size
            self._dropped += 1
        try:
            try:
                self._dropped += store.commit(rows, max(excess, 0))
                self.failure = None
            except sqlite3.Error as error:
                self.failure = str(error)
                self._dropped += store.commit(rows, max(excess, 2 * size + _ELBOW_ROOM_BYTES))
        except sqlite3.Error:
            return
        self._unsaved = []

    def _on_ack(self, name: str, _topic: str, ack: Ack) -> None:
        if not (ack.boot_id and (ack.sequences or ack.event_sequences)) or len(ack.boot_id) > 64:
            raise InputError("an acknowledgement needs a boot id and sequence numbers.")
        if len(ack.sequences) + len(ack.event_sequences) > 10 * BATCH:
            raise InputError("an acknowledgement is longer than any batch.")
        self._acks.append((name, ack))

    def _release(self, asset: str, ack: Ack) -> None:
        for name, sequences in ((asset, ack.sequences), (EVENTS, ack.event_sequences)):
            stream = self._streams.get(name)
            if not (stream and stream.under_way and stream.under_way[0].boot_id == ack.boot_id):
                continue
            stored, last_id, arrived = set(sequences), 0, 0
            for row in stream.under_way:
                if row.sequence not in stored:
                    break
                last_id, arrived = row.id, arrived + 1
            if arrived:
                before = self._store.rows[name] + len(self._unsaved)
                self._store.release(name, last_id)
                self._unsaved = [r for r in self._unsaved if r.stream != name or r.id > last_id]
                # A row that was dropped while it was under way has arrived after all.
                self._dropped -= arrived - (before - self._store.rows[name] - len(self._unsaved))
                stream.under_way, stream.sent_s = [], -math.inf
