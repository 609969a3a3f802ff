"""A rigid vessel of compressed hydrogen, well mixed, whose wall is at the ambient temperature."""

from h2twin.models import hydrogen_gas
from h2twin.models.constants import ZERO_CELSIUS_K
from h2twin.models.maths import Value, clip, larger, smaller, tanh
from h2twin.models.model import Model, Quantity, Values

SECONDS_PER_HOUR = 3600.0
CLOSING_S = 30.0
"""A valve shuts over a time, not a span of pressure, so that steps cannot jump past a limit."""
LEAST_KG_PER_H = 1e-6
COLDEST_K, HOTTEST_K, HIGHEST_BAR = 150.0, 1000.0, 2000.0
"""The ends of the gas laws' range, which an integrator's trial point may pass."""

# fmt: off
STATES = (
    Quantity("mass_kg", "kg", 250.0, 0, meaning="Hydrogen in the vessel"),
    Quantity("temperature_c", "°C", 15.0, -70, 150, "Of the gas", noise=0.3),
)
INPUTS = (Quantity("inflow_kg_per_h", "kg/h", 10.0, 0, meaning="Offered", noise=0.1),)
DISTURBANCES = (
    Quantity("outflow_kg_per_h", "kg/h", 10.0, 0, meaning="Asked for", noise=0.1),
    Quantity("inlet_temperature_c", "°C", 15.0, -70, 150, "After the inlet valve", noise=0.3),
    Quantity("ambient_temperature_c", "°C", 15.0, -50, 60, noise=0.3),
)
OUTPUTS = (
    Quantity("pressure_bar", "bar", low=0, meaning="Absolute", noise=0.5),
    Quantity("fill_fraction", "", low=0, meaning="Of the mass at the highest pressure and 15 °C"),
    Quantity("filled_kg_per_h", "kg/h", low=0, meaning="The inflow, until the vessel is full"),
    Quantity("delivered_kg_per_h", "kg/h", low=0, meaning="The outflow, until it is empty"),
    Quantity("heat_loss_w", "W", meaning="From the gas to the wall"),
)
PARAMETERS = (
    Quantity("volume_m3", "m³", 20.0, 1e-4, 1e7, fitted=True),
    Quantity("conductance_w_per_k", "W/K", 600.0, 0, 1e8, "From gas to wall", fitted=True),
    Quantity("max_pressure_bar", "bar", 350.0, 2, 1000, "The inlet is shut from here up"),
    Quantity("min_pressure_bar", "bar", 5.0, 1, 1000, "The outlet is shut from here down"),
)
# fmt: on


def volume_m3(mass_kg: Value, pressure_bar: Value, temperature_k: Value) -> Value:
    return mass_kg / hydrogen_gas.density_kg_per_m3(pressure_bar, temperature_k)


def gas_k(v: Values) -> Value:
    return clip(v.temperature_c + ZERO_CELSIUS_K, COLDEST_K, HOTTEST_K)


def pressure_bar(v: Values) -> Value:
    return hydrogen_gas.pressure_bar(v.mass_kg / v.volume_m3, gas_k(v))


def throttled_kg_per_h(flow_kg_per_h: Value, margin_kg: Value) -> Value:
    """The flow, until it would soon use up the margin."""
    soon_kg = larger(flow_kg_per_h, LEAST_KG_PER_H) * CLOSING_S / SECONDS_PER_HOUR
    return flow_kg_per_h * tanh(larger(margin_kg, 0.0) / soon_kg)


def flows_kg_per_h(v: Values) -> tuple[Value, Value]:
    """What the valves let in and out."""
    kelvin = gas_k(v)
    most_kg = v.volume_m3 * hydrogen_gas.density_kg_per_m3(v.max_pressure_bar, kelvin)
    least_kg = v.volume_m3 * hydrogen_gas.density_kg_per_m3(v.min_pressure_bar, kelvin)
    filled = throttled_kg_per_h(v.inflow_kg_per_h, most_kg - v.mass_kg)
    return filled, throttled_kg_per_h(v.outflow_kg_per_h, v.mass_kg - least_kg)


def heat_loss_w(v: Values) -> Value:
    return v.conductance_w_per_k * (v.temperature_c - v.ambient_temperature_c)


def warming_k_per_s(v: Values, bar: Value, in_kg_per_s: Value, out_kg_per_s: Value) -> Value:
    """d(m u)/dt = in × h_in − out × h − loss, solved for the temperature."""
    gas = hydrogen_gas.properties(bar, gas_k(v))
    entering = hydrogen_gas.enthalpy_j_per_kg(bar, v.inlet_temperature_c + ZERO_CELSIUS_K)
    mixing_w = in_kg_per_s * (entering - gas.enthalpy_j_per_kg)
    packing_w = (in_kg_per_s - out_kg_per_s) * gas.packing_j_per_kg
    mass_kg = larger(v.mass_kg, hydrogen_gas.THINNEST_KG_PER_M3 * v.volume_m3)
    return (mixing_w + packing_w - heat_loss_w(v)) / (mass_kg * gas.isochoric_j_per_kg_k)


class Tank(Model):
    """A compressed-hydrogen tank: 20 m³ for 480 kg at 350 bar, about half full."""

    states, inputs, disturbances = STATES, INPUTS, DISTURBANCES
    outputs, parameters = OUTPUTS, PARAMETERS
    step_s = 5.0
    stiff = True  # the little gas in a nearly empty vessel follows the wall at once

    def derivatives(self, v: Values) -> dict[str, Value]:
        bar = smaller(pressure_bar(v), HIGHEST_BAR)
        filled, delivered = (flow / SECONDS_PER_HOUR for flow in flows_kg_per_h(v))
        return {
            "mass_kg": filled - delivered,
            "temperature_c": warming_k_per_s(v, bar, filled, delivered),
        }

    def observe(self, v: Values) -> dict[str, Value]:
        filled, delivered = flows_kg_per_h(v)
        needed_m3 = volume_m3(v.mass_kg, v.max_pressure_bar, 15 + ZERO_CELSIUS_K)
        return {
            "pressure_bar": pressure_bar(v),
            "fill_fraction": needed_m3 / v.volume_m3,
            "filled_kg_per_h": filled,
            "delivered_kg_per_h": delivered,
            "heat_loss_w": heat_loss_w(v),
        }
