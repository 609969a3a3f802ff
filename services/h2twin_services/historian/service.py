"""Telemetry in, acknowledgements out, and the store in between."""

import math
from collections.abc import Callable
from functools import partial
from typing import get_args

from h2twin.errors import InputError
from h2twin.v1 import historian_pb2
from h2twin.v1.historian_pb2 import Ack, Sample, Telemetry
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import unstamp
from h2twin_edge.lifetime import Stop
from h2twin_services.historian.store import DEVIATION, Channel, Event, Record, Store

LONGEST_BOOT_ID = 64


class Historian:
    """Serves every plant on the bus. It needs no clock: a sample carries its own time."""

    def __init__(self, broker: Address, store: Store) -> None:
        self._store = store
        self._bus = Bus(broker, topics.of_service("historian"))
        for channel in get_args(Channel):
            handle = partial(self._on_telemetry, channel)
            self._bus.subscribe(topics.of_every_asset(channel), Telemetry, handle)
        self._bus.subscribe(topics.of_every_asset("event"), historian_pb2.Event, self._on_event)
        self._records: list[Record] = []
        self._events: list[tuple[str, Event]] = []
        self._acks: list[tuple[str, Ack]] = []
        self._counts = {"samples_stored": 0, "samples_repeated": 0}

    def run(self, stop: Stop, ready: Callable[[], None]) -> None:
        with self._bus as bus:
            bus.poll_until(lambda: bus.online or stop.requested, math.inf)
            if bus.online:
                ready()
            while not stop.requested:
                bus.report(Status(counts=self._counts))
                bus.poll(0.1)
                self._commit()

    def _on_telemetry(self, channel: Channel, topic: str, telemetry: Telemetry) -> None:
        boot_id = telemetry.boot_id
        if not 0 < len(boot_id) <= LONGEST_BOOT_ID:
            raise InputError(f"a boot id has 1 to {LONGEST_BOOT_ID} characters.")
        source = topics.source(topic)
        records = [record_of(source, channel, boot_id, sample) for sample in telemetry.samples]
        self._records += records
        ack = Ack(boot_id=boot_id, sequences=[record.sequence for record in records])
        self._acks.append((topic.removesuffix(channel) + "ack", ack))

    def _on_event(self, topic: str, event: historian_pb2.Event) -> None:
        """One without a sequence number also travels with a sample, and is stored with that."""
        if not event.HasField("time") or len(event.boot_id) > LONGEST_BOOT_ID:
            raise InputError("an event needs a time, and at most a short boot id.")
        if event.sequence and event.boot_id:
            source = topics.source(topic)
            self._events.append((source.plant, event_of(source.asset, event)))
            ack = Ack(boot_id=event.boot_id, event_sequences=[event.sequence])
            self._acks.append((topic.removesuffix("event") + "ack", ack))

    def _commit(self) -> None:
        """One transaction for all that has arrived; only then is any of it acknowledged."""
        if self._records:
            new = self._store.add(self._records)
            self._counts["samples_stored"] += new
            self._counts["samples_repeated"] += len(self._records) - new
        if self._events:
            self._store.add_events(self._events)
        for topic, ack in self._acks:
            self._bus.publish(topic, ack)
        self._records, self._events, self._acks = [], [], []


def record_of(source: topics.Source, channel: Channel, boot_id: str, sample: Sample) -> Record:
    time_ns = unstamp(sample.time)
    if not (0 < sample.sequence < 2**63 and sample.HasField("time") and abs(time_ns) < 2**63):
        raise InputError("a sample needs a time, and a sequence number from 1.")
    values = {name: value for name, value in sample.values.items() if math.isfinite(value)}
    values |= {name + DEVIATION: sd for name, sd in sample.deviations.items() if math.isfinite(sd)}
    events = tuple(event_of(source.asset, event) for event in sample.events)
    return Record(*source, boot_id, sample.sequence, time_ns, values, channel, events)


def event_of(asset: str, event: historian_pb2.Event) -> Event:
    if abs(time_ns := unstamp(event.time)) >= 2**63:
        raise InputError("an event's time is out of range.")
    return Event(asset, time_ns, event.kind, event.signal, event.message, event.sender)
