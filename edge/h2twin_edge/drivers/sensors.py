"""The instruments of a simulated rig."""

import random

FLOW_NOISE = 0.003
"""The standard deviation of one reading of a flow or a power, as a share of the true value."""


class Meter:
    """Reads a rate with noise, and totals its own readings as a real totaliser does."""

    KEPT = ("rate", "total")

    def __init__(self, noise: random.Random, rate: float = 0.0) -> None:
        self.rate = rate
        """The mean over the last interval, per hour."""
        self.total = 0.0
        self._noise = noise

    def record(self, true_rate: float, hours: float) -> None:
        self.rate = true_rate * self._noise.gauss(1.0, FLOW_NOISE) if true_rate else 0.0
        self.total += self.rate * hours
