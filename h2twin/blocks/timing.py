"""Hours as whole steps."""

import math

ROUNDING_H = 1e-7
"""Hours are sums of step lengths, so 36 × 5 min may fall just short of 3 h."""
LONG_AGO = 10**6


def needed(hours: float, step_h: float) -> int:
    """The fewest steps that last this long."""
    return max(0, math.ceil((hours - ROUNDING_H) / step_h)) if hours > 0 else 0


def passed(hours: float | None, step_h: float) -> int:
    """The whole steps in a time that has passed. None is long ago."""
    return LONG_AGO if hours is None else min(LONG_AGO, math.floor((hours + ROUNDING_H) / step_h))


def or_never(hours: float | None) -> float:
    """A state leaves out a time that is longer than any that matters."""
    return math.inf if hours is None else hours


def finite(hours: float) -> float | None:
    """The reverse of `or_never`."""
    return round(float(hours), 9) if hours < math.inf else None
