"""The planner's side of the bus: operators' commands in, and its status with their outcomes out."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Self

from h2twin.errors import Cancelled, H2TwinError, InputError
from h2twin.v1.planner_pb2 import PlannerCommand
from h2twin.v1.runtime_pb2 import CommandOutcome, Status
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import unstamp
from h2twin_edge.commands import LONGEST_ID, LONGEST_SENDER, MOST_REMEMBERED, OUTCOMES_SHOWN
from h2twin_edge.credentials import PLANNER


class Desk:
    """`carry_out` returns what it has done, or raises why not. It runs only inside `attend`."""

    def __init__(
        self, plant: str, broker: Address, carry_out: Callable[[PlannerCommand], str]
    ) -> None:
        self._carry_out = carry_out
        self._outcomes: deque[CommandOutcome] = deque(maxlen=OUTCOMES_SHOWN)
        self._seen: deque[str] = deque(maxlen=MOST_REMEMBERED)
        self._waiting: deque[PlannerCommand] = deque()
        self._refused = 0
        self._bus = bus = Bus(broker, topics.of_plant_service(plant, PLANNER))
        bus.subscribe(topics.of_plant_service(plant, PLANNER, "command"), PlannerCommand, self._on)

    def __enter__(self) -> Self:
        self._bus.__enter__()
        self._bus.poll_until(lambda: self._bus.online, 10.0)
        return self

    def __exit__(self, *_: object) -> None:
        self._bus.__exit__()

    def attend(
        self,
        warnings: Callable[[], Sequence[str]],
        restarts: Mapping[str, int],
        unread: int,
        models: Callable[[], Status] = Status,
    ) -> None:
        """One command at most, so that the plant's own turn never waits for a queue.

        `models` gives the part of the status that tells of the model versions.
        """
        self._bus.poll()
        if self._waiting:
            self._outcomes.append(self._outcome(self._waiting.popleft()))
        counts = {"commands_refused": self._refused, "statuses_refused": unread, **restarts}
        status = Status(counts=counts, commands=self._outcomes, warnings=warnings())
        status.MergeFrom(models())
        self._bus.report(status)

    def _on(self, _topic: str, command: PlannerCommand) -> None:
        for text, longest in ((command.id, LONGEST_ID), (command.sender, LONGEST_SENDER)):
            if not (0 < len(text) <= longest and text.isprintable()):
                raise InputError("a command needs an id and a sender.")
        if command.id in self._seen or len(self._waiting) >= OUTCOMES_SHOWN:
            raise InputError("a command came twice, or too many are waiting.")
        self._seen.append(command.id)
        self._waiting.append(command)

    def _outcome(self, command: PlannerCommand) -> CommandOutcome:
        outcome = CommandOutcome(id=command.id, sender=command.sender)
        try:
            if command.boot_id != self._bus.boot_id:
                raise InputError("It is meant for another start of the planner.")
            if unstamp(command.expire_time) <= time.time_ns():
                raise InputError("It has expired.")
            if command.WhichOneof("action") is None:
                raise InputError("It asks for nothing that this planner knows.")
            outcome.message, outcome.accepted = self._carry_out(command), True
        except Cancelled:
            raise
        except H2TwinError as error:
            outcome.message = str(error)[:1000]
            self._refused += 1
        return outcome
