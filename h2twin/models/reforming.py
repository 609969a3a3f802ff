"""Steam reforming of methane on nickel, by Xu and Froment's rate laws, and its hot gases."""

from collections.abc import Mapping
from typing import NamedTuple

from h2twin.models.constants import GAS_CONSTANT_J_PER_MOL_K
from h2twin.models.maths import Value, exp, log

REFERENCE_K = 1000.0
LEAST_HYDROGEN_BAR = 0.05
"""The rate laws divide by the hydrogen's pressure, and would run away in a starved cell."""
MOL_PER_S_PER_KMOL_PER_H = 1 / 3.6


class Species(NamedTuple):
    """An ideal gas at 1,000 K and 1 atm, its heat capacity a line from 800 to 1,500 K."""

    enthalpy_j_per_mol: float
    """With that of formation."""
    entropy_j_per_mol_k: float
    heat_capacity_j_per_mol_k: float
    slope_j_per_mol_k2: float


SPECIES = {
    # From the polynomials of GRI-Mech 3.0.
    "methane": Species(-35_948.0, 248.279, 73.07, 0.03765),
    "steam": Species(-215_822.0, 232.735, 41.29, 0.01239),
    "hydrogen": Species(20_687.0, 166.236, 30.28, 0.00384),
    "carbon_monoxide": Species(-88_839.0, 234.545, 33.10, 0.00465),
    "carbon_dioxide": Species(-360_111.0, 269.286, 54.08, 0.00971),
    "oxygen": Species(22_707.0, 243.586, 34.78, 0.00390),
    "nitrogen": Species(21_470.0, 228.089, 32.65, 0.00474),
}
REACTIONS: tuple[dict[str, float], ...] = (
    {"methane": -1, "steam": -1, "carbon_monoxide": 1, "hydrogen": 3},
    {"carbon_monoxide": -1, "steam": -1, "carbon_dioxide": 1, "hydrogen": 1},
    {"methane": -1, "steam": -2, "carbon_dioxide": 1, "hydrogen": 4},
)
"""Reforming, the shift, and both at once."""

RATE_CONSTANTS = ((4.225e15, 240_100.0), (1.955e6, 67_130.0), (1.020e15, 243_900.0))
"""For each reaction: a factor in kmol, bar, kg and h, and an activation energy in J/mol."""
ADSORPTION = {
    # A factor in 1/bar (for steam, a plain number), and an enthalpy in J/mol.
    "carbon_monoxide": (8.23e-5, -70_650.0),
    "hydrogen": (6.12e-9, -82_900.0),
    "methane": (6.65e-4, -38_280.0),
    "steam": (1.77e5, 88_680.0),
}


def heat_capacity_j_per_mol_k(name: str, temperature_k: Value) -> Value:
    gas = SPECIES[name]
    return gas.heat_capacity_j_per_mol_k + gas.slope_j_per_mol_k2 * (temperature_k - REFERENCE_K)


def enthalpy_j_per_mol(name: str, temperature_k: Value) -> Value:
    mean = heat_capacity_j_per_mol_k(name, (temperature_k + REFERENCE_K) / 2)
    return SPECIES[name].enthalpy_j_per_mol + mean * (temperature_k - REFERENCE_K)


def gibbs_energy_j_per_mol(name: str, temperature_k: Value) -> Value:
    """At 1 atm."""
    entropy = (
        SPECIES[name].entropy_j_per_mol_k
        + heat_capacity_j_per_mol_k(name, 0.0) * log(temperature_k / REFERENCE_K)
        + SPECIES[name].slope_j_per_mol_k2 * (temperature_k - REFERENCE_K)
    )
    return enthalpy_j_per_mol(name, temperature_k) - temperature_k * entropy


def arrhenius(factor: Value, energy_j_per_mol: Value, temperature_k: Value) -> Value:
    return factor * exp(-energy_j_per_mol / (GAS_CONSTANT_J_PER_MOL_K * temperature_k))


def equilibrium_constants(temperature_k: Value) -> tuple[Value, Value, Value]:
    """For each reaction, with pressures in bar."""
    reforming, shift = exp(30.114 - 26_830 / temperature_k), exp(4400 / temperature_k - 4.036)
    return reforming, shift, reforming * shift


def rates_mol_per_kg_s(bar: Mapping[str, Value], temperature_k: Value) -> list[Value]:
    """Each reaction's rate on a kg of catalyst, from the partial pressures."""
    methane, steam = bar["methane"], bar["steam"]
    monoxide, dioxide = bar["carbon_monoxide"], bar["carbon_dioxide"]
    hydrogen = (bar["hydrogen"] ** 4 + LEAST_HYDROGEN_BAR**4) ** 0.25
    adsorbing = {**bar, "steam": steam / hydrogen}
    sites = 1 + sum(
        arrhenius(*constants, temperature_k) * adsorbing[name]
        for name, constants in ADSORPTION.items()
    )
    reforming, shift, both = equilibrium_constants(temperature_k)
    drives = (
        (methane * steam - bar["hydrogen"] ** 3 * monoxide / reforming) / hydrogen**2.5,
        (monoxide * steam - bar["hydrogen"] * dioxide / shift) / hydrogen,
        (methane * steam**2 - bar["hydrogen"] ** 4 * dioxide / both) / hydrogen**3.5,
    )
    return [
        MOL_PER_S_PER_KMOL_PER_H * arrhenius(*constants, temperature_k) * drive / sites**2
        for constants, drive in zip(RATE_CONSTANTS, drives, strict=True)
    ]
