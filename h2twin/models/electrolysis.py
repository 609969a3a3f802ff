"""Laws that hold for every water electrolysis cell."""

from h2twin.models.constants import (
    FARADAY_C_PER_MOL,
    GAS_CONSTANT_J_PER_MOL_K,
    HYDROGEN_KG_PER_MOL,
    OXYGEN_KG_PER_KG,
    ZERO_CELSIUS_K,
)
from h2twin.models.maths import Value, log
from h2twin.models.model import Quantity
from h2twin.models.water import evaporation_j_per_mol

CHARGE_C_PER_MOL = 2 * FARADAY_C_PER_MOL
"""Two electrons make a molecule of hydrogen."""


def thermal_voltage_v(temperature_c: Value) -> Value:
    """RT/2F."""
    return GAS_CONSTANT_J_PER_MOL_K * (temperature_c + ZERO_CELSIUS_K) / CHARGE_C_PER_MOL


def reversible_voltage_v(
    temperature_c: Value, hydrogen_bar: Value, oxygen_bar: Value, water_activity: Value = 1.0
) -> Value:
    """Nernst's equation for liquid water, with the gases' absolute partial pressures."""
    standard_v = 1.229 - 9.0e-4 * (temperature_c - 25.0)
    quotient = hydrogen_bar * oxygen_bar**0.5 / water_activity
    return standard_v + thermal_voltage_v(temperature_c) * log(quotient)


def thermoneutral_voltage_v(temperature_c: Value) -> Value:
    """The voltage that splits water with no heat left over (Ogumerem, Eq. 4.24)."""
    return 1.4756 + 2.252e-4 * temperature_c + 1.521e-8 * temperature_c**2


def hydrogen_mol_per_s(cells: Value, current_a: Value, faraday_efficiency: Value = 1.0) -> Value:
    """Faraday's law."""
    return faraday_efficiency * cells * current_a / CHARGE_C_PER_MOL


def heat_w(power_w: Value, made_mol_per_s: Value, vapour_ratio: Value, at_c: Value) -> Value:
    """The power that neither the hydrogen nor the vapour, in mol per mol of it, carries away."""
    splitting_j_per_mol = CHARGE_C_PER_MOL * thermoneutral_voltage_v(at_c)
    return power_w - made_mol_per_s * (
        splitting_j_per_mol + vapour_ratio * evaporation_j_per_mol(at_c)
    )


def vapour_per_hydrogen(vapour_bar: Value, hydrogen_bar: Value, oxygen_bar: Value) -> Value:
    """Moles of water that the two saturated gases take along, for each mole of hydrogen."""
    return vapour_bar / hydrogen_bar + vapour_bar / oxygen_bar / 2


PRODUCTS = (
    Quantity("hydrogen_kg_per_h", "kg/h", low=0, meaning="Hydrogen made, less what is lost"),
    Quantity("oxygen_kg_per_h", "kg/h", low=0, meaning="Oxygen made"),
    Quantity("water_kg_per_h", "kg/h", low=0, meaning="Water split"),
)


def products(made_mol_per_s: Value) -> dict[str, Value]:
    hydrogen = made_mol_per_s * HYDROGEN_KG_PER_MOL * 3600
    return {
        "hydrogen_kg_per_h": hydrogen,
        "oxygen_kg_per_h": hydrogen * OXYGEN_KG_PER_KG,
        "water_kg_per_h": hydrogen * (1 + OXYGEN_KG_PER_KG),
    }
