"""The laws of a proton-exchange-membrane cell. Equation numbers are those of Ogumerem's thesis."""

from h2twin.models.constants import FARADAY_C_PER_MOL, GAS_CONSTANT_J_PER_MOL_K, ZERO_CELSIUS_K
from h2twin.models.electrolysis import thermal_voltage_v
from h2twin.models.maths import Value, asinh, exp

SITES_MOL_PER_CM3 = 2.0 / 1100
"""Acid groups in dry Nafion: its density over its equivalent weight."""


def exchange_current_a_per_cm2(
    at_25_c: Value, activation_j_per_mol: Value, temperature_c: Value
) -> Value:
    colder = 1 / (temperature_c + ZERO_CELSIUS_K) - 1 / 298.15
    return at_25_c * exp(-activation_j_per_mol / GAS_CONSTANT_J_PER_MOL_K * colder)


def activation_loss_v(
    current_a_per_cm2: Value, exchange_a_per_cm2: Value, transfer: Value, temperature_c: Value
) -> Value:
    """Butler and Volmer's law for one electrode (4.20), with two electrons."""
    slope_v = thermal_voltage_v(temperature_c) / transfer
    return slope_v * asinh(current_a_per_cm2 / (2 * exchange_a_per_cm2))


def transport_loss_v(current_a_per_cm2: Value, at_1_a_per_cm2_v: Value) -> Value:
    """Bubbles hinder the water's way to the anode. The cube is empirical."""
    return at_1_a_per_cm2_v * current_a_per_cm2**3


def water_content(activity: Value) -> Value:
    """Water molecules for each acid group of a membrane in contact with vapour (4.10)."""
    return 0.043 + 17.81 * activity - 39.85 * activity**2 + 36.0 * activity**3


def conductivity_s_per_cm(content: Value, temperature_c: Value) -> Value:
    """Of the membrane at this water content (4.22)."""
    warming = exp(1268 * (1 / 303 - 1 / (temperature_c + ZERO_CELSIUS_K)))
    return (0.005139 * content - 0.00326) * warming


def drag_per_proton(content: Value) -> Value:
    """Water molecules that a proton takes to the cathode (4.7)."""
    return 0.0029 * content**2 + 0.05 * content


def water_flux_mol_per_cm2_s(
    current_a_per_cm2: Value,
    anode_content: Value,
    cathode_content: Value,
    thickness_cm: Value,
    temperature_c: Value,
) -> Value:
    """To the cathode, by drag (4.6) and by Fick's law (4.8, 4.9)."""
    drag = drag_per_proton((anode_content + cathode_content) / 2)
    diffusivity_cm2_per_s = 0.0021 * anode_content * exp(-2436 / (temperature_c + ZERO_CELSIUS_K))
    gradient = SITES_MOL_PER_CM3 * (anode_content - cathode_content) / thickness_cm
    return drag * current_a_per_cm2 / FARADAY_C_PER_MOL + diffusivity_cm2_per_s * gradient


def faraday_efficiency(current_a_per_cm2: Value, crossover_a_per_cm2: Value) -> Value:
    """1 − crossover/current in operation, and never below zero at rest."""
    return current_a_per_cm2 / (current_a_per_cm2 + crossover_a_per_cm2 + 1e-9)
