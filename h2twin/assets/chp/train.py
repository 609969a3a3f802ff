"""A gas turbine with its cooler and boiler as one machine, and the limits of its operation."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from h2twin.models import boilers, gas_turbine_cycle, inlet_cooler
from h2twin.models.constants import ATMOSPHERE_BAR, ZERO_CELSIUS_K
from h2twin.models.maths import Value

if TYPE_CHECKING:
    from h2twin.assets.gas_turbine import CycleTurbine

FUEL_DEMAND_PU = (0.0, 1.5)


class Settings(NamedTuple):
    """What the operator of a gas turbine chooses."""

    guide_vane_deg: Value
    chilled_water_kg_per_s: Value
    fuel_demand_pu: Value
    duct_fuel_kg_per_s: Value


class Train(NamedTuple):
    power_mw: Value
    steam_kg_per_s: Value
    fuel_kg_per_s: Value
    """With that of the duct burner."""
    cooling_mw: Value
    inlet_temperature_c: Value
    firing_temperature_c: Value
    exhaust_temperature_c: Value
    boiler_gas_temperature_c: Value


def setting_ranges(unit: CycleTurbine) -> Settings:
    """The lowest and highest of each setting."""
    water = unit.inlet_cooler.max_water_kg_per_s if unit.inlet_cooler else 0.0
    duct = unit.heat_recovery.max_duct_fuel_kg_per_s if unit.heat_recovery else 0.0
    return Settings(unit.guide_vane_deg, (0.0, water), FUEL_DEMAND_PU, (0.0, duct))


def train(unit: CycleTurbine, ambient_c: Value, settings: Settings) -> Train:
    v, (vane_deg, water, demand_pu, duct_fuel) = unit.cycle.values, settings
    inlet_k, inlet_bar, cooling_mw = ambient_c + ZERO_CELSIUS_K, ATMOSPHERE_BAR, 0 * water
    if unit.inlet_cooler:
        coil = unit.inlet_cooler.values
        inlet_bar -= coil.pressure_drop_bar
        volume = gas_turbine_cycle.air_kg_per_s(
            v, vane_deg, gas_turbine_cycle.STANDARD_K, inlet_bar
        )
        inlet_k, cooling_mw = inlet_cooler.cooled(coil, inlet_k, volume, water)
    air = gas_turbine_cycle.air_kg_per_s(v, vane_deg, inlet_k, inlet_bar)
    fuel = v.rated_fuel_kg_per_s * gas_turbine_cycle.fuel_pu(v, demand_pu)
    cycle = gas_turbine_cycle.cycle(v, inlet_k, air, fuel)
    gas_c, steam = cycle.exhaust_temperature_c, 0 * fuel
    if unit.heat_recovery:
        recovery = unit.heat_recovery.values
        gas_c = boilers.duct_fired_c(recovery, gas_c, cycle.exhaust_kg_per_s, duct_fuel)
        steam = boilers.recovered_kg_per_s(recovery, gas_c, cycle.exhaust_kg_per_s + duct_fuel)
    return Train(
        cycle.power_mw,
        steam,
        fuel + duct_fuel,
        cooling_mw,
        inlet_k - ZERO_CELSIUS_K,
        cycle.firing_temperature_c,
        cycle.exhaust_temperature_c,
        gas_c,
    )


def excess(unit: CycleTurbine, ambient_c: Value, state: Train) -> dict[str, Value]:
    """By what share each limit is passed; temperatures count in kelvin. Negative where it holds."""

    def hotter(first_c: Value, second_c: Value) -> Value:
        return (first_c - second_c) / (second_c + ZERO_CELSIUS_K)

    limits = {
        "least power": (unit.min_mw - state.power_mw) / max(unit.min_mw, 1.0),
        "exhaust temperature": hotter(state.exhaust_temperature_c, unit.max_exhaust_c),
        "firing temperature": hotter(state.firing_temperature_c, unit.max_firing_c),
    }
    if unit.max_mw is not None:
        limits["most power"] = state.power_mw / unit.max_mw - 1
    if unit.inlet_cooler:
        coldest_c = np.minimum(unit.inlet_cooler.min_air_c, ambient_c)
        limits["icing"] = -hotter(state.inlet_temperature_c, coldest_c)
    if recovery := unit.heat_recovery:
        limits["superheat"] = -hotter(state.boiler_gas_temperature_c, recovery.min_gas_c)
        limits["most steam"] = state.steam_kg_per_s / recovery.max_steam_kg_per_s - 1
    return limits
