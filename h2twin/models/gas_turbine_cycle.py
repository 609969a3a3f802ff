"""The steady cycle of a single-shaft gas turbine, after Kim's thesis, section 2.2.2."""

import math
from typing import NamedTuple

from h2twin.models.constants import ATMOSPHERE_BAR, ZERO_CELSIUS_K
from h2twin.models.maths import Value, sin
from h2twin.models.model import Model, Quantity, Values

STANDARD_K = 288.15
"""With 1 atm, the air at which a turbine is rated."""

# fmt: off
PARAMETERS = (
    Quantity("rated_air_kg_per_s", "kg/s", 139.0, 0.1, 2000, "At 15 °C and 1 atm, vanes open"),
    Quantity("rated_fuel_kg_per_s", "kg/s", 2.44, 1e-3, 50),
    Quantity("no_load_fuel_pu", "pu", 0.1094, 0, 0.5, "What flows at a demand of zero"),
    Quantity("pressure_ratio", "", 13.1, 2, 50, "At the rated flows"),
    Quantity("compressor_efficiency", "", 0.807, 0.5, 1, "Isentropic", fitted=True),
    Quantity("turbine_efficiency", "", 0.903, 0.5, 1, "Isentropic", fitted=True),
    Quantity("combustion_efficiency", "", 0.99, 0.5, 1),
    Quantity("heating_value_kj_per_kg", "kJ/kg", 47_249.0, 2000, 125_000, "Lower"),
    Quantity("air_heat_capacity_kj_per_kg_k", "kJ/(kg K)", 1.005, 0.9, 1.2),
    Quantity("gas_heat_capacity_kj_per_kg_k", "kJ/(kg K)", 1.157, 1, 1.5),
    Quantity("air_heat_capacity_ratio", "", 1.4, 1.2, 1.5),
    Quantity("gas_heat_capacity_ratio", "", 1.33, 1.2, 1.5),
    Quantity("vanes_shut_deg", "°", 11.6, 0, 25, "The angle at which no air would flow"),
    Quantity("vanes_open_deg", "°", 85.0, 60, 90),
)
OUTPUTS = (
    Quantity("power_mw", "MW", meaning="The turbine's, less the compressor's", noise=0.2),
    Quantity("compressor_temperature_c", "°C", meaning="At its discharge", noise=1.0),
    Quantity("firing_temperature_c", "°C", meaning="At the turbine's inlet"),
    Quantity("exhaust_temperature_c", "°C", noise=2.0),
    Quantity("air_kg_per_s", "kg/s", low=0),
    Quantity("fuel_kg_per_s", "kg/s", low=0, noise=0.01),
    Quantity("exhaust_kg_per_s", "kg/s", low=0),
    Quantity("exhaust_heat_mw", "MW", meaning="Above the inlet air"),
)
# fmt: on

GT10 = {
    "rated_air_kg_per_s": 56.6,
    "rated_fuel_kg_per_s": 1.81,
    "no_load_fuel_pu": 0.1014,
    "pressure_ratio": 24.4,
    "compressor_efficiency": 0.865,
    "turbine_efficiency": 0.8,
}
"""The thesis's second unit, for `with_values`. The defaults are its GT8."""


class Cycle(NamedTuple):
    """The outputs, in their order."""

    power_mw: Value
    compressor_temperature_c: Value
    firing_temperature_c: Value
    exhaust_temperature_c: Value
    air_kg_per_s: Value
    fuel_kg_per_s: Value
    exhaust_kg_per_s: Value
    exhaust_heat_mw: Value


def vane_opening(v: Values, angle_deg: Value) -> Value:
    """The share of the full volume of air that the inlet guide vanes let through."""
    radians = math.pi / 180
    widest = sin(radians * (v.vanes_open_deg - v.vanes_shut_deg))
    return sin(radians * (angle_deg - v.vanes_shut_deg)) / widest


def air_kg_per_s(v: Values, angle_deg: Value, inlet_k: Value, inlet_bar: Value) -> Value:
    """At a fixed speed the compressor takes a volume of air, whose density sets the mass."""
    density_pu = inlet_bar / ATMOSPHERE_BAR * STANDARD_K / inlet_k
    return v.rated_air_kg_per_s * density_pu * vane_opening(v, angle_deg)


