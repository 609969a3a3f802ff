"""The laws of a metal hydride, and two models that calibrate them: isotherm and kinetics.

The defaults are LaNi5 as given in Maggini's code for a non-dimensional analysis of hydride beds.
Pressures and rates are stated at 25 °C, not as an entropy and a pre-exponential factor, because a
fit cannot tell those from the enthalpy and the activation energy.
"""

from dataclasses import replace

from h2twin.models.constants import GAS_CONSTANT_J_PER_MOL_K as R
from h2twin.models.maths import Value, exp, log, soft_positive, tanh
from h2twin.models.model import Model, Quantity, Values

REFERENCE_K = 298.15
ONSET = 0.002
"""The relative distance from equilibrium over which a reaction sets in, so that it has a slope."""
TRACE = 1e-4
"""Keeps powers and logarithms finite in an alloy that is quite empty or quite full."""


def plateau_from_entropy_bar(heat_j_per_mol: Value, entropy_j_per_mol_k: Value) -> Value:
    """The mid-plateau pressure at 25 °C, from the magnitudes that the literature tabulates."""
    return exp(entropy_j_per_mol_k / R - heat_j_per_mol / (R * REFERENCE_K))


def rate_from_factor_per_s(factor_per_s: Value, activation_j_per_mol: Value) -> Value:
    """The rate constant at 25 °C, from Arrhenius' pre-exponential factor."""
    return factor_per_s * exp(-activation_j_per_mol / (R * REFERENCE_K))


# fmt: off
PLATEAU = (
    Quantity("absorption_plateau_bar", "bar", plateau_from_entropy_bar(30_478.0, 108.0), 1e-3, 500,
             "Half full, at 25 °C"),
    Quantity("absorption_heat_j_per_mol", "J/mol", 30_478.0, 5e3, 1e5, "Given off, per mol of H2"),
    Quantity("desorption_plateau_bar", "bar", plateau_from_entropy_bar(30_800.0, 108.0), 1e-3, 500,
             "Half full, at 25 °C"),
    Quantity("desorption_heat_j_per_mol", "J/mol", 30_800.0, 5e3, 1e5, "Taken up, per mol of H2"),
    Quantity("plateau_slope", "", 0.13, 0, 5, "Rise of ln(pressure) from empty to full"),
)
ENDS = (
    Quantity("solution_mass_percent", "%", 0.1, 0.005, 1, "Where the plateau begins"),
    Quantity("capacity_mass_percent", "%", 1.39, 0.5, 8, "Where the pressure is twice the plateau"),
    Quantity("saturation_mass_percent", "%", 0.03, 0.015, 1, "Width of the steep upper end"),
)
KINETICS = (
    Quantity("absorption_rate_per_s", "1/s", rate_from_factor_per_s(59.2, 21_170.0), 1e-6, 10,
             "At 25 °C"),
    Quantity("absorption_activation_j_per_mol", "J/mol", 21_170.0, 0, 1.5e5),
    Quantity("absorption_order", "", 1.0, 0.3, 4, "In the part that is still empty"),
    Quantity("desorption_rate_per_s", "1/s", rate_from_factor_per_s(9.6, 16_420.0), 1e-6, 10,
             "At 25 °C"),
    Quantity("desorption_activation_j_per_mol", "J/mol", 16_420.0, 0, 1.5e5),
)
# fmt: on


def warming_factor(energy_j_per_mol: Value, temperature_k: Value) -> Value:
    """How a pressure (van 't Hoff) or a rate (Arrhenius) grows from its value at 25 °C."""
    return exp(energy_j_per_mol / R * (1 / REFERENCE_K - 1 / temperature_k))


def absorption_plateau_bar(v: Values, fraction: Value, temperature_k: Value) -> Value:
    middle = v.absorption_plateau_bar * warming_factor(v.absorption_heat_j_per_mol, temperature_k)
    return middle * exp(v.plateau_slope * (fraction - 0.5))


def desorption_plateau_bar(v: Values, fraction: Value, temperature_k: Value) -> Value:
    middle = v.desorption_plateau_bar * warming_factor(v.desorption_heat_j_per_mol, temperature_k)
    return middle * exp(v.plateau_slope * (fraction - 0.5))


def ends_factor(v: Values, loading_mass_percent: Value) -> Value:
    """One on the plateau. Below it Sieverts' square law holds; above it the lattice is full."""
    dissolving = tanh((loading_mass_percent / v.solution_mass_percent) ** 2 + TRACE)
    excess = (loading_mass_percent - v.capacity_mass_percent) / v.saturation_mass_percent
    return dissolving * (1 + exp(excess))


def absorption_per_s(v: Values, fraction: Value, temperature_k: Value, bar: Value) -> Value:
    speed = warming_factor(v.absorption_activation_j_per_mol, temperature_k)
    drive = soft_positive(log(bar / absorption_plateau_bar(v, fraction, temperature_k)), ONSET)
    empty = 1 - fraction
    room = empty * (empty**2 + TRACE**2) ** ((v.absorption_order - 1) / 2)
    return v.absorption_rate_per_s * speed * drive * room


def desorption_per_s(v: Values, fraction: Value, temperature_k: Value, bar: Value) -> Value:
    speed = warming_factor(v.desorption_activation_j_per_mol, temperature_k)
    drive = soft_positive(1 - bar / desorption_plateau_bar(v, fraction, temperature_k), ONSET)
    return v.desorption_rate_per_s * speed * drive * fraction


class HydrideIsotherm(Model):
    """A hydride's equilibrium pressure over a whole isotherm, on either branch."""

    disturbances = (
        Quantity("loading_mass_percent", "%", 0.695, 0, 8, "Hydrogen in the alloy"),
        Quantity("temperature_k", "K", REFERENCE_K, 200, 700),
        Quantity("desorbing", "", 0.0, 0, 1, "The branch: 0 on filling, 1 on emptying"),
    )
    outputs = (
        Quantity("pressure_bar", "bar", low=0, meaning="At equilibrium, absolute", noise=0.02),
    )
    parameters = tuple(replace(each, fitted=True) for each in (*PLATEAU, *ENDS))

    def observe(self, v: Values) -> dict[str, Value]:
        fraction = v.loading_mass_percent / v.capacity_mass_percent
        filling = absorption_plateau_bar(v, fraction, v.temperature_k)
        emptying = desorption_plateau_bar(v, fraction, v.temperature_k)
        plateau = (1 - v.desorbing) * filling + v.desorbing * emptying
        pressure = plateau * ends_factor(v, v.loading_mass_percent)
        return {"pressure_bar": pressure}


class HydrideKinetics(Model):
    """A hydride sample so small that it stays at the given temperature and pressure."""

    states = (Quantity("reacted_fraction", "", 0.0, 0, 1, "Of the capacity", noise=0.01),)
    disturbances = (
        Quantity("temperature_k", "K", REFERENCE_K, 200, 700),
        Quantity("pressure_bar", "bar", 10.0, 1e-3, 1000, "Absolute"),
    )
    parameters = (
        *(replace(each, fitted=each.name.startswith("absorption")) for each in KINETICS),
        *PLATEAU,
    )

    def derivatives(self, v: Values) -> dict[str, Value]:
        conditions = (v, v.reacted_fraction, v.temperature_k, v.pressure_bar)
        return {"reacted_fraction": absorption_per_s(*conditions) - desorption_per_s(*conditions)}
