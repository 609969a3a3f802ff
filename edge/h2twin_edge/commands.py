"""Operators' commands: each is carried out at most once, between two cycles, or refused."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from h2twin.errors import InputError
from h2twin.v1 import runtime_pb2
from h2twin.v1.edge_pb2 import Command, Values
from h2twin.v1.runtime_pb2 import CommandOutcome
from h2twin_edge.clock import HOUR, MINUTE, SECOND, unstamp
from h2twin_edge.cycle import Controller
from h2twin_edge.orders import NEVER_NS

LONGEST_ID, LONGEST_SENDER, LARGEST_BYTES = 64, 100, 2**16
LONGEST_LIFE_NS, SKEW_NS = 5 * MINUTE, 10 * SECOND
LONGEST_HOLD_NS = 366 * 24 * HOUR
OUTCOMES_SHOWN, MOST_REMEMBERED = 16, 10_000


def check_form(command: Command) -> None:
    """What fails here is no command at all: there is nobody to answer, and nothing to record."""
    if not (0 < len(command.id) <= LONGEST_ID and command.id.isprintable()):
        raise InputError(f"a command's id has 1 to {LONGEST_ID} printable characters.")
    if not (0 < len(command.sender) <= LONGEST_SENDER and command.sender.isprintable()):
        raise InputError(f"a command's sender has 1 to {LONGEST_SENDER} printable characters.")
    if command.ByteSize() > LARGEST_BYTES:
        raise InputError(f"a command is at most {LARGEST_BYTES >> 10} kB.")


class CommandDesk:
    """An id is remembered until its command could no longer be carried out. A command for an
    earlier start of the edge is refused by its boot id, whatever the clock says."""

    def __init__(
        self, controller: Controller, boot_id: str, real_ns: Callable[[], int] = time.time_ns
    ) -> None:
        self.outcomes: tuple[CommandOutcome, ...] = ()
        self.refused = 0
        self._controller, self._boot_id, self._real_ns = controller, boot_id, real_ns
        self._seen: dict[str, float] = {}

    def handle(self, command: Command) -> CommandOutcome:
        """A repeat is refused, but the status goes on showing the first outcome."""
        is_shown = any(each.id == command.id for each in self.outcomes)
        outcome = CommandOutcome(id=command.id, sender=command.sender)
        try:
            if is_shown or command.id in self._seen:
                raise InputError("It has been dealt with before.")
            self._remember(command.id)
            self._check_validity(command)
            outcome.message, outcome.accepted = self._carry_out(command), True
        except InputError as error:
            outcome.message = str(error)[:500]
            self.refused += 1
        if not is_shown:
            self.outcomes = (*self.outcomes, outcome)[-OUTCOMES_SHOWN:]
        return outcome

    def _remember(self, name: str) -> None:
        now_s, seen = time.monotonic(), self._seen
        while len(seen) >= MOST_REMEMBERED:
            if seen[oldest := next(iter(seen))] > now_s:
                raise InputError("There have been too many commands; try again in a few minutes.")
            del seen[oldest]
        seen[name] = now_s + (LONGEST_LIFE_NS + SKEW_NS) / SECOND

    def _check_validity(self, command: Command) -> None:
        now_ns = self._real_ns()
        issued_ns, expiry_ns = unstamp(command.issue_time), unstamp(command.expire_time)
        if command.boot_id != self._boot_id:
            raise InputError("It is meant for another start of the edge.")
        if not 0 < expiry_ns - issued_ns <= LONGEST_LIFE_NS:
            raise InputError("It must expire within 5 minutes of its issue.")
        if issued_ns > now_ns + SKEW_NS:
            raise InputError("It was issued in the future. Check both clocks.")
        if expiry_ns <= now_ns:
            raise InputError("It has expired.")

    def _carry_out(self, command: Command) -> str:
        match command.WhichOneof("action"):
            case "set_mode":
                return self._set_mode(command.set_mode)
            case "manual_inputs":
                return self._set_inputs(command.manual_inputs)
            case "setpoints":
                return self._set_targets(command.setpoints)
            case "acknowledge":
                return self._acknowledge(command.acknowledge.trip)
            case "roll_back_law":
                return self._roll_back()
        raise InputError("It asks for nothing that this edge knows.")

    def _set_mode(self, mode: int) -> str:
        controller, orders = self._controller, self._controller.orders
        if mode == runtime_pb2.MODE_OFF:
            controller.orders = replace(orders, chosen="off")
        elif mode not in (runtime_pb2.MODE_MANUAL, runtime_pb2.MODE_AUTOMATIC):
            raise InputError("The mode must be off, manual or automatic.")
        elif trips := orders.rig_trips:
            raise InputError(f"The rig is tripped. Acknowledge {', '.join(trips)} first.")
        elif mode == runtime_pb2.MODE_AUTOMATIC:
            controller.orders = replace(orders, chosen="automatic")
        elif orders.chosen != "manual":
            controller.orders = replace(
                orders, chosen="manual", manual=controller.applied, manual_until_ns=NEVER_NS
            )
        return f"The mode is {controller.orders.mode}."

    def _set_inputs(self, given: Values) -> str:
        controller, orders = self._controller, self._controller.orders
        if orders.mode != "manual":
            raise InputError(f"Manual inputs need manual mode, but the mode is {orders.mode}.")
        # Inputs that have expired must not come back with the next one that is set.
        has_expired = (controller.time_ns or 0) >= orders.manual_until_ns
        standing = controller.rig.safe_state if has_expired else orders.manual
        manual = {asset: dict(values) for asset, values in standing.items()}
        for name, value in _numbers(given).items():
            asset, signal = place = controller.rig.place(name)
            if place not in controller.limits.ranges:
                raise InputError(f"{name!r} is not an input of this rig.")
            low, high = controller.limits.ranges[place]
            if not low <= value <= high:
                raise InputError(f"{name} must be from {low:g} to {high:g}, not {value:g}.")
            manual[asset][signal] = value
        controller.orders = replace(orders, manual=manual, manual_until_ns=self._until_ns(given))
        return f"Manual inputs: {_listed(given)}."

    def _set_targets(self, given: Values) -> str:
        controller, law = self._controller, self._controller.law
        if law is None:
            raise InputError("This rig has no law with set-points.")
        for name, value in _numbers(given).items():
            if name not in law.setpoint_limits:
                known = ", ".join(law.setpoint_limits) or "none"
                raise InputError(f"{name!r} is not a set-point that can be changed: {known}.")
            if not law.allows(name, value):
                low, high = law.setpoint_limits[name]
                raise InputError(f"{name} must be from {low:g} to {high:g}, not {value:g}.")
        controller.orders = replace(
            controller.orders,
            targets=controller.orders.targets | dict(given.values),
            targets_until_ns=self._until_ns(given),
        )
        return f"Set-points: {_listed(given)}."

    def _until_ns(self, given: Values) -> int:
        if not given.HasField("hold"):
            return NEVER_NS
        hold_ns = given.hold.seconds * SECOND + given.hold.nanos
        if not 0 < hold_ns <= LONGEST_HOLD_NS:
            raise InputError("The time to hold must be above zero, and at most a year.")
        if self._controller.time_ns is None:
            raise InputError("The plant's clock has not started.")
        return self._controller.time_ns + hold_ns

    def _acknowledge(self, name: str) -> str:
        controller, trips = self._controller, self._controller.orders.trips
        names = [name] if name else list(trips)
        if not names or names[0] not in trips:
            raise InputError(f"There is no such trip. Latched: {', '.join(trips) or 'none'}.")
        if controller.lasting is None:
            raise InputError("The rig has not been read yet.")
        for each in names:
            if each in controller.lasting:
                raise InputError(f"The cause of {each} lasts: {controller.lasting[each]}.")
        left = {each: trip for each, trip in trips.items() if each not in names}
        controller.orders = replace(controller.orders, trips=left)
        return f"Acknowledged {', '.join(names)}. The mode is {controller.orders.mode}."

    def _roll_back(self) -> str:
        controller = self._controller
        if (law := controller.previous_law) is None:
            raise InputError("There is no earlier law to return to.")
        controller.use_law(law, None)
        return f"Rolled back to the law {law.checksum[:12]}."


def _numbers(given: Values) -> dict[str, float]:
    if not given.values or not all(map(math.isfinite, given.values.values())):
        raise InputError("It needs at least one value, and each must be a finite number.")
    return dict(sorted(given.values.items()))


def _listed(given: Values) -> str:
    hold = f", for {given.hold.seconds + given.hold.nanos / SECOND:g} s" * given.HasField("hold")
    return ", ".join(f"{name} = {value:g}" for name, value in _numbers(given).items()) + hold