def fuel_pu(v: Values, demand_pu: Value) -> Value:
    return v.no_load_fuel_pu + (1 - v.no_load_fuel_pu) * demand_pu


def compressed_k(v: Values, inlet_k: Value, air_kg_per_s: Value) -> Value:
    ratio = v.pressure_ratio * air_kg_per_s / v.rated_air_kg_per_s
    ideal = ratio ** (1 - 1 / v.air_heat_capacity_ratio)
    return inlet_k * (1 + (ideal - 1) / v.compressor_efficiency)


def fired_k(v: Values, compressed_k: Value, air_kg_per_s: Value, fuel_kg_per_s: Value) -> Value:
    heat_kw = v.combustion_efficiency * v.heating_value_kj_per_kg * fuel_kg_per_s
    gas_kw_per_k = v.gas_heat_capacity_kj_per_kg_k * (air_kg_per_s + fuel_kg_per_s)
    return compressed_k + heat_kw / gas_kw_per_k


def expanded_k(v: Values, fired_k: Value, gas_kg_per_s: Value) -> Value:
    ratio = v.pressure_ratio * gas_kg_per_s / (v.rated_air_kg_per_s + v.rated_fuel_kg_per_s)
    ideal = ratio ** (1 - 1 / v.gas_heat_capacity_ratio)
    return fired_k * (1 - (1 - 1 / ideal) * v.turbine_efficiency)


def cycle(v: Values, inlet_k: Value, air_kg_per_s: Value, fuel_kg_per_s: Value) -> Cycle:
    """Brayton's cycle at these flows. Of `v` it takes only the parameters."""
    gas_kg_per_s = air_kg_per_s + fuel_kg_per_s
    compressed = compressed_k(v, inlet_k, air_kg_per_s)
    fired = fired_k(v, compressed, air_kg_per_s, fuel_kg_per_s)
    expanded = expanded_k(v, fired, gas_kg_per_s)
    gas_mw_per_k = gas_kg_per_s * v.gas_heat_capacity_kj_per_kg_k / 1000
    compressor_mw = air_kg_per_s * v.air_heat_capacity_kj_per_kg_k / 1000 * (compressed - inlet_k)
    return Cycle(
        power_mw=gas_mw_per_k * (fired - expanded) - compressor_mw,
        compressor_temperature_c=compressed - ZERO_CELSIUS_K,
        firing_temperature_c=fired - ZERO_CELSIUS_K,
        exhaust_temperature_c=expanded - ZERO_CELSIUS_K,
        air_kg_per_s=air_kg_per_s,
        fuel_kg_per_s=fuel_kg_per_s,
        exhaust_kg_per_s=gas_kg_per_s,
        # The hot gas's heat capacity holds only above the compressor's discharge, as in fired_k.
        exhaust_heat_mw=gas_mw_per_k * (expanded - compressed) + compressor_mw,
    )


class GasTurbineCycle(Model):
    """The steady cycle of a 42 MW gas turbine at full load."""

    inputs = (
        Quantity("fuel_demand_pu", "pu", 1.0, 0, 1.5),
        Quantity("guide_vane_deg", "°", 85.0, 30, 90, "At the compressor's inlet"),
    )
    disturbances = (
        Quantity("inlet_temperature_c", "°C", 15.0, -40, 55, "After any cooler", noise=0.3),
        Quantity("inlet_pressure_bar", "bar", ATMOSPHERE_BAR, 0.6, 1.1, "Absolute", noise=0.001),
    )
    outputs, parameters = OUTPUTS, PARAMETERS

    def observe(self, v: Values) -> dict[str, Value]:
        inlet_k = v.inlet_temperature_c + ZERO_CELSIUS_K
        air = air_kg_per_s(v, v.guide_vane_deg, inlet_k, v.inlet_pressure_bar)
        fuel = v.rated_fuel_kg_per_s * fuel_pu(v, v.fuel_demand_pu)
        return cycle(v, inlet_k, air, fuel)._asdict()
