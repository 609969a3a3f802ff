"""Samples, events, plans and statuses in; acknowledgements out."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial
from urllib.parse import unquote

from h2twin.errors import H2TwinError, InputError
from h2twin.v1 import historian_pb2
from h2twin.v1.edge_pb2 import Schedule
from h2twin.v1.historian_pb2 import Ack, Sample, Telemetry
from h2twin.v1.runtime_pb2 import Status, Tick
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import unstamp
from h2twin_edge.lifetime import Stop
from h2twin_edge.rigs.site.signals import SITE
from h2twin_services.historian.plans import steps_of
from h2twin_services.historian.scribe import Scribe
from h2twin_services.historian.statuses import Statuses
from h2twin_services.historian.store import (
    DEVIATION,
    EARLIEST_NS,
    LATEST_NS,
    Channel,
    Event,
    Record,
    Store,
    StoreDown,
)

LONGEST_BOOT_ID = 64
_LONGEST_TEXT = 4000
_MOST_EVENTS = 16
_REPORT_EVERY_S = 0.5
_log = logging.getLogger(__name__)


class Historian:
    """Serves every plant on the bus. A sample carries its own time; only a status gets ours.

    `book` keeps accounts in the store, and says whether it has more to do.
    """

    def __init__(
        self,
        broker: Address,
        store: Store,
        retention_ns: int | None = None,
        book: Callable[[Store], bool] | None = None,
    ) -> None:
        self._store, self._retention_ns = store, retention_ns
        self._bus = bus = Bus(broker, topics.of_service("historian"))
        self._scribe = Scribe(store, bus.publish, retention_ns, book)
        self._statuses = Statuses(bus.boot_id)
        for channel in ("telemetry", "estimate"):
            handle = partial(self._on_telemetry, channel)
            bus.subscribe(topics.of_every_asset(channel), Telemetry, handle)
        bus.subscribe(topics.of_every_asset("event"), historian_pb2.Event, self._on_event)
        bus.subscribe(topics.of_every_asset("status"), Status, self._on_status)
        bus.subscribe(f"{topics.ROOT}/+/schedule", Schedule, self._on_schedule)
        bus.subscribe(f"{topics.ROOT}/+/clock", Tick, self._on_tick)

    def run(self, stop: Stop, ready: Callable[[], None]) -> None:
        self._try_store()
        self._bus.report(Status(counts=self._scribe.counts))  # so that its first status is whole
        with self._bus as bus, self._scribe as scribe:
            bus.poll_until(lambda: bus.online or stop.requested, math.inf)
            if bus.online:
                ready()
            reported_s = -math.inf
            while not stop.requested:
                if not scribe.is_writing:
                    raise H2TwinError("The historian's writer has failed. See above.")
                if time.monotonic() - reported_s >= _REPORT_EVERY_S:
                    bus.report(Status(counts=scribe.counts))
                    reported_s = time.monotonic()
                bus.poll(0.1)
                scribe.take_statuses(list(self._statuses.due(time.time_ns())))
                scribe.wake()
            bus.poll()
            scribe.take_statuses(list(self._statuses.due(time.time_ns(), everyone=True)))

    def _try_store(self) -> None:
        """A wrong setting ends the start. A database that is not up yet does not."""
        try:
            self._store.add([])
            if self._retention_ns:
                self._store.retain(self._retention_ns)
        except StoreDown as error:
            _log.warning("%s Trying again.", error)

    def _on_telemetry(self, channel: Channel, topic: str, telemetry: Telemetry) -> None:
        """A faulty sample is counted, and the others of its message are stored."""
        boot_id = telemetry.boot_id
        if not 0 < len(boot_id) <= LONGEST_BOOT_ID:
            raise InputError(f"a boot id has 1 to {LONGEST_BOOT_ID} characters.")
        if self._scribe.is_full:
            return
        source, records, fault = topics.source(topic), [], None
        for sample in telemetry.samples:
            try:
                records.append(record_of(source, channel, boot_id, sample))
            except InputError as error:
                fault = error
        if records:
            ack = Ack(boot_id=boot_id, sequences=[record.sequence for record in records])
            self._scribe.take(topic.removesuffix(channel) + "ack", ack, records)
        if fault:
            raise fault

    def _on_event(self, topic: str, event: historian_pb2.Event) -> None:
        """One without a sequence number also travels with a sample, and is stored with that."""
        if not event.HasField("time") or len(event.boot_id) > LONGEST_BOOT_ID:
            raise InputError("an event needs a time, and at most a short boot id.")
        if event.sequence and event.boot_id and not self._scribe.is_full:
            plant, asset = topics.source(topic)
            ack = Ack(boot_id=event.boot_id, event_sequences=[event.sequence])
            events = [(plant, event_of(asset, event))]
            self._scribe.take(topic.removesuffix("event") + "ack", ack, events=events)

    def _on_status(self, topic: str, status: Status) -> None:
        self._statuses.hear(topics.source(topic), status, time.time_ns())

    def _on_schedule(self, topic: str, schedule: Schedule) -> None:
        events = [event_of(SITE, event) for event in schedule.events[:_MOST_EVENTS]]
        self._scribe.take_plan(_plant_of(topic), steps_of(schedule), events)

    def _on_tick(self, topic: str, tick: Tick) -> None:
        self._statuses.tick(_plant_of(topic), unstamp(tick.time))


def _plant_of(topic: str) -> str:
    return unquote(topic.split("/")[-2])


def record_of(source: topics.Source, channel: Channel, boot_id: str, sample: Sample) -> Record:
    if not (0 < sample.sequence < 2**63 and sample.HasField("time")):
        raise InputError("a sample needs a time, and a sequence number from 1.")
    values = dict(sample.values.items())
    values |= {name + DEVIATION: deviation for name, deviation in sample.deviations.items()}
    events = tuple(event_of(source.asset, event) for event in sample.events)
    return Record(*source, boot_id, sample.sequence, unstamp(sample.time), values, channel, events)


def event_of(asset: str, event: historian_pb2.Event) -> Event:
    if not EARLIEST_NS <= (time_ns := unstamp(event.time)) <= LATEST_NS:
        raise InputError("an event's time is out of range.")
    texts = (event.kind, event.signal, event.message, event.sender)
    return Event(asset, time_ns, *(text[:_LONGEST_TEXT] for text in texts))
