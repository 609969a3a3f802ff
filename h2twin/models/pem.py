"""A PEM stack that its own feed water cools, after Ogumerem's thesis, section 4.4."""

from dataclasses import replace
from typing import NamedTuple

from h2twin.models import degradation, electrolysis, pem_cell, water
from h2twin.models.constants import (
    GAS_CONSTANT_J_PER_MOL_K,
    RADIATION_W_PER_M2_K4,
    WATER_HEAT_CAPACITY_J_PER_KG_K,
    WATER_KG_PER_MOL,
    ZERO_CELSIUS_K,
)
from h2twin.models.maths import Value, larger
from h2twin.models.model import Model, Quantity, Values

# fmt: off
STATES: tuple[Quantity, ...] = (
    Quantity("temperature_c", "°C", 25.3, 0, 100, "Stack and outlet water", noise=0.05),
    Quantity("cathode_pressure_barg", "barg", 0.34, -0.5, 100, "Hydrogen and vapour", noise=0.02),
    *degradation.states(load=2 / 3),
)
INPUTS: tuple[Quantity, ...] = (Quantity("pump_duty", "", 0.45, 0, 1, "Pulse width of the pump"),)
DISTURBANCES: tuple[Quantity, ...] = (
    Quantity("current_a", "A", 40.0, -5, 200, "Below zero counts as zero", noise=0.1),
    Quantity("inlet_temperature_c", "°C", 24.0, 0, 95, "Feed water", noise=0.05),
    Quantity("anode_pressure_barg", "barg", 0.0, -0.5, 100, "Oxygen and vapour", noise=0.02),
)
OUTPUTS = (
    Quantity("cell_voltage_v", "V", low=0, meaning="Mean of the cells", noise=0.005),
    Quantity("temperature_rise_k", "K", meaning="Outlet water less inlet water", noise=0.05),
    *electrolysis.STACK_OUTPUTS,
    Quantity("delivered_kg_per_h", "kg/h", low=0, meaning="Hydrogen through the cathode's valve"),
    Quantity("water_flow_g_per_s", "g/s", low=0, meaning="From the pump"),
    Quantity("cathode_water_g_per_s", "g/s", meaning="Through the membranes"),
    Quantity("anode_water_g_per_s", "g/s", meaning="Out of the anode; below zero, it runs dry"),
)
PARAMETERS: tuple[Quantity, ...] = (
    Quantity("cells", "", 4, 1, 2000, "In series"),
    Quantity("area_cm2", "cm²", 50.0, 0.1, 1e5, "Of one cell"),
    Quantity("rated_current_a_per_cm2", "A/cm²", 1.2, 0.01, 10),
    # Polarization
    Quantity("anode_exchange_log10", "log10 A/cm²", -7.9666, -14, -2, "At 25 °C", fitted=True),
    Quantity("anode_transfer", "", 0.7353, 0.1, 2, "Charge transfer coefficient", fitted=True),
    Quantity("anode_activation_j_per_mol", "J/mol", 52_994.0, 0, 120_000),
    Quantity("cathode_exchange_a_per_cm2", "A/cm²", 1.0, 1e-4, 1e3),
    Quantity("cathode_transfer", "", 0.5, 0.1, 2, "Charge transfer coefficient"),
    Quantity("contact_ohm_cm2", "Ω cm²", 0.0, 0, 2, "Plates and porous layers", fitted=True),
    Quantity("contact_ohm_cm2_per_bar", "Ω cm²/bar", 0.0, 0, 0.05,
             "Its rise as the cathode's pressure works against the clamping", fitted=True),
    Quantity("transport_loss_v", "V", 0.0, 0, 1, "At 1 A/cm²", fitted=True),
    # Membrane
    Quantity("membrane_um", "µm", 178.0, 10, 500, "Thickness"),
    Quantity("anode_water_content", "", 22.0, 5, 30, "Molecules for each acid group"),
    Quantity("cathode_water_activity", "", 1.0, 0.2, 1),
    Quantity("crossover_a_per_cm2_bar", "A/(cm² bar)", 5e-4, 0, 0.01, "Hydrogen leaking back"),
    # Cathode
    Quantity("cathode_volume_l", "L", 0.25, 1e-3, 1e5, "Gas space, with the separator"),
    Quantity("valve_mol_per_s_bar", "mol/(s bar)", 2.5e-3, 0, 1e3),
    Quantity("back_pressure_barg", "barg", 0.0, 0, 90, "The valve opens above it"),
    # Heat
    Quantity("heat_capacity_j_per_k", "J/K", 1900.0, 50, 1e9, fitted=True),
    Quantity("heat_loss_w_per_k", "W/K", 0.3, 0, 1e5, "By convection", fitted=True),
    Quantity("radiating_area_m2", "m²", 0.02, 0, 1e3, "Surface times emissivity"),
    Quantity("ambient_temperature_c", "°C", 22.0, -40, 60),
    # Pump
    Quantity("pump_full_flow_g_per_s", "g/s", 19.201, 0, 1e6),
    Quantity("pump_dead_duty", "", 0.1287, 0, 0.9, "No water flows below it"),
    Quantity("cooling_factor", "", 1.0, 0.05, 2, "On the flow; a clogged filter", fitted=True),
    *degradation.PARAMETERS,
)
# fmt: on


