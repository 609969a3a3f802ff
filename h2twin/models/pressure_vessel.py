"""A cylinder with hemispherical heads: its walls, weight and cost.

The walls follow ASME Section VIII, Division 1 and the cost follows Turton's module costing, both
as given in Ijiyinka's thesis, whose equation numbers these are. Pressures are gauge, radii are
inner ones, and `strength_bar` is the allowable stress times the joint efficiency.
"""

from typing import NamedTuple

import numpy as np

from h2twin.models.maths import Value

LEAST_WALL_M = 1.5e-3
BASE_COST_INDEX = 397.0
"""The CEPCI at which Turton's constants hold."""
CONTINGENCY_AND_FEE = 1.18


class Costing(NamedTuple):
    purchase: tuple[float, float, float]
    module: tuple[float, float]
    smallest_m3: float
    largest_m3: float


COSTINGS = {
    "horizontal": Costing((3.5565, 0.3776, 0.0905), (1.49, 1.52), 0.1, 628.0),
    "vertical": Costing((3.4974, 0.4485, 0.1074), (2.25, 1.82), 0.3, 520.0),
}


def volume_m3(radius_m: Value, shell_m: Value) -> Value:
    """Of a shell of this length and its two heads."""
    return np.pi * radius_m**2 * (shell_m + 4 / 3 * radius_m)


def shell_thickness_m(pressure_barg: Value, radius_m: Value, strength_bar: Value) -> Value:
    """The most that hoop stress, axial stress and handling ask for (66 to 70)."""
    load = pressure_barg / strength_bar
    hoop = np.where(load <= 0.385, load / (1 - 0.6 * np.minimum(load, 1)), np.expm1(load))
    axial = np.where(load <= 1.25, load / (2 + 0.4 * load), np.sqrt(load + 1) - 1)
    return np.maximum(radius_m * np.maximum(hoop, axial), LEAST_WALL_M)


def head_thickness_m(pressure_barg: Value, radius_m: Value, strength_bar: Value) -> Value:
    """Of a hemisphere (81, 82)."""
    load = pressure_barg / strength_bar
    ratio = np.where(load <= 0.665, load / (2 - 0.2 * np.minimum(load, 1)), np.expm1(load / 2))
    return np.maximum(radius_m * ratio, LEAST_WALL_M)


def shell_allowable_barg(thickness_m: Value, radius_m: Value, strength_bar: Value) -> Value:
    """For the wall that is left after corrosion (74 to 78)."""
    ratio = thickness_m / radius_m
    hoop = np.where(ratio <= 0.5, ratio / (1 + 0.6 * ratio), np.log1p(ratio))
    thin_axial = 2 * ratio / (1 - 0.4 * np.minimum(ratio, 1))
    axial = np.where(ratio <= 0.5, thin_axial, (1 + ratio) ** 2 - 1)
    return strength_bar * np.minimum(hoop, axial)


def head_allowable_barg(thickness_m: Value, radius_m: Value, strength_bar: Value) -> Value:
    """(83, 84), with R + 0.2 t, which inverts (81), where the thesis prints R − 0.4 t."""
    ratio = thickness_m / radius_m
    return 2 * strength_bar * np.where(ratio <= 0.356, ratio / (1 + 0.2 * ratio), np.log1p(ratio))


def metal_m3(radius_m: Value, shell_m: Value, shell_wall_m: Value, head_wall_m: Value) -> Value:
    """(79, 85, 86a)."""
    shell = np.pi * shell_m * ((radius_m + shell_wall_m) ** 2 - radius_m**2)
    return shell + 4 / 3 * np.pi * ((radius_m + head_wall_m) ** 3 - radius_m**3)


def purchased_cost(size_m3: Value, costing: Costing) -> Value:
    """In USD, of carbon steel and for ambient pressure (91)."""
    first, second, third = costing.purchase
    size = np.log10(size_m3)
    return 10 ** (first + second * size + third * size**2)


def pressure_factor(pressure_barg: Value, diameter_m: Value) -> Value:
    """A carbon-steel wall for this pressure, over the 6.3 mm of the base cost (92, 93)."""
    bar = pressure_barg + 1
    return np.maximum((bar * diameter_m / (2 * (850 - 0.6 * bar)) + 0.00315) / 0.0063, 1.0)


def module_factor(pressure: Value, material: Value, costing: Costing) -> Value:
    """Installed over purchased cost, from the factors for pressure and material (95)."""
    return costing.module[0] + costing.module[1] * pressure * material
