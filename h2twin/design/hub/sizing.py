"""Level one: each block's current density, equipment, cost and part-load lines."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

from h2twin.design.hub.block import BlockType, Technology
from h2twin.design.hub.flowsheet import PRESSURISED_ABOVE_BAR, Item, equipment
from h2twin.design.hub.recipe import Pem, Recipe
from h2twin.design.hub.stacks import Cells
from h2twin.errors import InputError
from h2twin.schema.mistakes import validated
from h2twin.series.series import Floats

TECHNOLOGIES: tuple[Technology, ...] = ("alkaline", "pem")
LOWEST_DENSITY_SHARE = 0.05
CURVE_POINTS = 35


@dataclass(frozen=True, eq=False)
class Sized:
    """A block at full load, for one current density."""

    density_a_per_cm2: float
    voltage_v: float
    area_m2: float
    """Of one stack."""
    hydrogen_kg_per_s: float
    stack_heat_kw: float
    stacks_cost: float
    items: list[Item]

    @property
    def cost(self) -> float:
        return self.stacks_cost + sum(item.cost for item in self.items)

    @property
    def auxiliary_kw(self) -> float:
        return sum(item.electric_kw for item in self.items)

    @property
    def heating_kw(self) -> float:
        return max(-self.stack_heat_kw, 0.0) + sum(item.heating_kw for item in self.items)

    @property
    def cooling_kw(self) -> float:
        return max(self.stack_heat_kw, 0.0) + sum(item.cooling_kw for item in self.items)


@dataclass(frozen=True, eq=False)
class Layout:
    recipe: Recipe
    technology: Technology
    cells: Cells
    stack_mw: float
    stacks: int

    @property
    def name(self) -> str:
        bar = self.cells.pressure_bar
        pressure = "ambient" if abs(bar - 1.013) < 1e-3 else f"{bar:g} bar"
        return f"{self.technology} {pressure} {self.stacks}x{self.stack_mw:g} MW"

    @property
    def table(self) -> Pem:
        return self.recipe.pem if self.technology == "pem" else self.recipe.alkaline

    @property
    def capacity_mw(self) -> float:
        return self.stack_mw * self.stacks

    def stack_cost(self, area_m2: float) -> float:
        recipe, table = self.recipe, self.table
        is_pressurised = self.cells.pressure_bar > PRESSURISED_ABOVE_BAR
        reference = table.cost_per_m2 * table.reference_area_m2
        scale: float = (area_m2 / table.reference_area_m2) ** recipe.area_exponent
        return (recipe.pressure_cost_factor if is_pressurised else 1.0) * reference * scale

    def sized(self, density_a_per_cm2: float) -> Sized:
        flows = self.cells.at(np.array(density_a_per_cm2))
        area_m2 = 1000 * self.stack_mw / float(flows.power_kw)
        hydrogen = self.stacks * area_m2 * float(flows.hydrogen_kg_per_s)
        if not hydrogen > 0:
            raise InputError(f"blocks.{self.technology}.parameters: the stack makes no hydrogen.")
        return Sized(
            density_a_per_cm2,
            float(flows.voltage_v),
            area_m2,
            hydrogen,
            self.stacks * area_m2 * float(flows.heat_kw),
            self.stacks * self.stack_cost(area_m2),
            equipment(self.recipe, self.cells, hydrogen),
        )


@dataclass(frozen=True)
class Charges:
    """What the hub pays each year for a block, whether it runs or not."""

    share_of_cost: float
    per_mw: float
    """The site's part, which favours an efficient block."""


@dataclass(frozen=True, eq=False)
class DesignedBlock:
    layout: Layout
    sized: Sized
    lcoh: float
    """Alone, at the recipe's full-load hours and prices."""
    loads: Floats
    hydrogen_kg_per_s_per_mw: Floats
    """At each of the loads."""
    type: BlockType

    @property
    def line_error(self) -> float:
        """The line's largest distance from the curve, as a share of the full output."""
        line = self.type.hydrogen_kg_per_h(np.ones_like(self.loads), self.loads) / 3600
        curve = self.hydrogen_kg_per_s_per_mw
        return float(np.abs(line - curve).max() / curve[-1])


def design_blocks(recipe: Recipe, charges: Charges) -> Iterator[DesignedBlock]:
    for technology, pressure_bar in product(TECHNOLOGIES, dict.fromkeys(recipe.pressures_bar)):
        table = getattr(recipe, technology)
        if table.most == 0:
            continue
        cells = Cells.of(technology, table, pressure_bar)
        for stack_mw, stacks in dict.fromkeys(product(recipe.stack_mw, recipe.stacks)):
            yield _designed(Layout(recipe, technology, cells, stack_mw, stacks), charges)


def block_lcoh(layout: Layout, sized: Sized, charges: Charges) -> float:
    recipe = layout.recipe
    running_per_h = (
        recipe.electricity_per_mwh * (layout.capacity_mw + sized.auxiliary_kw / 1000)
        + recipe.heating_per_mwh * sized.heating_kw / 1000
        + recipe.cooling_per_mwh * sized.cooling_kw / 1000
    )
    fixed = charges.share_of_cost * sized.cost + charges.per_mw * layout.capacity_mw
    return (fixed / recipe.full_load_hours + running_per_h) / (3600 * sized.hydrogen_kg_per_s)


def _designed(layout: Layout, charges: Charges) -> DesignedBlock:
    def lcoh(density: float) -> float:
        return block_lcoh(layout, layout.sized(density), charges)

    table = layout.table
    highest = table.max_current_a_per_cm2
    bounds = (LOWEST_DENSITY_SHARE * highest, highest)
    inner = minimize_scalar(lcoh, bounds=bounds, method="bounded", options={"xatol": 2e-3})
    sized = layout.sized(min(highest, round(float(inner.x), 2) or bounds[0], key=lcoh))

    loads = np.linspace(min(table.min_load, 0.99), 1.0, CURVE_POINTS)
    flows = layout.cells.at(np.linspace(1e-4, 1.0, 400) * sized.density_a_per_cm2)
    full_mw = flows.power_kw[-1] / 1000
    curve = np.interp(loads, flows.power_kw / 1000 / full_mw, flows.hydrogen_kg_per_s / full_mw)
    slope, offset = map(float, np.polyfit(loads, curve, 1))
    # The pump and the compressors take the same energy for each kilogram at any load.
    mw_per_kg_per_s = sized.auxiliary_kw / 1000 / sized.hydrogen_kg_per_s
    lines = {
        "hydrogen_kg_per_s_per_mw": slope,
        "hydrogen_offset_kg_per_s_per_mw": offset,
        "auxiliary_mw_per_mw": slope * mw_per_kg_per_s,
        "auxiliary_offset_mw_per_mw": offset * mw_per_kg_per_s,
    }
    content = {
        "technology": layout.technology,
        "capacity_mw": layout.capacity_mw,
        "cost": sized.cost,
        # Rounded, so that blocks which differ only in size are seen to run alike.
        **{name: float(f"{value:.6g}") for name, value in lines.items()},
        **table.model_dump(include={"min_load", "ramp_up_per_h", "ramp_down_per_h", "most"}),
    }
    block = validated(BlockType, content, f"The designed block {layout.name}")
    return DesignedBlock(layout, sized, block_lcoh(layout, sized, charges), loads, curve, block)
