"""A scheduled rate is a mean over its step, so it is followed as an amount to be metered."""

from collections.abc import Mapping
from typing import NamedTuple

SECOND = 10**9
"""In nanoseconds."""
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
LONGEST_DEBT_H = 1.0
"""What a flow owes is capped at this long at its highest rate; more calls for a new plan."""


def clip(value: float, low: float, high: float) -> float:
    value = low if low > value else value  # as min(max(…)), which takes twice as long
    return high if high < value else value


class Setpoint(NamedTuple):
    start_ns: int
    expiry_ns: int
    values: Mapping[str, float]
    plan_id: str = ""


class Quota(NamedTuple):
    """What one flow must pass between `opened_ns` and its set-point's expiry, in kg or MWh."""

    setpoint: Setpoint
    opened_ns: int
    meter: float
    """The total when it was opened."""
    amount: float
    deferred: float
    """Owed from earlier steps, and left for later ones."""

    def left(self, meter: float) -> float:
        return self.amount - (meter - self.meter)

    def mean_rate(self, time_ns: int, meter: float) -> float:
        """What was achieved so far, per hour."""
        return (meter - self.meter) * HOUR / max(1, time_ns - self.opened_ns)

    def owed(self, time_ns: int, meter: float) -> float:
        passed = (time_ns - self.opened_ns) / (self.setpoint.expiry_ns - self.opened_ns)
        return self.deferred + self.amount * min(passed, 1.0) - (meter - self.meter)


def renewed(
    quota: Quota | None,
    setpoint: Setpoint,
    time_ns: int,
    meter: float,
    rate: float,
    allowed: tuple[float, float],
    highest_rate: float,
) -> Quota:
    """The quota in force. A new one adds what the last left owing, as far as its mean rate stays
    within `allowed`. A new plan begins in the measured state, so it inherits no debt."""
    if quota is not None and quota.setpoint == setpoint:
        return quota
    owed = 0.0
    if quota is not None and quota.setpoint.plan_id == setpoint.plan_id:
        most = highest_rate * LONGEST_DEBT_H
        owed = clip(quota.owed(time_ns, meter), -most, most)
    hours = (setpoint.expiry_ns - time_ns) / HOUR
    mean = clip(rate + owed / hours, min(allowed[0], rate), max(allowed[1], rate))
    return Quota(setpoint, time_ns, meter, mean * hours, owed - (mean - rate) * hours)