class Gases(NamedTuple):
    """Partial pressures."""

    vapour_bar: Value
    hydrogen_bar: Value
    oxygen_bar: Value


def gases(v: Values) -> Gases:
    vapour = water.vapour_pressure_bar(v.temperature_c)
    hydrogen = water.dry_pressure_bar(v.cathode_pressure_barg, vapour)
    return Gases(vapour, hydrogen, water.dry_pressure_bar(v.anode_pressure_barg, vapour))


def current_density_a_per_cm2(v: Values) -> Value:
    return larger(v.current_a, 0.0) / v.area_cm2


def resistance_ohm_cm2(v: Values) -> Value:
    content = (v.anode_water_content + pem_cell.water_content(v.cathode_water_activity)) / 2
    membrane = 1e-4 * v.membrane_um / pem_cell.conductivity_s_per_cm(content, v.temperature_c)
    lifting = v.contact_ohm_cm2_per_bar * larger(v.cathode_pressure_barg, 0.0)
    return membrane + v.contact_ohm_cm2 + lifting


def cell_voltage_v(v: Values) -> Value:
    density, at_c, gas = current_density_a_per_cm2(v), v.temperature_c, gases(v)
    anode_exchange = pem_cell.exchange_current_a_per_cm2(
        10.0**v.anode_exchange_log10, v.anode_activation_j_per_mol, at_c
    )
    cathode_exchange = v.cathode_exchange_a_per_cm2
    return (
        electrolysis.reversible_voltage_v(at_c, gas.hydrogen_bar, gas.oxygen_bar)
        + pem_cell.activation_loss_v(density, anode_exchange, v.anode_transfer, at_c)
        + pem_cell.activation_loss_v(density, cathode_exchange, v.cathode_transfer, at_c)
        + density * resistance_ohm_cm2(v)
        + pem_cell.transport_loss_v(density, v.transport_loss_v)
        + degradation.degradation_loss_v(v)
    )


def faraday_efficiency(v: Values) -> Value:
    crossover = v.crossover_a_per_cm2_bar * gases(v).hydrogen_bar
    return pem_cell.faraday_efficiency(current_density_a_per_cm2(v), crossover)


def delivered_mol_per_s(v: Values) -> Value:
    """The hydrogen in the wet gas that the back-pressure valve lets out."""
    gas, opening_bar = gases(v), larger(v.cathode_pressure_barg - v.back_pressure_barg, 0.0)
    share = gas.hydrogen_bar / (gas.hydrogen_bar + gas.vapour_bar)
    return share * v.valve_mol_per_s_bar * opening_bar


def cathode_water_g_per_s(v: Values) -> Value:
    flux = pem_cell.water_flux_mol_per_cm2_s(
        current_density_a_per_cm2(v),
        v.anode_water_content,
        pem_cell.water_content(v.cathode_water_activity),
        1e-4 * v.membrane_um,
        v.temperature_c,
    )
    return 1000 * WATER_KG_PER_MOL * v.cells * v.area_cm2 * flux


def water_flow_g_per_s(v: Values) -> Value:
    share = larger(v.pump_duty - v.pump_dead_duty, 0.0) / (1 - v.pump_dead_duty)
    return v.cooling_factor * v.pump_full_flow_g_per_s * share


def cooling_w(v: Values) -> Value:
    rise_k = v.temperature_c - v.inlet_temperature_c
    return water_flow_g_per_s(v) / 1000 * WATER_HEAT_CAPACITY_J_PER_KG_K * rise_k


