"""One control cycle: freeze the inputs, compute, write."""

import math
from typing import Any

from h2twin_edge.rig import Driver, Inputs, Rig, Signals
from h2twin_edge.setpoints import SetpointBook


class Controller:
    """A rig's law joined to a driver. It knows nothing of the network or of wall time."""

    def __init__(self, rig: Rig, driver: Driver) -> None:
        self.setpoints = SetpointBook(rig.setpoints)
        self.safe_state_cause: str | None = "not started"
        self._rig, self._driver = rig, driver
        self._memory: Any = None

    def cycle(self, time_ns: int) -> Signals:
        """Returns what was read, which shows the rig before this cycle's commands."""
        rig = self._rig
        readings = self._driver.read(time_ns)
        inputs = Inputs(time_ns, rig.period_ns, readings, self.setpoints.at(time_ns))
        self.safe_state_cause = self._what_is_missing(inputs)
        if self.safe_state_cause:
            commands, self._memory = rig.safe_state, None
        else:
            commands, self._memory = rig.law(inputs, self._memory)
        self._driver.write(commands)
        return readings

    def shut_down(self) -> None:
        self.safe_state_cause = "shut down"
        try:
            self._driver.write(self._rig.safe_state)
        finally:
            self._driver.close()

    def _what_is_missing(self, inputs: Inputs) -> str | None:
        for asset, signals in self._rig.readings.items():
            read = inputs.readings.get(asset, {})
            for signal in signals:
                if not math.isfinite(read.get(signal, math.nan)):
                    return f"no reading of {asset}.{signal}"
        for asset in self._rig.setpoints:
            if asset not in inputs.setpoints:
                return f"no set-point for {asset}"
        return None
