"""Hydrogen as a real gas, from 200 to 500 K and up to 1,000 bar. Pressures are absolute.

The compressibility is that of Lemmon, Huber and Leachman, "Revised Standardized Equation for
Hydrogen Gas Densities for Fuel Consumption Applications". The caloric laws are its derivatives,
so that all of them describe the same gas.
"""

from typing import NamedTuple

from h2twin.models.constants import GAS_CONSTANT_J_PER_MOL_K, HYDROGEN_KG_PER_MOL
from h2twin.models.maths import Value, clip, exp, larger, log

GAS_CONSTANT_J_PER_KG_K = GAS_CONSTANT_J_PER_MOL_K / HYDROGEN_KG_PER_MOL
PA_PER_BAR = 1e5

TERMS = (
    # Z = 1 + Σ a (100 K / T)^b (p / 10 bar)^c
    (0.05888460, 1.325, 1.0),
    (-0.06136111, 1.87, 1.0),
    (-0.002650473, 2.5, 2.0),
    (0.002731125, 2.8, 2.0),
    (0.001802374, 2.938, 2.42),
    (-0.001150707, 3.14, 2.63),
    (0.9588528e-4, 3.37, 3.0),
    (-0.1109040e-6, 3.75, 4.0),
    (0.1264403e-9, 4.0, 5.0),
)
COVOLUME_M3_PER_KG = 7.7e-3
"""Of the Abel–Noble gas, which is only the first guess at a pressure."""
THINNEST_KG_PER_M3, DENSEST_KG_PER_M3 = 1e-6, 60.0

# The ideal gas's heat capacity rises to a limit as the molecules' rotation thaws.
WARM_J_PER_KG_K = 29.28 / HYDROGEN_KG_PER_MOL
FROZEN_AT_200_K_J_PER_KG_K = 2.0 / HYDROGEN_KG_PER_MOL
THAWING_K = 65.0


class Gas(NamedTuple):
    compressibility: Value
    enthalpy_j_per_kg: Value
    """From an arbitrary zero."""
    isobaric_j_per_kg_k: Value
    isochoric_j_per_kg_k: Value
    packing_j_per_kg: Value
    """(T/ρ) ∂p/∂T: the heat that appears as one more kg is pressed into a rigid vessel."""


def _terms(pressure_bar: Value, temperature_k: Value) -> list[tuple[Value, float, float]]:
    cold, pressed = log(100 / temperature_k), log(pressure_bar / 10)
    return [(a * exp(b * cold + c * pressed), b, c) for a, b, c in TERMS]


def compressibility(pressure_bar: Value, temperature_k: Value) -> Value:
    return 1 + sum(term for term, _, _ in _terms(pressure_bar, temperature_k))


def density_kg_per_m3(pressure_bar: Value, temperature_k: Value) -> Value:
    ideal = PA_PER_BAR * pressure_bar / (GAS_CONSTANT_J_PER_KG_K * temperature_k)
    return ideal / compressibility(pressure_bar, temperature_k)


def pressure_bar(density_kg_per_m3: Value, temperature_k: Value) -> Value:
    """By a fixed number of Newton steps, so that it is one smooth expression."""
    density = clip(density_kg_per_m3, THINNEST_KG_PER_M3, DENSEST_KG_PER_M3)
    ideal = density * GAS_CONSTANT_J_PER_KG_K * temperature_k / PA_PER_BAR
    bar = ideal / (1 - COVOLUME_M3_PER_KG * density)
    for _ in range(2):
        terms = _terms(bar, temperature_k)
        excess = bar - ideal * (1 + sum(term for term, _, _ in terms))
        bar = bar - excess / (1 - ideal / bar * sum(c * term for term, _, c in terms))
    # Past the equation's range the pressure is too low, but finite and still rising.
    return bar * larger(density_kg_per_m3 / DENSEST_KG_PER_M3, 1.0)


def properties(pressure_bar: Value, temperature_k: Value) -> Gas:
    terms, r = _terms(pressure_bar, temperature_k), GAS_CONSTANT_J_PER_KG_K
    z = 1 + sum(term for term, _, _ in terms)
    expansion = 1 + sum((1 - b) * term for term, b, _ in terms)
    softness = 1 + sum((1 - c) * term for term, _, c in terms)
    frozen = FROZEN_AT_200_K_J_PER_KG_K * exp((200 - temperature_k) / THAWING_K)
    ideal_enthalpy = WARM_J_PER_KG_K * temperature_k + THAWING_K * frozen
    enthalpy = ideal_enthalpy + r * temperature_k * sum(b / c * term for term, b, c in terms)
    isobaric = WARM_J_PER_KG_K - frozen + r * sum(b * (1 - b) / c * term for term, b, c in terms)
    isochoric = isobaric - r * expansion**2 / softness
    return Gas(z, enthalpy, isobaric, isochoric, z * r * temperature_k * expansion / softness)


def enthalpy_j_per_kg(pressure_bar: Value, temperature_k: Value) -> Value:
    return properties(pressure_bar, temperature_k).enthalpy_j_per_kg
