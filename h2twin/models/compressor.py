"""A hydrogen compressor with a cooler after each stage, after Ijiyinka's thesis, section 3.2.4."""

from typing import NamedTuple

from h2twin.models.constants import ZERO_CELSIUS_K
from h2twin.models.hydrogen_gas import enthalpy_j_per_kg, properties
from h2twin.models.maths import Value, clip, larger
from h2twin.models.model import Model, Quantity, Values

MOST_STAGES = 6
HEAT_CAPACITY_RATIO = 1.4
J_PER_KWH = 3.6e6

# fmt: off
INPUTS = (Quantity("flow_kg_per_h", "kg/h", 100.0, 0, noise=0.5),)
DISTURBANCES = (
    Quantity("inlet_pressure_bar", "bar", 30.0, 0.5, 1000, "Absolute", noise=0.1),
    Quantity("outlet_pressure_bar", "bar", 90.0, 0.5, 1000, "Absolute", noise=0.3),
    Quantity("inlet_temperature_c", "°C", 30.0, -40, 100, noise=0.3),
)
OUTPUTS = (
    Quantity("power_kw", "kW", low=0, meaning="Electric", noise=0.5),
    Quantity("energy_kwh_per_kg", "kWh/kg", low=0, meaning="Electric"),
    Quantity("cooling_kw", "kW", meaning="Of all the coolers"),
    Quantity("discharge_temperature_c", "°C", meaning="Of the hottest stage", noise=1.0),
)
PARAMETERS = (
    Quantity("stages", "", 2, 1, MOST_STAGES, "A fraction is a smaller last stage"),
    Quantity("isentropic_efficiency", "", 0.85, 0.3, 1, fitted=True),
    Quantity("drive_efficiency", "", 1.0, 0.3, 1, "Motor and gears", fitted=True),
    Quantity("cooled_temperature_c", "°C", 30.0, -40, 100, "After each cooler"),
)
# fmt: on


class Compression(NamedTuple):
    work_j_per_kg: Value
    cooling_j_per_kg: Value
    discharge_k: Value


def stage(
    inlet_bar: Value, outlet_bar: Value, inlet_k: Value, cooled_k: Value, efficiency: Value
) -> Compression:
    """One adiabatic stage and its cooler."""
    # The ideal gas's isentrope also holds for a gas whose molecules merely take up room.
    ideal_k = inlet_k * (outlet_bar / inlet_bar) ** (1 - 1 / HEAT_CAPACITY_RATIO)
    ideal = properties(outlet_bar, ideal_k)
    entering = enthalpy_j_per_kg(inlet_bar, inlet_k)
    work = (ideal.enthalpy_j_per_kg - entering) / efficiency
    discharge_k = ideal_k + work * (1 - efficiency) / ideal.isobaric_j_per_kg_k
    cooling = enthalpy_j_per_kg(outlet_bar, discharge_k) - enthalpy_j_per_kg(outlet_bar, cooled_k)
    return Compression(work, cooling, discharge_k)


def compression(
    inlet_bar: Value,
    outlet_bar: Value,
    inlet_k: Value,
    cooled_k: Value,
    efficiency: Value,
    stages: Value,
) -> Compression:
    """Stages of equal pressure ratio. Gas that need not rise in pressure is only cooled."""
    ratio = larger(outlet_bar / inlet_bar, 1.0)
    total, bar, kelvin = Compression(0.0, 0.0, inlet_k), inlet_bar, inlet_k
    # Stages beyond the number have a ratio of one, so that the number may be a symbol.
    for index in range(MOST_STAGES):
        raised_bar = bar * ratio ** (clip(stages - index, 0.0, 1.0) / stages)
        each = stage(bar, raised_bar, kelvin, cooled_k, efficiency)
        total = Compression(
            total.work_j_per_kg + each.work_j_per_kg,
            total.cooling_j_per_kg + each.cooling_j_per_kg,
            larger(total.discharge_k, each.discharge_k),
        )
        bar, kelvin = raised_bar, cooled_k
    return total


class Compressor(Model):
    """A hydrogen compressor: two stages from an electrolyzer's 30 bar to a store's 90 bar."""

    inputs, disturbances, outputs, parameters = INPUTS, DISTURBANCES, OUTPUTS, PARAMETERS

    def observe(self, v: Values) -> dict[str, Value]:
        total = compression(
            v.inlet_pressure_bar,
            v.outlet_pressure_bar,
            v.inlet_temperature_c + ZERO_CELSIUS_K,
            v.cooled_temperature_c + ZERO_CELSIUS_K,
            v.isentropic_efficiency,
            v.stages,
        )
        energy_kwh_per_kg = total.work_j_per_kg / v.drive_efficiency / J_PER_KWH
        return {
            "power_kw": v.flow_kg_per_h * energy_kwh_per_kg,
            "energy_kwh_per_kg": energy_kwh_per_kg,
            "cooling_kw": v.flow_kg_per_h * total.cooling_j_per_kg / J_PER_KWH,
            "discharge_temperature_c": total.discharge_k - ZERO_CELSIUS_K,
        }
