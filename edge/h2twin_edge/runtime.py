"""An edge process: a controller on a clock, with orders in and telemetry out.

On the real clock the cycles have a thread to themselves. One more listens to the bus, and one
writes to the disk and sends; the cycles only ever hand them things, through bounded queues.
A clock that waits needs no threads: the three take turns, which makes a run repeatable.
"""

import logging
import math
import time
from collections.abc import Callable
from contextlib import ExitStack

from h2twin.errors import H2TwinError
from h2twin.v1 import runtime_pb2
from h2twin.v1.historian_pb2 import Event
from h2twin.v1.runtime_pb2 import Status, Timing
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.background import PATIENCE_S, repeating, undisturbed
from h2twin_edge.bus import Bus
from h2twin_edge.clock import Clock, stamp
from h2twin_edge.commands import CommandDesk
from h2twin_edge.cycle import Controller
from h2twin_edge.inbox import Inbox
from h2twin_edge.laws import LoadedLaw
from h2twin_edge.lifetime import Stop
from h2twin_edge.memory import Memory
from h2twin_edge.outbox import BATCH, Outbox
from h2twin_edge.pacing import Pacer
from h2twin_edge.rig import Driver, Rig
from h2twin_edge.store import Store

_TURN_S = 0.05
_CYCLES_PER_TURN, _SAMPLES_PER_TURN = 500, 1000
_REMIND_S = 600.0
_log = logging.getLogger(__name__)


