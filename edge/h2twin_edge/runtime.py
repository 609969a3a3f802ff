"""An edge process: a controller on a clock, with set-points in and telemetry out."""

import logging
from collections.abc import Callable

from h2twin.v1.edge_pb2 import Setpoints
from h2twin.v1.runtime_pb2 import Status, Tick
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import Clock, SteppedClock, stamp, unstamp
from h2twin_edge.cycle import Controller
from h2twin_edge.lifetime import Stop
from h2twin_edge.outbox import BATCH, Outbox
from h2twin_edge.rig import Driver, Rig

_LONGEST_SLEEP_S = 0.1
_CYCLES_PER_TURN = 500
_log = logging.getLogger(__name__)


class Edge:
    def __init__(self, plant: str, rig: Rig, driver: Driver, broker: Address, clock: Clock) -> None:
        self._rig, self._clock = rig, clock
        self._controller = Controller(rig, driver)
        self._bus = bus = Bus(broker, topics.of_asset(plant, rig.name, "status"))
        self._outbox = Outbox(bus, plant, rig.readings)
        self._next_ns: int | None = None
        self._done_ns: int | None = None
        for asset in rig.setpoints:
            bus.subscribe(topics.of_asset(plant, asset, "setpoint"), Setpoints, self._on_setpoints)
        if isinstance(clock, SteppedClock):
            ticks = topics.of_plant(plant, "clock")
            bus.subscribe(ticks, Tick, lambda _, tick: clock.advance_to(unstamp(tick.time)))

    def run(self, stop: Stop, ready: Callable[[], None]) -> None:
        """Control until asked to stop, with or without a broker. Ends in the safe state."""
        with self._bus as bus:
            try:
                bus.poll_until(lambda: bus.online or stop.requested, 3.0)
                # Retained set-points come just after the subscription.
                if self._rig.setpoints and not self._clock.waits:
                    bus.poll_until(lambda: self._controller.setpoints.issued_ns is not None, 0.5)
                ready()
                while not stop.requested:
                    self._run_due_cycles()
                    self._outbox.send()
                    bus.report(self._status())
                    bus.poll(self._sleep_s())
            finally:
                self._controller.shut_down()
            bus.poll_until(self._drained, 1.0)
            bus.report(self._status())

    def _on_setpoints(self, topic: str, message: Setpoints) -> None:
        self._controller.setpoints.accept(topics.source(topic).asset, message)

    def _run_due_cycles(self) -> None:
        """Cycles fall on multiples of the period: they never drift, and meet each step's edge."""
        period_ns, now_ns = self._rig.period_ns, self._clock.now()
        if now_ns is None:
            return
        latest_ns = now_ns - now_ns % period_ns
        if self._next_ns is None or (not self._clock.waits and self._next_ns < latest_ns):
            self._next_ns = latest_ns
        for _ in range(_CYCLES_PER_TURN):
            if self._next_ns > now_ns or self._held_back():
                break
            self._cycle(self._next_ns)
            self._next_ns += period_ns
        self._done_ns = min(now_ns, self._next_ns - 1) if self._clock.waits else latest_ns

    def _cycle(self, time_ns: int) -> None:
        controller = self._controller
        cause_before = controller.safe_state_cause
        readings = controller.cycle(time_ns)
        if time_ns % self._rig.sample_period_ns == 0 or not self._outbox.taken:
            for asset, values in readings.items():
                self._outbox.add(asset, time_ns, values)
        if controller.safe_state_cause and controller.safe_state_cause != cause_before:
            _log.warning("Safe state: %s.", controller.safe_state_cause)

    def _held_back(self) -> bool:
        """A clock that waits also waits for the historian; a real one waits for nothing."""
        return self._clock.waits and self._outbox.backlog >= 4 * BATCH

    def _sleep_s(self) -> float:
        if self._next_ns is None or self._held_back():
            return _LONGEST_SLEEP_S
        return min(_LONGEST_SLEEP_S, self._clock.wall_s_until(self._next_ns))

    def _drained(self) -> bool:
        self._outbox.send()
        return not self._outbox or not self._bus.online

    def _status(self) -> Status:
        outbox, done_ns = self._outbox, self._done_ns
        if (oldest_ns := outbox.oldest_ns) is not None:
            done_ns = oldest_ns - 1
        issued_ns = self._controller.setpoints.issued_ns
        return Status(
            done_time=None if done_ns is None else stamp(done_ns),
            setpoints_issue_time=None if issued_ns is None else stamp(issued_ns),
            safe_state_cause=self._controller.safe_state_cause,
            counts={
                "samples_sent": outbox.taken,
                "samples_waiting": len(outbox),
                "samples_dropped": outbox.dropped,
            },
        )
