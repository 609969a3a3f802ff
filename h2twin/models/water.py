"""Liquid water and its vapour, from 0 to 100 °C."""

from h2twin.models.constants import ATMOSPHERE_BAR
from h2twin.models.maths import Value, exp, larger

LEAST_DRY_BAR = 0.02
"""Keeps logarithms and ratios finite where the water would boil."""


def vapour_pressure_bar(temperature_c: Value) -> Value:
    """Buck's formula."""
    t = temperature_c
    return 6.1121e-3 * exp((18.678 - t / 234.5) * t / (257.14 + t))


def vapour_pressure_slope_bar_per_k(temperature_c: Value) -> Value:
    t = temperature_c
    exponent_slope = (18.678 - t / 234.5) * 257.14 / (257.14 + t) ** 2 - t / 234.5 / (257.14 + t)
    return vapour_pressure_bar(t) * exponent_slope


def evaporation_j_per_mol(temperature_c: Value) -> Value:
    return 45_100.0 - 43.8 * temperature_c


def dry_pressure_bar(pressure_barg: Value, vapour_bar: Value) -> Value:
    """The partial pressure of a gas that shares its space with water vapour."""
    return larger(pressure_barg + ATMOSPHERE_BAR - vapour_bar, LEAST_DRY_BAR)
