"""A canister of LaNi5 in a water jacket, after Ogumerem's thesis, sections 4.5 and 5.4."""

from h2twin.models import hydride
from h2twin.models.constants import BAR_PER_PSI, HYDROGEN_KG_PER_MOL, WATER_HEAT_CAPACITY_J_PER_KG_K
from h2twin.models.maths import Value
from h2twin.models.model import Model, Quantity, Values

# fmt: off
STATES = (
    Quantity("state_of_charge", "", 0.0, 0, 1, "Hydrogen held, over the capacity"),
    Quantity("bed_temperature_k", "K", 273.15, 240, 400, noise=0.2),
    Quantity("coolant_temperature_k", "K", 273.15, 240, 400, "Jacket and outlet", noise=0.1),
)
INPUTS = (
    Quantity("supply_pressure_bar", "bar", 100 * BAR_PER_PSI, 10 * BAR_PER_PSI, 250 * BAR_PER_PSI,
             "Absolute; below the plateau the pod empties"),
    Quantity("coolant_flow_g_per_s", "g/s", 200.0, 10, 450),
)
DISTURBANCES = (Quantity("coolant_inlet_temperature_k", "K", 273.15, 260, 370, noise=0.1),)
OUTPUTS = (
    Quantity("hydrogen_flow_g_per_s", "g/s", meaning="Into the pod", noise=5e-4),
    Quantity("hydrogen_g", "g", low=0, meaning="Held by the alloy"),
    Quantity("cooling_w", "W", meaning="Carried off by the coolant"),
)
PARAMETERS = (
    Quantity("capacity_g", "g", 6.0, 0.01, 1e7, "Hydrogen from end to end of the plateau"),
    Quantity("alloy_kg", "kg", 0.488, 1e-3, 1e6),
    Quantity("alloy_heat_capacity_j_per_kg_k", "J/(kg K)", 419.0, 100, 5000,
             "Raise it for metal that warms with the bed", fitted=True),
    Quantity("conductance_w_per_k", "W/K", 12.0, 0, 1e7, "From bed to coolant", fitted=True),
    Quantity("jacket_kg", "kg", 0.5, 0.05, 1e6, "Water in the jacket"),
    *hydride.PLATEAU,
    *hydride.KINETICS,
)
# fmt: on


def reaction_rates_per_s(v: Values) -> tuple[Value, Value]:
    """Absorption and desorption, as shares of the capacity."""
    conditions = (v, v.state_of_charge, v.bed_temperature_k, v.supply_pressure_bar)
    return hydride.absorption_per_s(*conditions), hydride.desorption_per_s(*conditions)


def reaction_heat_w(v: Values, absorbing: Value, desorbing: Value) -> Value:
    capacity_mol = v.capacity_g / 1000 / HYDROGEN_KG_PER_MOL
    given_off, taken_up = v.absorption_heat_j_per_mol, v.desorption_heat_j_per_mol
    return capacity_mol * (absorbing * given_off - desorbing * taken_up)


def wall_heat_w(v: Values) -> Value:
    return v.conductance_w_per_k * (v.bed_temperature_k - v.coolant_temperature_k)


def cooling_w(v: Values) -> Value:
    rise_k = v.coolant_temperature_k - v.coolant_inlet_temperature_k
    return v.coolant_flow_g_per_s / 1000 * WATER_HEAT_CAPACITY_J_PER_KG_K * rise_k


class HydridePod(Model):
    """A laboratory LaNi5 pod, empty and chilled, as a fill begins."""

    states, inputs, disturbances = STATES, INPUTS, DISTURBANCES
    outputs, parameters = OUTPUTS, PARAMETERS

    def derivatives(self, v: Values) -> dict[str, Value]:
        absorbing, desorbing = reaction_rates_per_s(v)
        heat_w, wall_w = reaction_heat_w(v, absorbing, desorbing), wall_heat_w(v)
        bed_j_per_k = v.alloy_kg * v.alloy_heat_capacity_j_per_kg_k
        jacket_j_per_k = v.jacket_kg * WATER_HEAT_CAPACITY_J_PER_KG_K
        return {
            "state_of_charge": absorbing - desorbing,
            "bed_temperature_k": (heat_w - wall_w) / bed_j_per_k,
            "coolant_temperature_k": (wall_w - cooling_w(v)) / jacket_j_per_k,
        }

    def observe(self, v: Values) -> dict[str, Value]:
        absorbing, desorbing = reaction_rates_per_s(v)
        return {
            "hydrogen_flow_g_per_s": v.capacity_g * (absorbing - desorbing),
            "hydrogen_g": v.capacity_g * v.state_of_charge,
            "cooling_w": cooling_w(v),
        }