class Edge:
    def __init__(
        self,
        plant: str,
        rig: Rig,
        driver: Driver,
        broker: Address,
        clock: Clock,
        *,
        store: Store | None = None,
        outbox_bytes: int | None = None,
        fingerprint: str = "",
        ready_law: LoadedLaw | None = None,
    ) -> None:
        """`fingerprint` identifies the plant file under which a simulation may be resumed."""
        self._rig, self._driver, self._clock = rig, driver, clock
        store = store or Store()
        self._bus = bus = Bus(broker, topics.of_asset(plant, rig.name, "status"))
        self._outbox = Outbox(
            bus, plant, rig.readings, rig=rig.name, store=store, capacity_bytes=outbox_bytes
        )
        self.controller = controller = Controller(rig, driver, self._announce, clock.now)
        self._desk = CommandDesk(controller, bus.boot_id)
        self._memory = Memory(store, plant, fingerprint, controller, self._desk)
        self._worked_ns = self._memory.resume(driver)
        if ready_law:
            self._memory.take_ready(ready_law)
        self._pacer = Pacer(clock, rig.period_ns, self._worked_ns)
        self._inbox = Inbox(bus, plant, clock, controller, self._desk, self._memory)
        self._done_ns: int | None = None
        self._waiting, self._saved_revision = len(self._outbox), 0
        self._reported_s = self._timed_s = -math.inf
        self._timing = Timing()
        filling = _SAMPLES_PER_TURN * rig.sample_period_ns // rig.period_ns // len(rig.readings)
        self._cycles_per_turn = max(1, min(_CYCLES_PER_TURN, filling))
        self._troubles: dict[str, tuple[int, float]] = {}

    def run(self, stop: Stop, ready: Callable[[], None]) -> None:
        """Control until asked to stop, with or without a broker. Ends in the safe state."""
        self._bus.report(self._status())  # so that even the first shows a stored trip
        with self._bus as bus, ExitStack() as beside:
            try:
                if not self._clock.waits:
                    beside.enter_context(undisturbed())
                    beside.enter_context(repeating(self._listen))
                    beside.enter_context(repeating(self._keep_going))
                self._await_orders(stop)
                ready()
                while not stop.requested:
                    if self._clock.waits:
                        self._take_turns()
                    else:
                        self.control(_TURN_S)
            finally:
                failure = self._shut_down()
            self._drain()
            beside.close()
            bus.report(self._status())
        if failure:
            raise H2TwinError(f"The safe state could not be written at shutdown: {failure}.")

    def _await_orders(self, stop: Stop) -> None:
        """An edge that has nothing to follow gives retained messages a moment to arrive, so that
        it does not stop equipment that is running. One that has, waits for nothing."""
        controller, rig, deadline_s = self.controller, self._rig, time.monotonic() + 1.5

        def has_orders() -> bool:
            has_plan = not rig.setpoints or controller.setpoints.issued_ns is not None
            has_law = bool(rig.law or controller.law)
            return (has_plan and has_law) or controller.orders.mode != "automatic"

        if self._clock.waits:
            self._bus.poll_until(lambda: self._bus.online or stop.requested, 3.0)
            return
        while not (has_orders() or stop.requested or time.monotonic() > deadline_s):
            self._inbox.carry_out_one(0.01)

    def _take_turns(self) -> None:
        while self._inbox.carry_out_one():
            pass
        self.control(0.0)
        self.keep()
        self._report()
        self._bus.poll(_TURN_S if self._held_back() else min(_TURN_S, self._pacer.wall_s_left()))

    def control(self, longest_wait_s: float) -> None:
        """The cycles that are due, then at most one order. It touches neither disk nor network."""
        controller, pacer, cycles = self.controller, self._pacer, 0
        most = (0 if self._held_back() else self._cycles_per_turn) if self._clock.waits else 1
        while cycles < most and (time_ns := pacer.due_ns()) is not None:
            began_s = time.perf_counter()
            telemetry = controller.cycle(time_ns)
            pacer.completed(time.perf_counter() - began_s)
            cycles += 1
            if time_ns % self._rig.sample_period_ns == 0 or self._worked_ns is None:
                for asset in self._rig.readings:
                    if values := telemetry.get(asset):
                        self._outbox.add(asset, time_ns, values)
            self._worked_ns = time_ns
        if cycles:
            self._memory.keep_changes()
            self._memory.keep_simulation(self._driver)
        now_ns = self._clock.now()
        if self._clock.waits and now_ns is not None and pacer.next_ns is not None:
            self._worked_ns = min(now_ns, pacer.next_ns - 1)
        self._inbox.carry_out_one(min(longest_wait_s, pacer.wall_s_left()))

    def _held_back(self) -> bool:
        """A clock that waits also waits for the historian; a real one waits for nothing."""
        return self._waiting >= 4 * BATCH * len(self._rig.readings)

    def _announce(self, event: Event) -> None:
        self._outbox.announce(event)
        _log.warning("%s", event.message)

    def _shut_down(self) -> str | None:
        failure = self.controller.shut_down()
        if not self._clock.waits:
            what = f"could not be written: {failure}" if failure else "is in force"
            what = "is not written in shadow mode" if self._rig.shadow else what
            self.controller.tell("shutdown", f"The edge has stopped. The safe state {what}.")
        self._memory.keep_changes()
        self._memory.keep_simulation(self._driver)
        return failure

    def _drain(self) -> None:
        """What the historian has not taken in a moment stays in the store."""
        deadline_s = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline_s:
            if self._clock.waits:
                self._bus.poll()
                self.keep()
            if not (len(self._outbox) and self._bus.online):
                break
            time.sleep(0.005)

    def keep(self) -> None:
        """Save and send."""
        outbox, worked_ns, revision = self._outbox, self._worked_ns, self._memory.revision
        outbox.send()
        oldest_ns = outbox.oldest_ns
        if worked_ns is not None:
            self._done_ns = worked_ns if oldest_ns is None else min(worked_ns, oldest_ns - 1)
        self._waiting, self._saved_revision = len(outbox), revision
        if dropped := outbox.dropped:
            message = f"The outbox is full: {dropped:,} of its oldest entries are dropped so far."
            self._complain("outbox_full", dropped, message)
        if failure := outbox.failure:
            self._complain("store_failed", outbox.taken, f"The store takes no more: {failure}.")

    def _complain(self, kind: str, count: int, message: str) -> None:
        """At once, and again now and then while the count grows."""
        count_before, told_s = self._troubles.get(kind, (-1, -math.inf))
        if count > count_before and time.monotonic() - told_s >= _REMIND_S:
            self._troubles[kind] = count, time.monotonic()
            self._inbox.put(lambda: self.controller.tell(kind, message))

    def _listen(self) -> None:
        self._bus.poll(_TURN_S / 2)
        self._report()

    def _report(self) -> None:
        """A trip or an outcome that has been reported survives a kill, if the disk works."""
        status, now_s = self._status(), time.monotonic()
        is_saved = self._saved_revision == self._memory.revision and self._memory.is_current
        if is_saved or now_s - self._reported_s > PATIENCE_S:
            self._bus.report(status)
            self._reported_s = now_s

    def _keep_going(self) -> None:
        self.keep()
        # A backlog goes out as fast as it is acknowledged.
        time.sleep(0.002 if self._waiting > BATCH and self._bus.online else _TURN_S)

    def _status(self) -> Status:
        controller, outbox, inbox = self.controller, self._outbox, self._inbox
        if time.monotonic() - self._timed_s >= 1.0:
            self._timing, self._timed_s = self._pacer.timing(), time.monotonic()
        # In this order, an answer never comes before the change that it reports.
        outcomes, answer = self._desk.outcomes, inbox.law_answer
        orders, law, previous = controller.orders, controller.law, controller.previous_law
        lasting, issued_ns = controller.lasting, controller.setpoints.issued_ns
        return Status(
            done_time=None if self._done_ns is None else stamp(self._done_ns),
            setpoints_issue_time=None if issued_ns is None else stamp(issued_ns),
            safe_state_cause=controller.safe_state_cause,
            counts={
                "samples_sent": outbox.taken,
                "samples_waiting": self._waiting,
                "samples_dropped": outbox.dropped,
                "commands_refused": self._desk.refused,
                "laws_refused": inbox.laws_refused,
                **controller.counts,
            },
            mode=runtime_pb2.Mode.Value(f"MODE_{orders.mode.upper()}"),
            shadow=self._rig.shadow,
            trips=[
                runtime_pb2.Trip(
                    name=name,
                    time=stamp(trip.time_ns),
                    cause=trip.cause,
                    unit=trip.unit,
                    active=lasting is None or name in lasting,
                )
                for name, trip in orders.trips.items()
            ],
            law_checksum=law.checksum if law else "",
            previous_law_checksum=previous.checksum if previous else "",
            law_issue_time=stamp(answer[0]) if answer else None,
            law_refusal=answer[1] if answer else "",
            setpoints=law.setpoints | orders.targets if law else {},
            timing=self._timing,
            commands=outcomes,
        )
