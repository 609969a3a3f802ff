"""A heavy-duty gas turbine that carries a load on its own, after Kim's thesis, chapter 6.

The gas path is the steady cycle. Every law is smooth, for controllers that use derivatives.
"""

from dataclasses import replace

from h2twin.models import gas_turbine_cycle
from h2twin.models.constants import ATMOSPHERE_BAR, ZERO_CELSIUS_K
from h2twin.models.gas_turbine_cycle import STANDARD_K, Cycle, cycle, fuel_pu, vane_opening
from h2twin.models.maths import Value, soft_positive, sqrt, tanh
from h2twin.models.model import Model, Quantity, Values

STALLED_PU = 0.2
"""A floor under speed and air, which keeps a run finite after its governor has lost the load."""

UNIT_166_MW = {
    "rated_air_kg_per_s": 537.0,
    "rated_fuel_kg_per_s": 10.2,
    "no_load_fuel_pu": 0.1062,
    "pressure_ratio": 15.4,
    "compressor_efficiency": 0.86,
    "turbine_efficiency": 0.89,
    "heating_value_kj_per_kg": 43_094.0,
}
SENSORS = {"power_mw": 0.5, "exhaust_temperature_c": None, "fuel_kg_per_s": 0.03}
"""Unlike the steady cycle's: the exhaust is seen only through the thermocouple."""

# fmt: off
STATES = (
    Quantity("speed_pu", "pu", 1.0, 0.5, 1.2, "Of the rotor", noise=1e-4),
    Quantity("fuel_valve_pu", "pu", 0.838396, 0, 1.8, "The positioner"),
    Quantity("fuel_flow_pu", "pu", 0.838396, 0, 1.8, "Into the combustor"),
    Quantity("guide_vane_pu", "pu", 0.730846, 0.6588, 1, "Of the open angle", noise=0.001),
    Quantity("air_flow_pu", "pu", 0.805436, 0.1, 2, "Into the combustor"),
    Quantity("shield_temperature_c", "°C", 522.0, -40, 1500, "Around the thermocouple"),
    Quantity("thermocouple_c", "°C", 522.0, -40, 1500, "The exhaust, as measured", noise=1.0),
)
INPUTS = (
    Quantity("fuel_demand_pu", "pu", 0.819194, -0.1123, 1.5),
    Quantity("guide_vane_demand_pu", "pu", 0.730846, 0.6588, 1, "Of the open angle"),
)
DISTURBANCES = (
    Quantity("load_pu", "pu", 0.8, 0, 1.3, "Electric, of the rated power", noise=0.002),
    Quantity("ambient_temperature_c", "°C", 15.0, -40, 55, noise=0.3),
    Quantity("ambient_pressure_bar", "bar", ATMOSPHERE_BAR, 0.6, 1.1, "Absolute", noise=0.001),
)
OUTPUTS = (
    Quantity("power_pu", "pu", meaning="On the shaft, of the rated power"),
    *(replace(q, noise=SENSORS.get(q.name, q.noise)) for q in gas_turbine_cycle.OUTPUTS),
)
PARAMETERS = (
    Quantity("rated_power_mw", "MW", 166.0, 0.01, 1000),
    *(replace(q, value=UNIT_166_MW.get(q.name, q.value)) for q in gas_turbine_cycle.PARAMETERS),
    Quantity("rotor_time_s", "s", 18.5, 1, 100, "To rated speed at rated torque", fitted=True),
    Quantity("valve_time_s", "s", 0.04, 0.025, 5),
    Quantity("fuel_time_s", "s", 0.26, 0.025, 5),
    Quantity("vane_time_s", "s", 0.4789, 0.025, 20),
    Quantity("vane_rate_pu_per_s", "pu/s", 0.0176, 1e-3, 10, "The fastest that they turn"),
    Quantity("discharge_time_s", "s", 0.16, 0.025, 5, "From compressor to combustor"),
    Quantity("air_speed_linear", "", 0.945, 0, 3, "Air flow is a cubic in the speed's deviation"),
    Quantity("air_speed_quadratic", "", -7.8, -20, 20),
    Quantity("air_speed_cubic", "", 39.0, 0, 100),
    Quantity("shield_share", "", 0.15, 0, 1, "Of what the thermocouple feels"),
    Quantity("shield_time_s", "s", 12.2, 0.1, 100),
    Quantity("thermocouple_time_s", "s", 1.7, 0.1, 30),
)
# fmt: on


def above_stall(value_pu: Value) -> Value:
    return STALLED_PU + soft_positive(value_pu - STALLED_PU, 1e-4)


def intake_pu(v: Values) -> Value:
    """The compressor's air flow, from its corrected speed and its vanes."""
    correction = sqrt(STANDARD_K / (v.ambient_temperature_c + ZERO_CELSIUS_K))
    off = v.speed_pu * correction - 1
    by_speed = 1 + off * (
        v.air_speed_linear + off * (v.air_speed_quadratic + off * v.air_speed_cubic)
    )
    opening = vane_opening(v, v.guide_vane_pu * v.vanes_open_deg)
    return above_stall(by_speed * v.ambient_pressure_bar / ATMOSPHERE_BAR * correction * opening)


def gas_path(v: Values) -> Cycle:
    air, fuel = v.rated_air_kg_per_s * v.air_flow_pu, v.rated_fuel_kg_per_s * v.fuel_flow_pu
    return cycle(v, v.ambient_temperature_c + ZERO_CELSIUS_K, air, fuel)


def acceleration_pu_per_s(v: Values, power_mw: Value) -> Value:
    torque_pu = (power_mw / v.rated_power_mw - v.load_pu) / above_stall(v.speed_pu)
    return torque_pu / v.rotor_time_s


def valve_target_pu(v: Values) -> Value:
    """The fuel pump turns with the shaft."""
    return fuel_pu(v, v.fuel_demand_pu * v.speed_pu)


def vane_turning_pu_per_s(v: Values) -> Value:
    wanted = (v.guide_vane_demand_pu - v.guide_vane_pu) / v.vane_time_s
    return v.vane_rate_pu_per_s * tanh(wanted / v.vane_rate_pu_per_s)


class GasTurbine(Model):
    """A 166 MW gas turbine with its dynamics, at 80 % load with its exhaust at the rated 522 °C."""

    states, inputs, disturbances = STATES, INPUTS, DISTURBANCES
    outputs, parameters = OUTPUTS, PARAMETERS
    step_s = 0.05

    def derivatives(self, v: Values) -> dict[str, Value]:
        path = gas_path(v)
        above_shield_k = path.exhaust_temperature_c - v.shield_temperature_c
        felt_c = path.exhaust_temperature_c - v.shield_share * above_shield_k
        return {
            "speed_pu": acceleration_pu_per_s(v, path.power_mw),
            "fuel_valve_pu": (valve_target_pu(v) - v.fuel_valve_pu) / v.valve_time_s,
            "fuel_flow_pu": (v.fuel_valve_pu - v.fuel_flow_pu) / v.fuel_time_s,
            "guide_vane_pu": vane_turning_pu_per_s(v),
            "air_flow_pu": (intake_pu(v) - v.air_flow_pu) / v.discharge_time_s,
            "shield_temperature_c": above_shield_k / v.shield_time_s,
            "thermocouple_c": (felt_c - v.thermocouple_c) / v.thermocouple_time_s,
        }

    def observe(self, v: Values) -> dict[str, Value]:
        path = gas_path(v)
        return {"power_pu": path.power_mw / v.rated_power_mw, **path._asdict()}
