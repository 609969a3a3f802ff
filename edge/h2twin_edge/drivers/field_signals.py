"""A rig's signals in a device, whatever the protocol: what to believe, and what to write."""

import logging
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import TypeVar

from h2twin.errors import H2TwinError, InputError
from h2twin.plant import Plant
from h2twin.schema.device import Device
from h2twin.schema.point import Point
from h2twin_edge.clock import SECOND
from h2twin_edge.drivers.field_link import CONNECT_S, Line, Opener, Refused
from h2twin_edge.rig import WATCHDOG, DeviceLost, Rig, Signals

log = logging.getLogger(__name__)
Value = TypeVar("Value")
_HEARTBEAT = "the heartbeat"
_QUIET_S = 60.0
"""A reading that comes and goes is logged no more often."""


def by_name(signals: Mapping[str, Mapping[str, Value]], is_site: bool) -> dict[str, Value]:
    """Signals under the names that a map gives them."""
    return {
        f"{asset}.{signal}" if is_site else signal: value
        for asset, values in signals.items()
        for signal, value in values.items()
    }


class SignalMap:
    """A device's map, checked against the rig that it is to serve."""

    def __init__(self, plant: Plant, rig: Rig, device: Device) -> None:
        self.rig, self.device, self.period_s = rig, device, rig.period_ns / SECOND
        self.is_site = rig.name not in plant.rig
        self.safe_state = by_name(rig.safe_state, self.is_site)
        self.safe_state.pop(WATCHDOG, None)
        # The site's commands bear the names of its meters, and a wish is no measurement.
        self.read = device.readings if self.is_site else device.commands | device.readings
        try:
            self._check()
        except InputError as error:
            table = "site" if self.is_site else f"rig.{rig.name}"
            raise InputError(f"{table}.device: {error}") from None

    def _check(self) -> None:
        for name in (*self.device.readings, *self.device.commands):
            if self.place(name)[0] not in self.rig.readings:
                assets = ", ".join(self.rig.readings)
                raise InputError(f"write {name} as ASSET.SIGNAL, with one of {assets}.")
        needed = {asset: dict.fromkeys(names) for asset, names in self.rig.readings.items()}
        if missing := [name for name in by_name(needed, self.is_site) if name not in self.read]:
            raise InputError(f"the controller needs {', '.join(missing)}; add it to readings.")
        self.device.check_cycle(self.period_s, self.safe_state)
        for name in self.device.commands:
            # Besides its inputs, the site passes on each renewable's forecast.
            if name not in self.safe_state and not name.endswith(".available_mw"):
                known = ", ".join(self.safe_state)
                raise InputError(f"the controller never writes {name}. Its commands are: {known}.")

    def place(self, name: str) -> tuple[str, str]:
        """The asset and the signal."""
        asset, _, signal = name.rpartition(".")
        return (asset, signal) if self.is_site else (self.rig.name, name)

    def by_asset(self, values: Mapping[str, float]) -> Signals:
        signals: dict[str, dict[str, float]] = {asset: {} for asset in self.rig.readings}
        for name, value in values.items():
            asset, signal = self.place(name)
            signals[asset][signal] = value
        return signals


class FieldDriver:
    """Ages are in wall time, in which real equipment lives, whatever clock the plant follows."""

    def __init__(self, signals: SignalMap, opener: Opener) -> None:
        self._map, self._device = signals, (device := signals.device)
        self._patience_s = device.timeout_for(signals.period_s) / 2
        self._stale_s = device.stale_for(signals.period_s)
        self._points = signals.read | ({_HEARTBEAT: device.heartbeat} if device.heartbeat else {})
        self._beat: float | None = None
        self._beat_at = -math.inf
        self._logged_at: dict[str, float] = {}
        if not (device.shadow or device.watchdog):
            log.warning("%s has no watchdog: if the edge dies, its commands stay.", device.address)
        self._line = Line(opener)
        self._await_life()

    def _await_life(self) -> None:
        """So that the first cycle does not find a healthy device missing."""
        with suppress(DeviceLost):
            self._numbers(time.monotonic() + CONNECT_S + 1)  # until the first attempt has ended
            until = time.monotonic() + min(self._stale_s, CONNECT_S)
            while not self._beats() and time.monotonic() < until:
                time.sleep(0.02)
                self._numbers(time.monotonic() + CONNECT_S)

    def read(self, time_ns: int) -> Signals:
        numbers = self._numbers(time.monotonic() + self._patience_s)
        values = {}
        if not self._beats():
            self._leave_out("Every reading", "the heartbeat stands still")
            return self._map.by_asset({})
        for name, point in self._map.read.items():
            if isinstance(number := numbers[name], str):
                self._leave_out(name, number)
            elif (value := point.value_of(number)) is None:
                shown = number * point.scale + point.offset
                self._leave_out(name, f"{shown:g} is not within its range")
            else:
                values[name] = value
        return self._map.by_asset(values)

    def write(self, commands: Signals) -> None:
        deadline, device = time.monotonic() + self._patience_s, self._device
        if device.shadow:
            raise H2TwinError(f"{device.address} is in shadow mode, so nothing is written to it.")
        values = by_name(commands, self._map.is_site)
        toggle = commands.get(self._map.rig.name, {}).get(WATCHDOG)
        try:
            # All are converted first: half a set of commands is a state that nobody has asked for.
            numbers = [
                _number(name, point, values.get(name, math.nan))
                for name, point in device.commands.items()
                if name in values or name in self._map.safe_state
            ]
            last = []
            if device.watchdog and toggle is not None:
                last = [_number(WATCHDOG, device.watchdog, toggle)]
            with self._line.link(deadline) as link:
                # The watchdog vouches for the commands, so it moves only once they are confirmed.
                for batch in filter(None, (numbers, last)):
                    link.write(batch, deadline)
        except DeviceLost as error:
            raise DeviceLost(f"Cannot write to {device.address}: {error}.") from None

    def close(self) -> None:
        self._line.close()

    def _numbers(self, deadline: float) -> dict[str, float | str]:
        try:
            with self._line.link(deadline) as link:
                numbers = link.read(self._points, deadline)
        except DeviceLost as error:
            self._beat = None  # a change across the gap may lie long ago
            raise DeviceLost(f"Cannot read {self._device.address}: {error}.") from None
        beat = numbers.get(_HEARTBEAT, "")
        if not isinstance(beat, str) and math.isfinite(beat):
            if self._beat not in (None, beat):
                self._beat_at = time.monotonic()
            self._beat = beat
        return numbers

    def _beats(self) -> bool:
        return not self._device.heartbeat or time.monotonic() - self._beat_at <= self._stale_s

    def _leave_out(self, name: str, reason: str) -> None:
        if (now := time.monotonic()) - self._logged_at.get(name, -math.inf) > _QUIET_S:
            self._logged_at[name] = now
            log.warning("%s is left out: %s.", name, reason)


def _number(name: str, point: Point, value: float) -> tuple[Point, float]:
    if (number := point.number_for(value)) is None:
        low, high = point.limits
        raise Refused(f"{name} takes {low:g} to {high:g}, not {value:g}, so nothing was sent")
    return point, number
