"""A bank of equal vessels: the cheapest for a volume of gas, and its walls and weight."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from h2twin.models import hydrogen_gas
from h2twin.models import pressure_vessel as laws
from h2twin.models.constants import ATMOSPHERE_BAR, ZERO_CELSIUS_K
from h2twin.models.maths import Value
from h2twin.schema.table import Amount, Efficiency, Positive, Table
from h2twin.series.series import Floats

Bar = Annotated[float, Field(strict=True, ge=2, le=700)]
"""Absolute. The pressure factor has its pole at twice the upper limit."""
Orientation = Literal["horizontal", "vertical"]


class Construction(Table):
    """How vessels may be built, and what they cost."""

    orientations: Annotated[tuple[Orientation, ...], Field(min_length=1)] = (
        "horizontal",
        "vertical",
    )
    """Those to choose from."""
    temperature_c: Annotated[float, Field(strict=True, ge=-40, le=100)] = 30.0
    """Of the stored gas."""
    design_margin: Annotated[float, Field(strict=True, ge=0, le=0.5)] = 0.1
    """The design pressure is this share above the highest gauge pressure in use."""
    allowable_stress_mpa: Annotated[float, Field(strict=True, ge=20, le=1000)] = 94.4
    """Of the steel. It sets walls and weight; the cost of a better steel is `material_factor`."""
    joint_efficiency: Efficiency = 0.9
    """Of the welds."""
    corrosion_mm: Annotated[float, Field(strict=True, ge=0, le=50)] = 3.15
    """Added to each wall."""
    plate_step_mm: Annotated[float, Field(strict=True, ge=0.01, le=50)] = 1.0
    """Walls are rounded up to a multiple of this."""
    max_wall_mm: Positive = 250.0
    """The thickest plate that can be rolled."""
    max_length_to_diameter: Annotated[float, Field(strict=True, ge=1, le=200)] = 10.0
    """Inner length with the heads, over inner diameter. 1 is a sphere."""
    max_length_m: Positive = 40.0
    """With the heads."""
    steel_kg_per_m3: Positive = 7850.0
    """The density of the wall."""
    fittings_share: Amount = 0.1
    """Supports and nozzles, as a share of the walls' weight."""
    material_factor: Positive = 1.0
    """Turton's: 1 for carbon steel."""
    cost_index: Positive = laws.BASE_COST_INDEX
    """The CEPCI of the study's year. Left out: the correlation's own, so nothing is escalated."""
    currency_per_usd: Positive = 1.0
    """The correlation is in USD."""


@dataclass(frozen=True)
class Bank:
    """Lengths, weights and the purchased cost are those of one vessel."""

    count: int
    orientation: str
    pressure_bar: float
    total_volume_m3: float
    volume_m3: float
    diameter_m: float
    length_m: float
    design_pressure_barg: float
    shell_wall_mm: float
    head_wall_mm: float
    allowable_pressure_barg: float
    weight_kg: float
    purchased_cost: float
    pressure_factor: float
    module_factor: float
    total_cost: float


class _Shape(NamedTuple):
    radius_m: Floats
    shell_m: Floats
    design_barg: float
    shell_wall_m: Floats
    head_wall_m: Floats
    can_be_built: Value


def held_kg_per_m3(build: Construction, pressure_bar: Value) -> Value:
    return hydrogen_gas.density_kg_per_m3(pressure_bar, build.temperature_c + ZERO_CELSIUS_K)


def _strength_bar(build: Construction) -> float:
    return 10 * build.allowable_stress_mpa * build.joint_efficiency


def _shape(build: Construction, volume_m3: Floats, pressure_bar: float) -> _Shape:
    """The slimmest that is allowed: at one volume, cost and wall only grow with the diameter."""
    radius = np.cbrt(volume_m3 / laws.volume_m3(1.0, 2 * build.max_length_to_diameter - 2))
    # At the greatest length V = π R² (L − 2R/3); this is the cubic's root below L/2.
    longest, sphere_m3 = build.max_length_m, laws.volume_m3(build.max_length_m / 2, 0.0)
    angle = np.arccos(1 - np.minimum(volume_m3 / sphere_m3, 1.0)) / 3
    radius = np.maximum(radius, longest * (0.5 + np.cos(angle - 2 * np.pi / 3)))
    shell = np.maximum(volume_m3 / (np.pi * radius**2) - 4 / 3 * radius, 0.0)
    design_barg = (pressure_bar - ATMOSPHERE_BAR) * (1 + build.design_margin)
    step_m = build.plate_step_mm / 1000
    shell_wall, head_wall = (
        np.ceil((needed + build.corrosion_mm / 1000) / step_m - 1e-9) * step_m
        for needed in (
            law(design_barg, radius, _strength_bar(build))
            for law in (laws.shell_thickness_m, laws.head_thickness_m)
        )
    )
    can_be_built = (shell_wall <= build.max_wall_mm / 1000 + 1e-12) & (volume_m3 <= sphere_m3)
    return _Shape(radius, shell, design_barg, shell_wall, head_wall, can_be_built)


