"""Messages from the bus: checked and prepared here, then carried out between two cycles."""

import queue
import threading
from collections.abc import Callable
from functools import partial

from h2twin.control.law import LARGEST_BYTES
from h2twin.errors import InputError
from h2twin.v1.edge_pb2 import Command, Law, Setpoints
from h2twin.v1.runtime_pb2 import Tick
from h2twin_edge import topics
from h2twin_edge.bus import Bus
from h2twin_edge.clock import MINUTE, Clock, SteppedClock, unstamp
from h2twin_edge.commands import CommandDesk, check_form
from h2twin_edge.cycle import Controller
from h2twin_edge.laws import LoadedLaw
from h2twin_edge.memory import Memory

MOST_WAITING, MOST_LAWS_WAITING = 256, 4
AHEAD_NS = 5 * MINUTE
"""A message from further in the future would shut out all that follow it."""
LAST_NS = 2**62


class Inbox:
    def __init__(
        self,
        bus: Bus,
        plant: str,
        clock: Clock,
        controller: Controller,
        desk: CommandDesk,
        memory: Memory,
    ) -> None:
        self.law_answer: tuple[int, str] | None = None
        """The issue time of the last law that was dealt with, and why it was refused, if it was."""
        self.laws_refused = 0
        self._plant, self._clock, self._controller = plant, clock, controller
        self._desk, self._memory = desk, memory
        self._tasks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._laws: queue.Queue[Law] = queue.Queue(MOST_LAWS_WAITING)
        rig = controller.rig
        for asset in rig.setpoints:
            handle = partial(self._on_setpoints, asset)
            bus.subscribe(topics.of_asset(plant, asset, "setpoint"), Setpoints, handle)
        bus.subscribe(topics.of_asset(plant, rig.name, "command"), Command, self._on_command)
        bus.subscribe(topics.of_asset(plant, rig.law_asset, "law"), Law, self._on_law)
        if isinstance(clock, SteppedClock):
            bus.subscribe(topics.of_plant(plant, "clock"), Tick, partial(self._on_tick, clock))
        threading.Thread(target=self._build_laws, name="laws", daemon=True).start()

    def put(self, task: Callable[[], None]) -> None:
        self._tasks.put(task)

    def carry_out_one(self, timeout_s: float = 0.0) -> bool:
        """For the thread that runs the cycles. Returns whether there was anything to do."""
        try:
            task = self._tasks.get(timeout_s > 0, timeout_s)
        except queue.Empty:
            return False
        task()
        self._memory.keep_changes()
        return True

    def _on_tick(self, clock: SteppedClock, _topic: str, tick: Tick) -> None:
        if not tick.HasField("time") or abs(unstamp(tick.time)) > LAST_NS:
            raise InputError("a tick needs a time.")
        clock.advance_to(unstamp(tick.time))

    def _check_issue(self, message: Setpoints | Law) -> None:
        latest_ns = LAST_NS if self._clock.waits else (self._clock.now() or 0) + AHEAD_NS
        if not (message.HasField("issue_time") and abs(unstamp(message.issue_time)) <= latest_ns):
            raise InputError("it needs an issue time that is not in the future.")

    def _on_setpoints(self, asset: str, _topic: str, message: Setpoints) -> None:
        self._check_issue(message)
        if self._controller.setpoints.accept(asset, message):
            self._memory.keep_setpoints(asset, message)

    def _on_command(self, _topic: str, command: Command) -> None:
        check_form(command)
        if self._tasks.qsize() >= MOST_WAITING:
            raise InputError("too many commands are waiting.")
        self._tasks.put(partial(self._obey, command))

    def _obey(self, command: Command) -> None:
        outcome = self._desk.handle(command)
        verdict = "accepted" if outcome.accepted else "refused"
        action = command.WhichOneof("action") or "unknown"
        message = f"Command {command.id} ({action}) from {command.sender} {verdict}. "
        self._controller.tell(
            f"command_{verdict}", message + outcome.message, sender=command.sender
        )

    def _on_law(self, _topic: str, message: Law) -> None:
        self._check_issue(message)
        if not 0 < len(message.json) <= LARGEST_BYTES:
            raise InputError(f"a law has some text, and at most {LARGEST_BYTES >> 20} MB.")
        try:
            self._laws.put_nowait(message)
        except queue.Full:
            raise InputError("too many laws are waiting.") from None

    def _is_old(self, issued_ns: int) -> bool:
        taken_ns = self._memory.law_issued_ns
        return taken_ns is not None and issued_ns <= taken_ns

    def _build_laws(self) -> None:
        while True:
            message, done = self._laws.get(), threading.Event()
            issued_ns = unstamp(message.issue_time)
            built: LoadedLaw | str | None = None
            try:
                if not self._is_old(issued_ns):
                    built = LoadedLaw(message.json, self._plant, self._controller.rig)
            except Exception as error:  # whatever a law holds, the one in force goes on
                built = (str(error) or type(error).__name__)[:500]
            self._tasks.put(partial(self._settle, issued_ns, built))
            self._tasks.put(done.set)
            done.wait()  # so that built laws cannot pile up

    def _settle(self, issued_ns: int, built: LoadedLaw | str | None) -> None:
        controller = self._controller
        if isinstance(built, str):
            self.laws_refused += 1
            if self.law_answer != (issued_ns, built):
                controller.tell("law_refused", f"A law was refused. {built}")
        elif built:
            self._memory.law_issued_ns = issued_ns
            controller.swap_in(built)
        self.law_answer = issued_ns, built if isinstance(built, str) else ""
