"""A rigid vessel of compressed hydrogen, well mixed, whose wall is at the ambient temperature."""

from h2twin.models import hydrogen_gas
from h2twin.models.constants import ZERO_CELSIUS_K
from h2twin.models.maths import Value, clip, larger, smaller, tanh
from h2twin.models.model import Model, Quantity, Values

SECONDS_PER_HOUR = 3600.0
CLOSING_BAR = 1.0
"""The span of pressure over which a valve shuts."""
HIGHEST_BAR = 2000.0
"""The end of the gas laws' range."""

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


def pressure_bar(v: Values) -> Value:
    return hydrogen_gas.pressure_bar(v.mass_kg / v.volume_m3, v.temperature_c + ZERO_CELSIUS_K)


def opening(margin_bar: Value) -> Value:
    return tanh(clip(margin_bar / CLOSING_BAR, 0.0, 20.0) ** 2)


def flows_kg_per_h(v: Values, bar: Value) -> tuple[Value, Value]:
    """What the valves let in and out."""
    filled = v.inflow_kg_per_h * opening(v.max_pressure_bar - bar)
    return filled, v.outflow_kg_per_h * opening(bar - v.min_pressure_bar)


def heat_loss_w(v: Values) -> Value:
    return v.conductance_w_per_k * (v.temperature_c - v.ambient_temperature_c)


def warming_k_per_s(v: Values, bar: Value, in_kg_per_s: Value, out_kg_per_s: Value) -> Value:
    """d(m u)/dt = in × h_in − out × h − loss, solved for the temperature."""
    gas = hydrogen_gas.properties(bar, v.temperature_c + ZERO_CELSIUS_K)
    entering = hydrogen_gas.enthalpy_j_per_kg(bar, v.inlet_temperature_c + ZERO_CELSIUS_K)
    mixing_w = in_kg_per_s * (entering - gas.enthalpy_j_per_kg)
    packing_w = (in_kg_per_s - out_kg_per_s) * gas.packing_j_per_kg
    mass_kg = larger(v.mass_kg, hydrogen_gas.THINNEST_KG_PER_M3 * v.volume_m3)
    return (mixing_w + packing_w - heat_loss_w(v)) / (mass_kg * gas.isochoric_j_per_kg_k)


class Tank(Model):
    """20 m³ for 480 kg at 350 bar, about half full."""

    states, inputs, disturbances = STATES, INPUTS, DISTURBANCES
    outputs, parameters = OUTPUTS, PARAMETERS
    step_s = 30.0
    stiff = True  # the little gas in a nearly empty vessel follows the wall at once

    def derivatives(self, v: Values) -> dict[str, Value]:
        bar = smaller(pressure_bar(v), HIGHEST_BAR)
        filled, delivered = (flow / SECONDS_PER_HOUR for flow in flows_kg_per_h(v, bar))
        return {
            "mass_kg": filled - delivered,
            "temperature_c": warming_k_per_s(v, bar, filled, delivered),
        }

    def observe(self, v: Values) -> dict[str, Value]:
        bar = pressure_bar(v)
        filled, delivered = flows_kg_per_h(v, bar)
        needed_m3 = volume_m3(v.mass_kg, v.max_pressure_bar, 15 + ZERO_CELSIUS_K)
        return {
            "pressure_bar": bar,
            "fill_fraction": needed_m3 / v.volume_m3,
            "filled_kg_per_h": filled,
            "delivered_kg_per_h": delivered,
            "heat_loss_w": heat_loss_w(v),
        }
