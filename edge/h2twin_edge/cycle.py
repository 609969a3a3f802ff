"""One control cycle: read, check, estimate and control, limit, write."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from h2twin.control.law import Move
from h2twin.v1.historian_pb2 import Event
from h2twin_edge.clock import stamp
from h2twin_edge.guards import Interlocks, Limits, SensorCheck, missing
from h2twin_edge.laws import LoadedLaw
from h2twin_edge.orders import NEVER_NS, Orders, Trip
from h2twin_edge.rig import WATCHDOG, Driver, Inputs, Rig, Signals
from h2twin_edge.setpoints import SetpointBook

LAW_TRIP, FAULT_TRIP = "@law", "@fault"
COMMAND = "command_"
"""Before a name in telemetry: what would have been written, were it not for shadow mode."""
_NOT_STARTED = "not started"


class Controller:
    """A rig's law joined to a driver. It knows nothing of the network, the disk or wall time."""

    def __init__(
        self,
        rig: Rig,
        driver: Driver,
        announce: Callable[[Event], None] = lambda _: None,
        now_ns: Callable[[], int | None] = lambda: None,
    ) -> None:
        """`now_ns` dates what happens between cycles."""
        self.rig, self.limits = rig, Limits(rig)
        self.setpoints = SetpointBook(rig.setpoints)
        self.orders = Orders(rig.safety.start_mode)
        self.law: LoadedLaw | None = None
        self.previous_law: LoadedLaw | None = None
        self.safe_state_cause: str | None = _NOT_STARTED
        self.applied: Signals = rig.safe_state
        """The inputs in force."""
        self.lasting: Mapping[str, str] | None = None
        """The trips whose cause lasts, with that cause. None until a cycle has looked."""
        self.time_ns: int | None = None
        self.counts = {"cycles_limited": 0, "law_fallbacks": 0}
        self._driver, self._announce, self._now_ns = driver, announce, now_ns
        self._sensors, self._interlocks = SensorCheck(rig), Interlocks(rig)
        self._memory: Any = None
        self._move: Move | None = None
        self._undated: deque[Event] = deque(maxlen=1000)
        self._watchdog = 0.0
        self._unwritten: str | None = None

    def cycle(self, time_ns: int) -> Signals:
        """Returns the telemetry. Its readings show the rig before this cycle's commands."""
        rig, is_first = self.rig, self.time_ns is None
        elapsed_ns = time_ns - self.time_ns if self.time_ns is not None else 0
        elapsed_ns, self.time_ns = max(elapsed_ns, rig.period_ns), time_ns
        while self._undated:
            event = self._undated.popleft()
            self.tell(event.kind, event.message, event.sender)
        readings, fault = self._read(time_ns)
        if is_first or rig.shadow:
            self.applied = _read_back(self.applied, readings)
        fault = self._check(readings, fault or self._unwritten, elapsed_ns)

        commands, cause = self._decide(time_ns, readings, fault)
        self._watchdog = 1.0 - self._watchdog
        self._write(commands)
        self._note(self._unwritten if cause is None else cause)
        return self._telemetry(readings, commands)

    def use_law(self, law: LoadedLaw | None, previous: LoadedLaw | None) -> None:
        """It takes over from the inputs in force. Set-points that it was not made for lapse."""
        self.law, self.previous_law, self._move = law, previous, None
        kept = {n: v for n, v in self.orders.targets.items() if law and law.allows(n, v)}
        until_ns = self.orders.targets_until_ns if kept else NEVER_NS
        self.orders = replace(self.orders, targets=kept, targets_until_ns=until_ns)

    def swap_in(self, law: LoadedLaw) -> None:
        """The law in force, if it is another, becomes the one to roll back to."""
        if self.law is None or self.law.checksum != law.checksum:
            self.use_law(law, self.law)
            self.tell("law_swapped", f"The law {law.checksum[:12]} is in force.")

    def shut_down(self) -> str | None:
        """Returns why the safe state could not be written, if it could not."""
        self.safe_state_cause = "shut down"
        try:
            self._write(self.rig.safe_state)
            if self._unwritten:  # a link that has only just broken mends with the next call
                self._write(self.rig.safe_state)
        finally:
            self._driver.close()
        return self._unwritten

    def _read(self, time_ns: int) -> tuple[Signals, str | None]:
        try:
            return self._driver.read(time_ns), None
        except Exception as error:  # a driver's own bug must not end the cycle either
            return {}, f"lost device: {_described(error)}"

    def _check(self, readings: Signals, lost: str | None, elapsed_ns: int) -> str | None:
        """Latches what is due, in any mode. Returns a fault that rules out control."""
        faults = self._sensors.faults(readings, elapsed_ns)
        lasting = {}
        for name, breach in self._interlocks.breaches(readings, faults, elapsed_ns).items():
            lasting[name] = breach.cause
            if breach.is_due:
                self._trip(name, breach.cause, self.rig.safety.interlock[name].unit or "")
        if self.law and self.orders.mode == "automatic":
            faults |= missing(readings, self.law.needs)
        if fault := lost or next(iter(faults.values()), None):
            lasting[FAULT_TRIP] = fault
            if self.rig.safety.latch_faults and self.orders.chosen != "off":
                self._trip(FAULT_TRIP, fault)
        self.lasting = lasting
        return fault

    def _decide(
        self, time_ns: int, readings: Signals, fault: str | None
    ) -> tuple[Signals, str | None]:
        """The commands, and the cause if they are the safe state."""
        rig, orders = self.rig, self.orders
        memory, move, self._memory, self._move = self._memory, self._move, None, None
        if trips := orders.rig_trips:
            return rig.safe_state, f"tripped by {', '.join(trips)}"
        if fault or orders.chosen == "off":
            return rig.safe_state, fault or "off"
        if orders.chosen == "manual":
            if time_ns >= orders.manual_until_ns:
                return rig.safe_state, "the manual inputs have expired"
            return self._limited(orders.manual), None
        if not (self.law or rig.law):
            return rig.safe_state, "no law"
        setpoints = self.setpoints.at(time_ns)
        if len(setpoints) < len(rig.setpoints):
            asset = next(asset for asset in rig.setpoints if asset not in setpoints)
            return rig.safe_state, f"no set-point for {asset}"
        if time_ns >= orders.targets_until_ns:
            return rig.safe_state, "the set-points have expired"
        for unit in orders.units_out & setpoints.keys():  # the law must not count on it
            idle = dict.fromkeys(setpoints[unit].values, 0.0)
            setpoints = {**setpoints, unit: setpoints[unit]._replace(values=idle)}
        inputs = Inputs(time_ns, rig.period_ns, readings, setpoints, self.applied, orders.targets)
        try:
            wanted, memory = rig.law(inputs, memory) if rig.law else ({}, None)
            if self.law:
                moved, move = self.law(inputs, move)
                wanted = {**wanted, **{a: {**wanted.get(a, {}), **moved[a]} for a in moved}}
            commands = self._limited(wanted)
        except Exception as error:  # latched, or a law that fails now and then would chatter
            self._trip(LAW_TRIP, f"the law failed: {_described(error)}")
            return rig.safe_state, f"tripped by {LAW_TRIP}"
        self._memory, self._move = memory, move
        self.counts["law_fallbacks"] += bool(move and move.is_fallback)
        return commands, None

    def _limited(self, wanted: Signals) -> Signals:
        commands, is_limited = self.limits.apply(wanted, self.applied)
        self.counts["cycles_limited"] += is_limited
        safe, out = self.rig.safe_state, self.orders.units_out
        return {**commands, **{unit: safe[unit] for unit in out & safe.keys()}}

    def _write(self, commands: Signals) -> None:
        """The only way to the device. After a failure, the safe state is the next to go out."""
        name = self.rig.name
        try:
            if not self.rig.shadow:
                own = {**commands.get(name, {}), WATCHDOG: self._watchdog}
                self._driver.write({**commands, name: own})
        except Exception as error:
            self._unwritten = f"lost device: {_described(error)}"
        else:
            self._unwritten, self.applied = None, commands

    def _trip(self, name: str, cause: str, unit: str = "") -> None:
        if name not in self.orders.trips or (self.orders.trips[name].unit not in ("", unit)):
            assert self.time_ns is not None
            trips = self.orders.trips | {name: Trip(self.time_ns, cause, unit)}
            chosen = self.orders.chosen if unit else "off"
            self.orders = replace(self.orders, chosen=chosen, trips=trips)
            what = f"{unit} is tripped" if unit else "Tripped"
            self._tell("trip", f"{what} by {name}: {cause}.", name)

    def _note(self, cause: str | None) -> None:
        before, self.safe_state_cause = self.safe_state_cause, cause
        if cause == before or self.orders.rig_trips:
            return
        if cause:
            self._tell("safe_state", f"Safe state: {cause}.")
        elif before != _NOT_STARTED:
            self._tell("resumed", f"In control again, in {self.orders.mode} mode.")

    def _tell(self, kind: str, message: str, signal: str = "") -> None:
        time = stamp(self.time_ns or 0)
        self._announce(Event(time=time, kind=kind, signal=signal, message=message))

    def tell(self, kind: str, message: str, sender: str = "") -> None:
        """An event between cycles. Before a stepped clock has started, it has no time yet."""
        event = Event(kind=kind, message=message, sender=sender)
        if (time_ns := self._now_ns() or self.time_ns) is None:
            self._undated.append(event)
        else:
            event.time.CopyFrom(stamp(time_ns))
            self._announce(event)

    def _telemetry(self, readings: Signals, commands: Signals) -> Signals:
        if not readings or not (self.law or self.rig.shadow):
            return readings
        telemetry = {asset: dict(values) for asset, values in readings.items()}
        if self.law:
            own = telemetry.setdefault(self.rig.law_asset, {})
            own |= self.law.signals(self.orders.targets, self._move)
        for asset, values in commands.items() if self.rig.shadow else ():
            telemetry.setdefault(asset, {}).update({COMMAND + n: v for n, v in values.items()})
        return telemetry


def _read_back(assumed: Signals, readings: Signals) -> Signals:
    """Where the edge did not set the inputs itself, the device may show what they are."""
    return {
        asset: {
            name: read if math.isfinite(read := readings.get(asset, {}).get(name, value)) else value
            for name, value in values.items()
        }
        for asset, values in assumed.items()
    }


def _described(error: Exception) -> str:
    return (str(error) or type(error).__name__).rstrip(".")[:300]
