"""Samples wait here until the historian has them."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice

from h2twin.v1.historian_pb2 import Ack, Event, Sample, Telemetry
from h2twin_edge import topics
from h2twin_edge.bus import Bus
from h2twin_edge.clock import stamp, unstamp

BATCH = 500
RESEND_AFTER_S = 2.0


@dataclass
class _Stream:
    waiting: deque[Sample] = field(default_factory=deque)
    sequence: int = 0
    sent_s: float = -math.inf
    """When the batch that is under way left."""


class Outbox:
    """In memory. Each asset has one batch under way at a time, so samples arrive in order.

    The broker's own acknowledgement counts for nothing: it does not say that anyone listened.
    Beyond `capacity` samples of one asset, the oldest is dropped and counted.
    """

    def __init__(
        self,
        bus: Bus,
        plant: str,
        assets: Iterable[str],
        capacity: int = 20_000,
        wall_s: Callable[[], float] = time.monotonic,
        channel: topics.AssetChannel = "telemetry",
    ) -> None:
        self.dropped = 0
        self._channel = channel
        self._bus, self._plant, self._capacity, self._wall_s = bus, plant, capacity, wall_s
        self._streams = {asset: _Stream() for asset in assets}
        for asset in self._streams:
            bus.subscribe(topics.of_asset(plant, asset, "ack"), Ack, self._on_ack)

    def __len__(self) -> int:
        return sum(len(stream.waiting) for stream in self._streams.values())

    @property
    def taken(self) -> int:
        return sum(stream.sequence for stream in self._streams.values())

    @property
    def backlog(self) -> int:
        """Of the asset that is furthest behind."""
        return max(len(stream.waiting) for stream in self._streams.values())

    @property
    def oldest_ns(self) -> int | None:
        heads = [stream.waiting[0] for stream in self._streams.values() if stream.waiting]
        return min((unstamp(sample.time) for sample in heads), default=None)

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
        stream.waiting.append(
            Sample(
                sequence=stream.sequence,
                time=stamp(time_ns),
                values=values,
                deviations=deviations,
                events=events,
            )
        )
        if len(stream.waiting) > self._capacity:
            stream.waiting.popleft()
            self.dropped += 1

    def send(self) -> None:
        """Send what is new, and again what has gone unanswered."""
        now_s = self._wall_s()
        for asset, stream in self._streams.items():
            if self._bus.online and stream.waiting and now_s - stream.sent_s >= RESEND_AFTER_S:
                batch = Telemetry(boot_id=self._bus.boot_id, samples=islice(stream.waiting, BATCH))
                self._bus.publish(topics.of_asset(self._plant, asset, self._channel), batch)
                stream.sent_s = now_s

    def _on_ack(self, topic: str, ack: Ack) -> None:
        if ack.boot_id != self._bus.boot_id:
            return
        stream, stored = self._streams[topics.source(topic).asset], set(ack.sequences)
        while stream.waiting and stream.waiting[0].sequence in stored:
            stream.waiting.popleft()
            stream.sent_s = -math.inf
