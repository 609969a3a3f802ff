"""Laws that hold for every water electrolysis cell."""

from collections.abc import Mapping

from h2twin.models.constants import (
    FARADAY_C_PER_MOL,
    GAS_CONSTANT_J_PER_MOL_K,
    HYDROGEN_KG_PER_MOL,
    OXYGEN_KG_PER_KG,
    ZERO_CELSIUS_K,
)
from h2twin.models.maths import Value, larger, log
from h2twin.models.model import Quantity, Values
from h2twin.models.water import evaporation_j_per_mol

CHARGE_C_PER_MOL = 2 * FARADAY_C_PER_MOL
"""Two electrons make a molecule of hydrogen."""
KG_PER_H_PER_MOL_PER_S = 3600 * HYDROGEN_KG_PER_MOL

PRODUCTS = (
    Quantity("hydrogen_kg_per_h", "kg/h", low=0, meaning="Hydrogen made, less what is lost"),
    Quantity("oxygen_kg_per_h", "kg/h", low=0, meaning="Oxygen made"),
    Quantity("water_kg_per_h", "kg/h", low=0, meaning="Water split"),
)
STACK_OUTPUTS = (
    Quantity("power_kw", "kW", low=0, meaning="Direct current, into the stack"),
    *PRODUCTS,
    Quantity("faraday_efficiency", "", low=0, high=1),
    Quantity("heat_kw", "kW", meaning="Heat left after evaporation and losses to the room"),
    Quantity("cooling_kw", "kW", meaning="Heat that the cooling takes away"),
)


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


def products(hydrogen_kg_per_h: Value) -> dict[str, Value]:
    return {
        "hydrogen_kg_per_h": hydrogen_kg_per_h,
        "oxygen_kg_per_h": hydrogen_kg_per_h * OXYGEN_KG_PER_KG,
        "water_kg_per_h": hydrogen_kg_per_h * (1 + OXYGEN_KG_PER_KG),
    }


def stack_outputs(
    v: Values,
    *,
    voltage_v: Value,
    efficiency: Value,
    vapour_ratio: Value,
    loss_w: Value,
    cooling_w: Value,
) -> dict[str, Value]:
    """The balances of cells in series. Hydrogen that is lost turns back into water and heat."""
    current_a = larger(v.current_a, 0.0)
    power_w = v.cells * current_a * voltage_v
    made = hydrogen_mol_per_s(v.cells, current_a, efficiency)
    return {
        "cell_voltage_v": voltage_v,
        "power_kw": power_w / 1000,
        **products(made * KG_PER_H_PER_MOL_PER_S),
        "faraday_efficiency": efficiency,
        "heat_kw": (heat_w(power_w, made, vapour_ratio, v.temperature_c) - loss_w) / 1000,
        "cooling_kw": cooling_w / 1000,
    }


def warming_k_per_s(v: Values, outputs: Mapping[str, Value]) -> Value:
    return 1000 * (outputs["heat_kw"] - outputs["cooling_kw"]) / v.heat_capacity_j_per_k
