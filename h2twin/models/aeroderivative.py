"""An aeroderivative gas turbine by its efficiency: Eq. 102 of Ijiyinka's thesis, for an LM2500."""

from collections.abc import Sequence

from h2twin.models.maths import Value

COEFFICIENTS = (0.2556, 0.4, -0.25)
"""The thesis has 0.2556 + 8e-6 P − 1e-10 P² with P in kW. Here P is a share of its 50 MW."""


def efficiency(load: Value, coefficients: Sequence[float] = COEFFICIENTS) -> Value:
    """Power over the fuel's lower heating value, at this share of the capacity."""
    return sum(factor * load**power for power, factor in enumerate(coefficients))


def fuel_per_capacity(load: Value, coefficients: Sequence[float] = COEFFICIENTS) -> Value:
    """MW of heat for each MW of capacity."""
    return load / efficiency(load, coefficients)