def _purchased(build: Construction, orientation: str, volume_m3: Floats) -> Value:
    escalation = build.cost_index / laws.BASE_COST_INDEX * build.currency_per_usd
    return escalation * laws.purchased_cost(volume_m3, laws.COSTINGS[orientation])


def vessel_cost(build: Construction, orientation: str, volume_m3: Floats, bar: float) -> Floats:
    """Installed, with contingency and fee. Infinite beyond the correlation's range or the shop."""
    costing, shape = laws.COSTINGS[orientation], _shape(build, volume_m3, bar)
    pressure = laws.pressure_factor(shape.design_barg, 2 * shape.radius_m)
    module = laws.module_factor(pressure, build.material_factor, costing)
    cost = laws.CONTINGENCY_AND_FEE * _purchased(build, orientation, volume_m3) * module
    return np.where(shape.can_be_built & (volume_m3 <= costing.largest_m3), cost, np.inf)


@cache
def _best_size(build: Construction, orientation: str, bar: float) -> tuple[float, float]:
    """The volume that is cheapest for each m³, and that cost."""
    low, high = laws.COSTINGS[orientation][2:]
    for _ in range(4):
        sizes = np.geomspace(low, high, 60)
        unit_costs = vessel_cost(build, orientation, sizes, bar) / sizes
        best = int(unit_costs.argmin())
        low, high = sizes[max(best - 1, 0)], sizes[min(best + 1, 59)]
    return float(sizes[best]), float(unit_costs[best])


def least_cost_per_m3(build: Construction, bar: float) -> float:
    """No bank is cheaper. Infinite if no vessel can be built for this pressure."""
    return min(_best_size(build, orientation, bar)[1] for orientation in build.orientations)


def _choices(
    build: Construction, total_m3: Floats, bar: float, most: float
) -> list[tuple[str, Floats, Floats, Floats]]:
    """Orientation, count, volume and cost. The cost of a m³ first falls and then rises with a
    vessel's size, so only the two counts around the best size can be cheapest."""
    choices: list[tuple[str, Floats, Floats, Floats]] = []
    for orientation in build.orientations:
        ideal = total_m3 / _best_size(build, orientation, bar)[0]
        for count in (np.floor(ideal).clip(1, most), np.ceil(ideal).clip(1, most)):
            each_m3 = np.maximum(total_m3 / count, laws.COSTINGS[orientation].smallest_m3)
            cost = count * vessel_cost(build, orientation, each_m3, bar)
            choices.append((orientation, count, each_m3, cost))
    return choices


def bank_cost(
    build: Construction, total_m3: ArrayLike, bar: float, most: float = math.inf
) -> Floats:
    """Of the cheapest bank of at most `most` vessels, for each volume; nothing for none."""
    total = np.asarray(total_m3, dtype=float)
    return np.where(total > 0, np.min([c for *_, c in _choices(build, total, bar, most)], 0), 0.0)


def cheapest_bank(build: Construction, total_m3: float, bar: float, most: float = math.inf) -> Bank:
    choices = _choices(build, np.array(total_m3), bar, most)
    orientation, count, each_m3, cost = min(choices, key=lambda choice: float(choice[3]))
    radius, shell, design_barg, shell_wall, head_wall, _ = _shape(build, each_m3, bar)
    allowable = min(
        law(wall - build.corrosion_mm / 1000, radius, _strength_bar(build))
        for law, wall in (
            (laws.shell_allowable_barg, shell_wall),
            (laws.head_allowable_barg, head_wall),
        )
    )
    steel_kg = laws.metal_m3(radius, shell, shell_wall, head_wall) * build.steel_kg_per_m3
    pressure = laws.pressure_factor(design_barg, 2 * radius)
    module = laws.module_factor(pressure, build.material_factor, laws.COSTINGS[orientation])
    return Bank(
        count=int(count),
        orientation=orientation,
        pressure_bar=bar,
        total_volume_m3=float(count * each_m3),
        volume_m3=float(each_m3),
        diameter_m=float(2 * radius),
        length_m=float(shell + 2 * radius),
        design_pressure_barg=design_barg,
        shell_wall_mm=round(1000 * float(shell_wall), 6),
        head_wall_mm=round(1000 * float(head_wall), 6),
        allowable_pressure_barg=float(allowable),
        weight_kg=float(steel_kg * (1 + build.fittings_share)),
        purchased_cost=float(_purchased(build, orientation, each_m3)),
        pressure_factor=float(pressure),
        module_factor=float(module),
        total_cost=float(cost),
    )


def described(bank: Bank) -> str:
    return (
        f"{bank.count} × {bank.volume_m3:,.1f} m³ at {bank.pressure_bar:,.4g} bar, "
        f"{bank.orientation}, {bank.diameter_m:.2f} m × {bank.length_m:.1f} m"
    )
