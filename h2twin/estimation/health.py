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
FADING = 1 - 1 / MEMORY
DRIFT = 1.5
"""Of the running mean of the normalised innovations, which by chance strays about 0.11."""
AGREEMENT = 0.5
AGREED_RUN = 80
MOVED_RUN = 5
REVIEW_RUN = 200
"""How often a sensor that is left out for drift is heard again."""

Fault = Literal["", "stuck", "drifting"]


class Health(NamedTuple):
    fault: Fault = ""
    is_excluded: bool = False
    good_run: int = 0
    """Readings in a row that speak for the end of the fault."""
    absence: int = 0
    """Readings that it has been left out for."""
    reviewed_offset: float = 0.0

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
    """The running mean of the normalised innovations."""
    offset: float = 0.0
    """That of the errors, in the sensor's unit."""
    strain: float = 0.0
    """A fading count of the steps that it has forced on the estimate."""

    def faulty(self, fault: Fault, *, is_excluded: bool) -> "Health":
        return self._replace(fault=fault, is_excluded=is_excluded, good_run=0, absence=0)

    def has_settled(self, sensor: Quantity) -> bool:
        """Its review is due, and its error has not grown since the last."""
        growth = abs(self.offset) - abs(self.reviewed_offset)
        return self.absence == REVIEW_RUN and growth < (sensor.noise or 0.0) / 2

    def is_frozen(self, sensor: Quantity, run: int) -> bool:
        """It repeats itself as its own noise never would.

        Coarse and noiseless sensors repeat in good health, and so does one that rests at zero or
        at a limit where the model expects it.
        """
        return (
            self.repeats >= run
            and self.liveliness > 0.2
            and self.resolution < (sensor.noise or 0.0) / 4
            and (self.wild_run != 0 or (self.last != 0 and sensor.low < self.last < sensor.high))
        )

    def after(self, sensor: Quantity, reading: float, error: float, innovation: float) -> "Health":
        """The record with one more reading, its error from the prediction, and that normalised."""
        last, change, resolution, liveliness, repeats, wild, is_abrupt, bias, offset, strain = self[
            5:
        ]
        if self.fault == "stuck":
            good = self.good_run + 1 if reading != last else 0
            moving = Health(last=reading, resolution=resolution, liveliness=liveliness)
            return self._replace(good_run=good) if good < MOVED_RUN else moving

        if step := reading - last:
            has_turned = step * change < 0 and abs(step) > (sensor.noise or 0.0) / 4
            liveliness = liveliness * FADING ** (repeats + 1) + has_turned / MEMORY
            change, resolution, repeats = step, min(resolution, abs(step)), 0
        else:
            repeats += 1

        if -GATE <= innovation <= GATE:
            wild = 0
            bias += (innovation - bias) / MEMORY
            offset += (error - offset) / MEMORY
        else:
            wild = max(wild, 0) + 1 if innovation > 0 else min(wild, 0) - 1
            if abs(wild) == 1:
                is_abrupt = abs(step - error) < abs(error) / 2
            elif self.fault:
                bias += (math.copysign(GATE, innovation) - bias) / MEMORY
                offset += (error - offset) / MEMORY

        standing = self._standing(bias, wild) if self.fault else self[:5]
        motion = reading, change, resolution, liveliness, repeats
        return Health._make((*standing, *motion, wild, is_abrupt, bias, offset, strain * FADING))

    def _standing(self, bias: float, wild: int) -> tuple[Fault, bool, int, int, float]:
        """The first five fields of a drifting sensor, one reading on."""
        good = self.good_run + 1 if abs(bias) < AGREEMENT and abs(wild) < STEP_RUN else 0
        if good >= AGREED_RUN:
            return "", False, 0, 0, 0.0
        absence = self.absence % REVIEW_RUN + 1 if self.is_excluded else 0
        reviewed = self.offset if absence == 1 else self.reviewed_offset
        return self.fault, self.is_excluded, good, absence, reviewed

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
