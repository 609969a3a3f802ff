"""A chilled-water coil before a gas turbine's compressor, after Kim's thesis, section 2.2.1."""

from h2twin.models.constants import ZERO_CELSIUS_K
from h2twin.models.gas_turbine_cycle import STANDARD_K
from h2twin.models.maths import Value, sqrt
from h2twin.models.model import Model, Quantity, Values

# fmt: off
PARAMETERS = (
    Quantity("effectiveness", "", 0.9, 0.1, 1, "Of the heat exchange", fitted=True),
    Quantity("water_temperature_c", "°C", 4.4, 0, 20, "At the coil's inlet; assumed"),
    Quantity("pressure_drop_bar", "bar", 0.0182, 0, 0.1, "On the air side"),
    Quantity("air_heat_capacity_kj_per_kg_k", "kJ/(kg K)", 1.005, 0.9, 1.2),
    Quantity("water_heat_capacity_kj_per_kg_k", "kJ/(kg K)", 4.19, 3, 4.3),
)
# fmt: on


def common_k(air_kw: Value, ambient_k: Value, water_kw_per_k: Value, water_k: Value) -> Value:
    """Where air and water would leave a perfect coil together. The compressor takes a fixed
    volume, so the air's heat capacity rate is `air_kw` / T, and the balance is a quadratic."""
    linear = air_kw - water_kw_per_k * water_k
    root = sqrt(linear * linear + 4 * water_kw_per_k * air_kw * ambient_k)
    return 2 * air_kw * ambient_k / (linear + root)


def cooled(
    v: Values, ambient_k: Value, standard_air_kg_per_s: Value, water_kg_per_s: Value
) -> tuple[Value, Value]:
    """The air's outlet temperature in K, and the heat taken from it in MW. No water condenses."""
    air_kw = standard_air_kg_per_s * v.air_heat_capacity_kj_per_kg_k * STANDARD_K
    water_kw_per_k = water_kg_per_s * v.water_heat_capacity_kj_per_kg_k
    water_k = v.water_temperature_c + ZERO_CELSIUS_K
    rise_k = v.effectiveness * (common_k(air_kw, ambient_k, water_kw_per_k, water_k) - water_k)
    heat_kw = water_kw_per_k * rise_k
    return ambient_k * air_kw / (air_kw + heat_kw), heat_kw / 1000


class InletCooler(Model):
    """The inlet-air cooler of a 42 MW gas turbine."""

    inputs = (Quantity("chilled_water_kg_per_s", "kg/s", 100.0, 0, 2000),)
    disturbances = (
        Quantity("ambient_temperature_c", "°C", 30.0, -40, 55, noise=0.3),
        Quantity("standard_air_kg_per_s", "kg/s", 139.0, 0.1, 2000, "Its volume's mass at 15 °C"),
    )
    outputs = (
        Quantity("outlet_temperature_c", "°C", meaning="Of the air", noise=0.3),
        Quantity("cooling_mw", "MW", meaning="Taken up by the water", noise=0.05),
    )
    parameters = PARAMETERS

    def observe(self, v: Values) -> dict[str, Value]:
        ambient_k = v.ambient_temperature_c + ZERO_CELSIUS_K
        outlet_k, heat_mw = cooled(v, ambient_k, v.standard_air_kg_per_s, v.chilled_water_kg_per_s)
        return {"outlet_temperature_c": outlet_k - ZERO_CELSIUS_K, "cooling_mw": heat_mw}
