"""What a block needs besides its stacks: each item's duty, size and cost.

Water is pumped to the stack's pressure and preheated. Each gas leaves saturated, is cooled in its
separator, and is compressed in equal stages with a cooler between them. The condensate returns to
the feed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from h2twin.design.hub.recipe import Recipe
from h2twin.design.hub.stacks import Cells
from h2twin.models import compressor, water
from h2twin.models.constants import (
    ATMOSPHERE_BAR,
    GAS_CONSTANT_J_PER_MOL_K,
    HYDROGEN_KG_PER_MOL,
    WATER_HEAT_CAPACITY_J_PER_KG_K,
    WATER_KG_PER_MOL,
    ZERO_CELSIUS_K,
)
from h2twin.models.pressure_vessel import BASE_COST_INDEX, Costing, purchased_cost

# Turton's constants, with the range of sizes in which they hold.
COMPRESSOR_KW = Costing((2.2897, 1.3604, -0.1027), (0.0, 0.0), 450.0, 3000.0)
PUMP_KW = Costing((3.3892, 0.0536, 0.1538), (1.89, 1.35), 1.0, 300.0)
PLATE_EXCHANGER_M2 = Costing((4.6656, -0.1557, 0.1547), (0.96, 1.21), 10.0, 1000.0)
SMALL_SIZE_EXPONENT = 0.6

PRESSURISED_ABOVE_BAR = 1.5
GAS_J_PER_MOL_K = 3.5 * GAS_CONSTANT_J_PER_MOL_K
"""Of an ideal gas of two atoms."""
WATER_KG_PER_M3 = 997.0


class Item(NamedTuple):
    kind: str
    """preheater, separators, pump, compressors or intercoolers."""
    name: str
    size: float
    unit: str
    cost: float
    """Installed."""
    electric_kw: float = 0.0
    heating_kw: float = 0.0
    cooling_kw: float = 0.0


def purchased_usd(size: float, costing: Costing) -> float:
    """Above the correlation's range, equal units in parallel; below it, the six-tenths rule."""
    *_, smallest, largest = costing
    if size < smallest:
        return float(purchased_cost(smallest, costing) * (size / smallest) ** SMALL_SIZE_EXPONENT)
    units = math.ceil(size / largest)
    return float(units * purchased_cost(size / units, costing))


def stages(inlet_bar: float, outlet_bar: float, highest_ratio: float) -> int:
    return max(0, math.ceil(math.log(outlet_bar / inlet_bar, highest_ratio) - 1e-9))


def equipment(recipe: Recipe, cells: Cells, hydrogen_kg_per_s: float) -> list[Item]:
    hydrogen_mol_per_s = hydrogen_kg_per_s / HYDROGEN_KG_PER_MOL
    feed_kg_per_s = WATER_KG_PER_MOL * hydrogen_mol_per_s * (1 + 1.5 * cells.vapour_per_gas)
    items = list(_feed(recipe, cells, feed_kg_per_s))
    for gas, mol_per_s in (("hydrogen", hydrogen_mol_per_s), ("oxygen", hydrogen_mol_per_s / 2)):
        items += [_separator(recipe, cells, gas, mol_per_s)]
        items += _compression(recipe, cells.pressure_bar, gas, mol_per_s)
    return items


def _installed(recipe: Recipe, size: float, costing: Costing) -> float:
    escalation = recipe.cost_index / BASE_COST_INDEX * recipe.currency_per_usd
    return recipe.installation_factor * escalation * purchased_usd(size, costing)


def _exchanger(recipe: Recipe, kind: str, name: str, duty_w: float, w_per_m2_k: float) -> Item:
    """`duty_w` is above zero for heating."""
    area_m2 = abs(duty_w) / (w_per_m2_k * recipe.temperature_difference_k)
    cost = _installed(recipe, area_m2, PLATE_EXCHANGER_M2)
    return Item(kind, name, area_m2, "m²", cost, 0.0, max(duty_w, 0) / 1e3, max(-duty_w, 0) / 1e3)


def _feed(recipe: Recipe, cells: Cells, kg_per_s: float) -> Iterator[Item]:
    if cells.pressure_bar > PRESSURISED_ABOVE_BAR:
        lift_kpa = 100 * (cells.pressure_bar - ATMOSPHERE_BAR)
        shaft_kw = kg_per_s / WATER_KG_PER_M3 * lift_kpa / recipe.isentropic_efficiency
        cost = _installed(recipe, shaft_kw, PUMP_KW)
        yield Item("pump", "pump", shaft_kw, "kW", cost, shaft_kw / recipe.mechanical_efficiency)
    warming_k = cells.temperature_c - recipe.cooled_temperature_c
    duty_w = kg_per_s * WATER_HEAT_CAPACITY_J_PER_KG_K * warming_k
    yield _exchanger(recipe, "preheater", "preheater", duty_w, recipe.preheater_w_per_m2_k)


def _separator(recipe: Recipe, cells: Cells, gas: str, mol_per_s: float) -> Item:
    """Cools the gas and condenses its vapour; the little that is left is neglected."""
    cooling_k = cells.temperature_c - recipe.cooled_temperature_c
    condensate_j_per_mol = (
        water.evaporation_j_per_mol(cells.temperature_c)
        + WATER_KG_PER_MOL * WATER_HEAT_CAPACITY_J_PER_KG_K * cooling_k
    )
    duty_w = mol_per_s * (GAS_J_PER_MOL_K * cooling_k + cells.vapour_per_gas * condensate_j_per_mol)
    name = f"{gas} separator"
    return _exchanger(recipe, "separators", name, -duty_w, recipe.separator_w_per_m2_k)


def _compression(recipe: Recipe, bar: float, gas: str, mol_per_s: float) -> Iterator[Item]:
    delivery_bar = getattr(recipe, f"{gas}_delivery_bar")
    count = stages(bar, delivery_bar, getattr(recipe, f"{gas}_stage_ratio"))
    for number in range(1, count + 1):
        inlet, outlet = (bar * (delivery_bar / bar) ** (n / count) for n in (number - 1, number))
        work_w, heat_w = (mol_per_s * each for each in _stage_j_per_mol(recipe, gas, inlet, outlet))
        fluid_kw, name = work_w / 1000, f"{gas} compressor {number}"
        cost = _installed(recipe, fluid_kw, COMPRESSOR_KW)
        yield Item(
            "compressors", name, fluid_kw, "kW", cost, fluid_kw / recipe.mechanical_efficiency
        )
        if number < count:
            name = f"{gas} intercooler {number}"
            yield _exchanger(recipe, "intercoolers", name, -heat_w, recipe.intercooler_w_per_m2_k)


def _stage_j_per_mol(recipe: Recipe, gas: str, inlet: float, outlet: float) -> tuple[float, float]:
    """A stage's work, and the heat that cools the gas again. Oxygen is taken as ideal."""
    kelvin, efficiency = recipe.cooled_temperature_c + ZERO_CELSIUS_K, recipe.isentropic_efficiency
    if gas == "hydrogen":
        work, heat, _ = compressor.stage(inlet, outlet, kelvin, kelvin, efficiency)
        return float(work) * HYDROGEN_KG_PER_MOL, float(heat) * HYDROGEN_KG_PER_MOL
    rise = (outlet / inlet) ** (GAS_CONSTANT_J_PER_MOL_K / GAS_J_PER_MOL_K) - 1
    work = GAS_J_PER_MOL_K * kelvin * rise / efficiency
    return work, work