def heat_loss_w(v: Values) -> Value:
    stack_k, room_k = v.temperature_c + ZERO_CELSIUS_K, v.ambient_temperature_c + ZERO_CELSIUS_K
    radiation = RADIATION_W_PER_M2_K4 * v.radiating_area_m2 * (stack_k**4 - room_k**4)
    return v.heat_loss_w_per_k * (stack_k - room_k) + radiation


def pressure_rise_bar_per_s(v: Values, gain_mol_per_s: Value, warming: Value) -> Value:
    """The ideal gas law for the cathode's hydrogen, differentiated, plus the vapour's share."""
    kelvin = v.temperature_c + ZERO_CELSIUS_K
    bar_per_mol = GAS_CONSTANT_J_PER_MOL_K * kelvin / (100 * v.cathode_volume_l)
    vapour_slope = water.vapour_pressure_slope_bar_per_k(v.temperature_c)
    bar_per_k = gases(v).hydrogen_bar / kelvin + vapour_slope
    return bar_per_mol * gain_mol_per_s + bar_per_k * warming


class Pem(Model):
    """A laboratory PEM stack: four cells of 50 cm², up to 60 A."""

    states, inputs, disturbances = STATES, INPUTS, DISTURBANCES
    outputs, parameters = OUTPUTS, PARAMETERS
    step_s = 2.0

    def derivatives(self, v: Values) -> dict[str, Value]:
        outputs = self.observe(v)
        warming = electrolysis.warming_k_per_s(v, outputs)
        gain = outputs["hydrogen_kg_per_h"] - outputs["delivered_kg_per_h"]
        gain_mol_per_s = gain / electrolysis.KG_PER_H_PER_MOL_PER_S
        return {
            "temperature_c": warming,
            "cathode_pressure_barg": pressure_rise_bar_per_s(v, gain_mol_per_s, warming),
            **degradation.rates(v),
        }

    def observe(self, v: Values) -> dict[str, Value]:
        outputs = electrolysis.stack_outputs(
            v,
            voltage_v=cell_voltage_v(v),
            efficiency=faraday_efficiency(v),
            vapour_ratio=electrolysis.vapour_per_hydrogen(*gases(v)),
            loss_w=heat_loss_w(v),
            cooling_w=cooling_w(v),
        )
        fed, crossing = water_flow_g_per_s(v), cathode_water_g_per_s(v)
        return outputs | {
            "temperature_rise_k": v.temperature_c - v.inlet_temperature_c,
            "delivered_kg_per_h": delivered_mol_per_s(v) * electrolysis.KG_PER_H_PER_MOL_PER_S,
            "water_flow_g_per_s": fed,
            "cathode_water_g_per_s": crossing,
            "anode_water_g_per_s": fed - crossing - outputs["water_kg_per_h"] / 3.6,
        }


MEGAWATT: dict[str, dict[str, float]] = {
    "temperature_c": {"value": 63.1},
    "cathode_pressure_barg": {"value": 30.56},
    "recent_load": {"value": 1.0},
    "pump_duty": {"value": 0.6},
    "current_a": {"value": 2000.0, "low": -100.0, "high": 20_000.0, "noise": 4.0},
    "inlet_temperature_c": {"value": 60.0},
    "cells": {"value": 270},
    "area_cm2": {"value": 1000.0},
    "rated_current_a_per_cm2": {"value": 2.0},
    "cathode_volume_l": {"value": 1000.0},
    "valve_mol_per_s_bar": {"value": 5.0},
    "back_pressure_barg": {"value": 30.0},
    "heat_capacity_j_per_k": {"value": 2.5e6},
    "heat_loss_w_per_k": {"value": 230.0},
    "radiating_area_m2": {"value": 0.0},
    "pump_full_flow_g_per_s": {"value": 25_000.0},
}


def _at_scale(quantities: tuple[Quantity, ...]) -> tuple[Quantity, ...]:
    return tuple(replace(q, **MEGAWATT.get(q.name, {})) for q in quantities)  # type: ignore[arg-type]


class MegawattPem(Pem):
    """A megawatt PEM stack: 270 cells of 1,000 cm² at 2 A/cm² and 30 barg."""

    states, inputs, disturbances = _at_scale(STATES), _at_scale(INPUTS), _at_scale(DISTURBANCES)
    parameters = _at_scale(PARAMETERS)
