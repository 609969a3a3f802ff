"""One sensor's record, and what it says about the sensor. Spans count that sensor's readings."""

import math
from typing import Literal, NamedTuple

from h2twin.models.model import Quantity

GATE = 5.0
"""A reading further than this from its prediction, in standard deviations, is wild."""
STEP_RUN = 4
"""So many wild readings in a row, all on one side, are no accident."""
STUCK_RUN = 15
SUSPECT_RUN = 3
MEMORY = 40
DRIFT = 1.5
"""Of the running mean of the normalised innovations, which by chance strays about 0.11."""
AGREEMENT = 0.5
AGREED_RUN = 80
MOVED_RUN = 5


class Health(NamedTuple):
    fault: Literal["", "stuck", "drifting"] = ""
    is_excluded: bool = False
    last: float = 0.0
    """The latest reading; while stuck, the reading it stuck at."""
    change: float = 0.0
    """The latest change that was not zero."""
    resolution: float = 1e300
    """The smallest one."""
    liveliness: float = 0.0
    """How often a reading turns back by a fair part of the noise: about half, with real noise."""
    repeats: int = 0
    wild_run: int = 0
    """Negative below the prediction."""
    is_abrupt: bool = False
    """The wild run began with a jump of the reading alone, not of its prediction."""
    bias: float = 0.0
    good_run: int = 0
    strain: float = 0.0
    """A fading count of the steps that it has forced on the estimate."""

    def is_frozen(self, sensor: Quantity, run: int) -> bool:
        """It repeats itself as its own noise never would.

        Coarse and noiseless sensors repeat in good health, and so does one at zero or a limit.
        """
        return (
            self.repeats >= run
            and self.liveliness > 0.2
            and self.resolution < (sensor.noise or 0.0) / 4
            and self.last != 0
            and sensor.low < self.last < sensor.high
        )

    def after(self, sensor: Quantity, reading: float, error: float, innovation: float) -> "Health":
        """The record with one more reading, its error from the prediction, and that normalised."""
        fault, is_out, last, change, finest, lively, repeats, wild, abrupt, bias, good, strain = (
            self
        )
        if fault == "stuck":
            good = good + 1 if reading != last else 0
            return self._replace(good_run=good) if good < MOVED_RUN else Health(last=reading)

        if step := reading - last:
            has_turned = step * change < 0 and abs(step) > (sensor.noise or 0.0) / 4
            lively = lively * (1 - 1 / MEMORY) ** (repeats + 1) + has_turned / MEMORY
            change, finest, repeats = step, min(finest, abs(step)), 0
        else:
            repeats += 1

        if abs(innovation) <= GATE:
            wild = 0
        else:
            wild = max(wild, 0) + 1 if innovation > 0 else min(wild, 0) - 1
            abrupt = abs(step - error) < abs(error) / 2 if abs(wild) == 1 else abrupt
        if not wild or fault:
            bias += (math.copysign(min(abs(innovation), GATE), innovation) - bias) / MEMORY
        if fault:
            good = good + 1 if abs(bias) < AGREEMENT and abs(wild) < STEP_RUN else 0
            if good >= AGREED_RUN:
                fault, is_out, good = "", False, 0
        strain *= 1 - 1 / MEMORY
        return Health(
            fault,
            is_out,
            reading,
            change,
            finest,
            lively,
            repeats,
            wild,
            abrupt,
            bias,
            good,
            strain,
        )

    def described(self, sensor: Quantity) -> str:
        if not self.fault:
            return f"{sensor.name} is sound again, and in use."
        if self.fault == "stuck":
            reading = f"{self.last:g} {sensor.unit}".rstrip()
            return f"{sensor.name} is stuck at {reading}, and is left out until it moves."
        side = "higher" if self.bias > 0 else "lower"
        if self.is_excluded:
            return (
                f"{sensor.name} reads {side} than the model and the other sensors allow, "
                "and is left out until it agrees with them."
            )
        return (
            f"{sensor.name} keeps reading {side} than the model predicts: it drifts, or the "
            "equipment has changed. No other sensor can stand in, so it stays in use."
        )
