"""What a PLC does between its network and its equipment, whatever the protocol."""

import logging
import math
from collections.abc import Mapping

from h2twin.schema.point import Point
from h2twin_edge.clock import SECOND
from h2twin_edge.drivers.field_signals import SignalMap, by_name
from h2twin_edge.rig import TRUE, Driver

log = logging.getLogger(__name__)
MOST_PERIODS = 10
"""One scan advances the twin no further, so a slow computer slows the twin and not its answers."""
_BEATS = 2**15


class Plc:
    """It begins in the safe state. With a watchdog, it obeys only while that keeps changing.

    Times are the wall clock's, in seconds. `speed` hastens the twin but not the watchdog, which
    waits for an edge that runs in real time.
    """

    def __init__(self, signals: SignalMap, twin: Driver, speed: float = 1.0) -> None:
        self.device = device = signals.device
        self.scan_s = min(max(signals.period_s / 10 / speed, 0.002), 0.05)
        self.outputs = [*device.commands.values(), *filter(None, [device.watchdog])]
        """The points that a client may write."""
        self._map, self._twin, self._speed = signals, twin, speed
        self._names = {point: name for name, point in device.commands.items()}
        self._nominal = {n: p.nominal for n, p in device.readings.items() if p.nominal is not None}
        self._patience_s = device.watchdog_for(signals.period_s)
        self._asked = dict(signals.safe_state)
        self._watchdog, self._fed_at = 0.0, -math.inf
        self._scanned_at: float | None = None
        self._time_ns = self._scans = 0
        twin.write(signals.rig.safe_state)
        shown = self._read()
        self.unknown = [name for name in device.readings if name not in shown]
        """Mapped readings of which the twin knows nothing."""

    def accept(self, point: Point, number: float, now_s: float) -> bool:
        """Take what a client has written, unless it is out of range."""
        if (value := point.value_of(number)) is None:
            return False
        self._check_watchdog(now_s)
        if point in self._names:
            self._asked[self._names[point]] = value
        elif value != self._watchdog:
            self._watchdog, self._fed_at = value, now_s
        return True

    def scan(self, now_s: float) -> Mapping[Point, float | None]:
        """Advance the twin. Returns the number to show at each point, or None for a fault."""
        device, passed_s = (
            self.device,
            0.0 if self._scanned_at is None else now_s - self._scanned_at,
        )
        plant_s = min(passed_s * self._speed, MOST_PERIODS * self._map.period_s)
        self._scanned_at, self._scans = now_s, self._scans + 1
        self._time_ns += round(plant_s * SECOND)
        read = self._read()
        self._check_watchdog(now_s)
        obeys = device.watchdog is None or math.isfinite(self._fed_at)
        applied = self._asked if obeys else self._map.safe_state
        self._twin.write(self._map.by_asset(applied))

        shown = {
            point: point.saturated(read[name]) if name in read else None
            for name, point in device.readings.items()
        }
        shown |= {
            point: point.number_for(applied.get(name, 0.0)) for point, name in self._names.items()
        }
        if device.watchdog:
            shown[device.watchdog] = device.watchdog.number_for(self._watchdog)
        if device.heartbeat:
            shown[device.heartbeat] = self._scans % _BEATS
        return shown

    def _check_watchdog(self, now_s: float) -> None:
        if self._patience_s < now_s - self._fed_at < math.inf:
            self._asked, self._fed_at = dict(self._map.safe_state), -math.inf
            log.warning("The watchdog has stopped: the twin goes to its safe state.")

    def _read(self) -> dict[str, float]:
        """A state without a sensor in the model may have one on the real rig."""
        read = {
            asset: {name.removeprefix(TRUE): value for name, value in values.items()} | dict(values)
            for asset, values in self._twin.read(self._time_ns).items()
        }
        return self._nominal | by_name(read, self._map.is_site)
