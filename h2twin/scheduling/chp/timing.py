"""Hours as whole steps."""

import math

from h2twin.plant.operation import ROUNDING_H

LONG_AGO = 10**6


def needed(hours: float, step_h: float) -> int:
    """A time that a unit needs is rounded up."""
    return max(0, math.ceil((hours - ROUNDING_H) / step_h))


def passed(hours: float | None, step_h: float) -> int:
    """A time that has passed is rounded down."""
    return LONG_AGO if hours is None else min(LONG_AGO, math.floor((hours + ROUNDING_H) / step_h))
