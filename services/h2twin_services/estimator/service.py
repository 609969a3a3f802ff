"""Telemetry in, estimates and events out."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from h2twin.errors import InputError
from h2twin.estimation.estimator import Estimate
from h2twin.plant import Plant
from h2twin.v1 import estimator_pb2, estimator_pb2_grpc
from h2twin.v1.historian_pb2 import Event, Telemetry
from h2twin.v1.learning_pb2 import Model
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import SECOND, stamp, unstamp
from h2twin_edge.lifetime import Stop
from h2twin_edge.outbox import Outbox
from h2twin_edge.rig import FAULT, RESIDUAL
from h2twin_services.estimator import memory
from h2twin_services.estimator.board import NAME, Board
from h2twin_services.estimator.subjects import subjects_of
from h2twin_services.runtime import rpc

SAVE_EVERY_S = 2.0
_FAULTS = ("sound", "drifting", "stuck")
_LAST_NS = 2**62
"""With room to spare in the 64 bits in which times are stored."""
_log = logging.getLogger(__name__)


class EstimatorService:
    """Serves one plant. It needs no clock: a sample carries its own time."""

    def __init__(self, plant: Plant, broker: Address, state_file: Path) -> None:
        self._plant, self._state_file = plant.name, state_file
        self.subjects = subjects_of(plant)
        if not self.subjects:
            raise InputError(f"{plant.name} has no rig, tank or stack to estimate.")
        self.resumed = memory.resume(state_file, plant.name, self.subjects)
        self._board = Board(self.subjects)
        self._bus = Bus(broker, topics.of_plant_service(plant.name, "estimator"))
        self._outbox = Outbox(self._bus, plant.name, self.subjects, channel="estimate")
        self._unsaved, self._saved_s = False, -math.inf
        self._model_version = 0
        self._bus.subscribe(topics.of_plant(plant.name, "model"), Model, self._on_model)
        for asset, subject in self.subjects.items():
            topic = topics.of_asset(plant.name, asset, "telemetry")
            self._bus.subscribe(topic, Telemetry, partial(self._on_telemetry, asset))
            if subject.estimator.latest:
                self._board.post(self._message(asset, subject.estimator.latest))

    def run(self, listen: Address, stop: Stop, ready: Callable[[Address], None]) -> None:
        memory.save(self._state_file, self._plant, self.subjects)
        register = partial(estimator_pb2_grpc.add_EstimatorServiceServicer_to_server, self._board)
        serving = rpc.serving(
            listen.port,
            [NAME],
            register,
            host=listen.host,
            largest_request_bytes=rpc.SMALL_REQUEST_BYTES,
        )
        with serving as address, self._bus as bus:
            bus.poll_until(lambda: bus.online or stop.requested, math.inf)
            if bus.online:
                ready(address)
            while not stop.requested:
                self._outbox.send()
                bus.report(self._status())
                bus.poll(0.1)
                if time.monotonic() - self._saved_s >= SAVE_EVERY_S:
                    self._save()
            self._save()

    def _save(self) -> None:
        if self._unsaved:
            try:
                memory.save(self._state_file, self._plant, self.subjects)
            except InputError as error:  # estimates matter more than their backup
                _log.warning("%s", error)
            self._unsaved, self._saved_s = False, time.monotonic()

    def _on_model(self, _topic: str, model: Model) -> None:
        if unknown := sorted(model.assets.keys() - self.subjects.keys()):
            raise InputError(f"nothing named {unknown[0]!r} is estimated.")
        for asset, subject in self.subjects.items():
            subject.follow(dict(model.assets[asset].values) if asset in model.assets else {})
        self._model_version, self._unsaved = model.version, True

    def _on_telemetry(self, asset: str, _topic: str, telemetry: Telemetry) -> None:
        if not all(
            s.HasField("time") and abs(unstamp(s.time)) < _LAST_NS for s in telemetry.samples
        ):
            raise InputError("a sample needs a time within range.")
        for sample in telemetry.samples:
            time_ns, values = unstamp(sample.time), dict(sample.values)
            if estimate := self.subjects[asset].update(telemetry.boot_id, time_ns, values):
                message, self._unsaved = self._message(asset, estimate), True
                self._board.post(message)
                self._outbox.add(
                    asset,
                    unstamp(message.time),
                    {**estimate.values, **self._sensor_health(asset, estimate)},
                    estimate.deviations,
                    message.events,
                )
                for event in message.events:
                    _log.warning("%s: %s", asset, event.message)
                    self._bus.publish(topics.of_asset(self._plant, asset, "event"), event)

    def _sensor_health(self, asset: str, estimate: Estimate) -> dict[str, float]:
        faults = dict.fromkeys(estimate.innovations, "sound") | self.subjects[asset].faults
        health = {name + FAULT: float(_FAULTS.index(kind)) for name, kind in faults.items()}
        return health | {name + RESIDUAL: size for name, size in estimate.innovations.items()}

    def _message(self, asset: str, estimate: Estimate) -> estimator_pb2.Estimate:
        events = [
            Event(
                time=stamp(_nanoseconds(event.time_s)),
                kind=f"sensor_{event.kind}",
                signal=event.sensor,
                message=event.message,
            )
            for event in estimate.events
        ]
        return estimator_pb2.Estimate(
            asset=asset,
            time=stamp(_nanoseconds(estimate.time_s)),
            values=estimate.values,
            deviations=estimate.deviations,
            events=events,
            faulty_sensors=self.subjects[asset].faults,
        )

    def _status(self) -> Status:
        """Done up to just before the next sample that is due, once its estimates are stored."""
        counts = {"estimates_sent": self._outbox.taken, "samples_waiting": len(self._outbox)}
        due_ns = []
        for subject in self.subjects.values():
            for name, count in subject.estimator.counts.items():
                counts[name] = counts.get(name, 0) + count
            if subject.newest_ns is not None:
                due_ns.append(
                    subject.newest_ns - subject.newest_ns % subject.period_ns + subject.period_ns
                )
        if len(due_ns) < len(self.subjects):
            return Status(counts=counts, model_version=self._model_version)
        if (oldest_ns := self._outbox.oldest_ns) is not None:
            due_ns.append(oldest_ns)
        done = stamp(min(due_ns) - 1)
        return Status(done_time=done, counts=counts, model_version=self._model_version)


def _nanoseconds(time_s: float) -> int:
    """A float of Unix time holds microseconds, and no more."""
    return round(time_s * 1e6) * (SECOND // 10**6)
